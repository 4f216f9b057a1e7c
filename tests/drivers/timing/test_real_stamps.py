"""Stamps as real programs wrote them."""

import csv
from datetime import datetime

import numpy as np
import pytest
import pyxdf
from scipy.optimize import linprog

from neurochorus.drivers.timing import RateMeter, SampleClock
from support.data import recording


def column(name, index, skip, delimiter=",", needs=0):
    with recording(f"formats/{name}").open(encoding="utf-8") as file:
        rows = list(csv.reader(file, delimiter=delimiter))
    needed = rows[skip - 1].index(needs) if needs else 0
    return [row[index] for row in rows[skip:] if len(row) > needed and row[needed]]


def xdf_stamps(name):
    streams, _ = pyxdf.load_xdf(
        recording(f"formats/{name}"), synchronize_clocks=False, dejitter_timestamps=False
    )
    stamps = max((stream["time_stamps"] for stream in streams), key=len)
    return stamps[: np.append(np.flatnonzero(np.diff(stamps) < -10), len(stamps))[0]]  # up to a reset


def mind_monitor():
    dates = column("mind-monitor.csv", 0, 1, needs="RAW_TP9")
    return [datetime.fromisoformat(date + "Z").timestamp() for date in dates]


# name: stamps, declared rate, whether its timing is good enough for ISC
FILES = {
    "muselsl": (lambda: column("muselsl.csv", 0, 1), 256, True),
    "emotivpro": (lambda: column("emotivpro-v2.csv", 0, 2), 128, True),
    "openbci": (lambda: np.array(column("openbci-v6.txt", 22, 5), float) / 1000, 250, True),
    "muse.xdf": (lambda: xdf_stamps("muse.xdf"), 256, True),
    "mind monitor": (mind_monitor, 256, False),
    "emokit": (lambda: column("emokit-semicolons.csv", 0, 1, ";"), 128, False),
    "clock-resets.xdf": (lambda: xdf_stamps("clock-resets.xdf"), 100, False),
}


@pytest.mark.parametrize("name", FILES)
def test_real_stamps_become_continuous_with_an_honest_uncertainty(name):
    read, rate, good = FILES[name]
    stamps = np.array(read(), float)
    clock, meter, rows = SampleClock(rate), RateMeter(rate), []
    for start in range(0, len(stamps), 32):
        placed = clock.place(stamps[start : start + 32])
        meter.update(stamps[start : start + 32])
        assert not meter.wrong
        rows.append(np.broadcast_arrays(*placed, clock.uncertainty_ms))
    times, missing, uncertainty = np.concatenate(rows, axis=1)[:, 2 * rate :]
    # That file's sender now and then pauses for three samples and never catches up.
    assert np.abs(missing).sum() <= (0.001 * len(times) if name == "clock-resets.xdf" else 0)
    assert np.percentile(np.abs(np.diff(times) * meter.measured - 1), 95) < 0.1
    assert (np.median(uncertainty) < 8) == good
    # With hindsight, each second's earliest stamp shows where its samples belong.
    whole = len(times) // rate * rate
    misses = 1e3 * (stamps[2 * rate :] - times)[:whole].reshape(-1, rate).min(axis=1)
    assert np.mean(np.abs(misses) < uncertainty[:whole].reshape(-1, rate).max(axis=1)) >= 0.95


def test_the_uncertainty_of_real_muses_bounds_their_error_and_is_not_idle():
    """No sample is stamped before it is taken, so the true times are a line under the stamps."""
    streams, _ = pyxdf.load_xdf(
        recording("formats/four-muses.xdf"), synchronize_clocks=False, dejitter_timestamps=False
    )
    eeg = [each["time_stamps"] for each in streams if float(each["info"]["nominal_srate"][0]) == 256]
    assert len(eeg) == 4
    for stamps in (each - each[0] for each in eeg):
        design = np.column_stack([np.ones(len(stamps)), np.arange(len(stamps)) / 256])
        line = design @ linprog(-design.sum(axis=0), design, stamps, bounds=(None, None)).x
        clock = SampleClock(256)
        chunks = np.array_split(stamps, len(stamps) // 32)
        times, stated = np.hstack(
            [np.broadcast_arrays(clock.update(each), clock.uncertainty_ms) for each in chunks]
        )
        error, stated = 1e3 * np.abs(times - line)[5 * 256 :], stated[5 * 256 :].astype(float)
        assert np.mean(error < stated) >= 0.95
        assert np.median(stated) < 2 * np.percentile(error, 95)
