"""`analyze` with all default measures: its speed, how that scales with length, and its memory.

Simulated people, 14 channels at 128 Hz, one EDF file each. An hour is six minutes ten times over.
Each run has a process of its own, and is timed in CPU seconds after a short run has loaded everything.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from neurochorus.drivers.simulator import EPOC, SimulatedRoom
from neurochorus.service import analyze

RATE = 128
WARM_UP_S, SHORT_S, HOUR_S = 70, 360, 3600
FEW, MANY = 9, 30
SPEED_TARGET, SCALING_TARGET, MEMORY_TARGET_MB = 50, 11, 500


@dataclass(frozen=True)
class Cost:
    measuring_s: float  # opening the files, the engine, and the CSV files
    report_s: float  # and the offline ISC, if it was asked for
    peak_mb: float
    report_mb: float


def files(folder: Path, people: int, seconds: int) -> list[Path]:
    return [folder / f"person-{person}-{seconds}s.edf" for person in range(people)]


def write_files(folder: Path) -> None:
    for number, person in enumerate(SimulatedRoom(MANY, seed=0).people):
        eeg = person.eeg(0, SHORT_S)[:, : SHORT_S * RATE]
        for seconds in (WARM_UP_S, SHORT_S, HOUR_S):
            signals = [
                edfio.EdfSignal(np.resize(row, seconds * RATE), RATE, label=label, physical_dimension="uV")
                for label, row in zip(EPOC, eeg, strict=True)
            ]
            edfio.Edf(signals).write(files(folder, MANY, seconds)[number])


def cost(folder: Path, people: int, seconds: int, offline_isc: bool = False) -> Cost:
    out = folder / "results"
    analyze(files(folder, 3, WARM_UP_S), out, overwrite=True)
    stamps = [time.process_time()]
    summary = analyze(
        files(folder, people, seconds),
        out,
        offline_isc=offline_isc,
        overwrite=True,
        progress=lambda *_: stamps.append(time.process_time()),
    ).summary
    report_s = time.process_time() - stamps[-1]
    measured = [each for device in summary["devices"].values() for each in device["measures"].values()]
    assert len(measured) == 4 * people and all(each["valid"] > 0.9 * each["windows"] for each in measured)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(stamps[-1] - stamps[0], report_s, peak / 1e6, (out / "report.html").stat().st_size / 1e6)


def apart(work: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        apart(write_files, folder)
        short = apart(cost, folder, FEW, SHORT_S)
        speed = SHORT_S / short.measuring_s
        print(
            f"{FEW} people, 6 min: {short.measuring_s:.2f} s, and {short.report_s:.2f} s for the report; "
            f"{speed:.0f}x real time (target {SPEED_TARGET}x, {verdict(speed >= SPEED_TARGET)})",
            flush=True,
        )
        long = apart(cost, folder, FEW, HOUR_S)
        scaling = long.measuring_s / short.measuring_s
        print(
            f"{FEW} people, 1 h: {long.measuring_s:.1f} s; {scaling:.1f} times as long "
            f"(target at most {SCALING_TARGET}, {verdict(scaling <= SCALING_TARGET)})",
            flush=True,
        )
        large = apart(cost, folder, MANY, HOUR_S, True)
        print(
            f"{MANY} people, 1 h: {large.measuring_s:.0f} s, and {large.report_s:.0f} s for the offline ISC "
            f"and a report of {large.report_mb:.1f} MB; at most {large.peak_mb:.0f} MB of memory (target "
            f"under {MEMORY_TARGET_MB}, {verdict(large.peak_mb < MEMORY_TARGET_MB)})"
        )


if __name__ == "__main__":
    main()
