"""What artifacts do to workload and beta in real EEG, with the artifact stage and without it."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import recordings, side_by_side
from support import artifacts as added
from support.artifacts import BANDS_ONLY, difference, during, measured
from support.engine import load, run_arrays

START_S = 40
OFF = {"artifacts": {"enabled": False}}
CASES = {  # what is added, the length of its bursts, and the quantity that it moves
    "Sway, three sources": (added.sway, np.inf, "workload"),
    "Sway, one source": (partial(added.sway, sources=1), np.inf, "workload"),
    "Sway in bursts of 4 s": (added.sway, 4, "workload"),
    "Cable at F4": (added.cable, np.inf, "workload"),
    "Blinks": (added.blinks, np.inf, "workload"),
    "Jaw tension": (added.jaw, np.inf, "beta"),
    "Chewing": (added.chewing, np.inf, "beta"),
    "Own theta, doubled": (partial(added.own_rhythm, band=(4, 7), gain=2), np.inf, "workload"),
    "Own alpha, four times": (partial(added.own_rhythm, band=(8, 13), gain=4), np.inf, "workload"),
    "Own beta, doubled": (partial(added.own_rhythm, band=(13, 30), gain=2), np.inf, "beta"),
    "Slow waves of 50 uV": (partial(added.midline_source, band=(0.6, 3), microvolts=50), np.inf, "delta"),
}
ORDINARY = ("lesson", "emotiv", "arithmetic", "arithmetic-more", "tasks", "flicker", "rest", "sleep")


def effects(path: Path) -> list[list[float]]:
    eeg, _, labels = load(path)
    clean, plain, rows = measured(eeg, labels), measured(eeg, labels, **OFF), []
    for number, (make, burst_s, field) in enumerate(CASES.values()):
        rng = np.random.default_rng([number, *path.name.encode()])
        changed = eeg + make(rng, eeg, labels) * during(eeg, START_S, burst_s)
        output = measured(changed, labels)
        after, before = (
            difference(*runs, field, START_S)
            for runs in ((output, clean), (measured(changed, labels, **OFF), plain))
        )
        known = after[np.isfinite(after)]
        alerted = any(alert["alert"] == "workload_high" for alert in output["alert"])
        rows.append(
            [
                np.nanmean(before),
                1 - len(known) / len(after),
                known.mean() if len(known) > 10 else np.nan,
                alerted,
            ]
        )
    return rows


def kept(path: Path) -> list[float]:
    outputs = (run_arrays({"p": load(path)}, 2.0, **BANDS_ONLY | each) for each in (OFF, {}))
    return [np.isfinite(output.series("bands", "p", "alpha")[1]).mean() for output in outputs]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "All-NaN")
    found = np.array(side_by_side(effects, recordings("lesson/*-[01].edf")))
    print(f"Mean change in dB, as the median of {len(found)} recordings")
    for (name, (_, _, field)), (before, null, after, alerted) in zip(
        CASES.items(), found.transpose(1, 2, 0), strict=True
    ):
        span = f"{np.nanmin(after):+.2f} to {np.nanmax(after):+.2f} in {np.isfinite(after).sum()}"
        left = f"{np.nanmedian(after):+.2f} ({span})"
        print(
            f"{name:24}{field:9} off {np.median(before):+.2f}; null {null.mean():4.0%}; the rest {left}; "
            f"alerts {alerted.sum():.0f}"
        )
    for name in ORDINARY:
        before, after = np.transpose(side_by_side(kept, recordings(f"{name}/*.edf")))
        print(
            f"{name:16} windows kept: {before.mean():.1%} -> {after.mean():.1%}; under 90 % in "
            f"{(after < 0.9).sum()} of {len(after)}"
        )
