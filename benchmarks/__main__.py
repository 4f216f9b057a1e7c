"""Runs each module of this folder whose name starts with ``bench_``, in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

USUAL = ("lzc", "microstates", "isc", "timing", "analyze", "load")  # the others run when named
ONE_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)


def main() -> int:
    known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    names = sys.argv[1:] or USUAL
    if unknown := [name for name in names if name not in known]:
        print(f"No benchmark called {', '.join(unknown)}. Choose from: {', '.join(known)}", file=sys.stderr)
        return 2
    failed = 0
    for name in names:
        print(f"\n== {name}", flush=True)
        failed |= subprocess.call(
            [sys.executable, "-m", f"benchmarks.bench_{name}"], env=os.environ | ONE_THREAD
        )
    return failed


if __name__ == "__main__":
    sys.exit(main())
