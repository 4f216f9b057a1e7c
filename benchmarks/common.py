"""Timing and printing that the benchmarks share."""

import os
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

DATA = Path(os.environ.get("NEUROCHORUS_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def recordings(pattern: str) -> list[Path]:
    found = sorted(DATA.glob(pattern))
    if not found:
        sys.exit(f"This benchmark needs {pattern} in {DATA}. Set NEUROCHORUS_TEST_DATA if it is elsewhere.")
    return found


def seconds_each(work: Callable[[Any], object], inputs: Sequence[Any]) -> float:
    """Median CPU time of ``work`` on each input in turn, after warming up on the first.

    Every call gets fresh input, since a repeated one flatters the branch predictor and the cache.
    """
    work(inputs[0])
    times = []
    for fresh in inputs[1:]:
        start = time.process_time()
        work(fresh)
        times.append(time.process_time() - start)
    return statistics.median(times)


def print_ratio(work: str, ours: float, peer_name: str, peer: float, target: float) -> None:
    ratio = peer / ours
    verdict = "met" if ratio >= target else "MISSED"
    times = f"{ours * 1e3:.3f} ms; {peer_name}: {peer * 1e3:.3f} ms"
    print(f"{work}: {times}; {ratio:.1f}x (target {target:g}x, {verdict})")


def side_by_side(work: Callable[[Any], Any], inputs: Sequence[Any]) -> list[Any]:
    """On all cores, for work that is not timed."""
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, inputs))
