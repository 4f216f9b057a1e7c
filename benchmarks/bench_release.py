"""The CPU time of `analyze` for 9 people, in turns with the first release's.

NEUROCHORUS_BASELINE names a checkout of that.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.bench_analyze import FEW, SHORT_S, apart, write_files
from benchmarks.bench_startup import ROOT, environment
from benchmarks.common import print_ratio

TURNS = 5

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if not (release := os.environ.get("NEUROCHORUS_BASELINE")):
            sys.exit("Set NEUROCHORUS_BASELINE to a checkout of abb271e.")
        apart(write_files, folder := Path(scratch))
        script = "from benchmarks.bench_analyze import *; "
        script += f"print(cost(Path({scratch!r}), FEW, SHORT_S).measuring_s)"
        versions = [environment(checkout, folder) for checkout in (ROOT, Path(release).resolve())]
        turns = [
            [float(subprocess.check_output([sys.executable, "-c", script], env=env)) for env in versions]
            for _ in range(TURNS)
        ]
    ours, first = map(statistics.median, zip(*turns, strict=True))
    print_ratio(f"{FEW} people, {SHORT_S / ours:.0f} times real time", ours, "the first release", first, 3)
