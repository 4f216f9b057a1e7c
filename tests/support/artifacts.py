"""Artifacts, and true changes of the brain, to add to real EEG: (channels, n) in microvolts at 128 Hz."""

import numpy as np
from scipy.signal import butter, sosfilt, sosfiltfilt

from neurochorus.drivers.electrodes import positions
from support.engine import run_arrays
from support.planted import with_shared_blinks

RATE = 128
BANDS_ONLY = {kind: {"enabled": False} for kind in ("isc", "lzc", "microstates")} | {"bands": {"step_s": 0.5}}
_JAW = {"T7": 8, "T8": 8, "FC5": 4, "FC6": 4, "F7": 4, "F8": 4}


def _noise(rng, shape, low, high=63):
    noise = sosfilt(butter(4, [low, high], "band", fs=RATE, output="sos"), rng.standard_normal(shape))
    return noise / noise.std(axis=1, keepdims=True)


def sway(rng, eeg, labels, sources=3):
    added = rng.standard_normal((len(eeg), sources)) @ _noise(rng, (sources, eeg.shape[1]), 0.7, 6)
    return 15 * added / added.std()


def cable(rng, eeg, labels):
    return 30 * (np.array(labels) == "F4")[:, None] * _noise(rng, (1, eeg.shape[1]), 0.7, 6)


def jaw(rng, eeg, labels):
    return np.array([[_JAW.get(label, 2)] for label in labels]) * _noise(rng, eeg.shape, 15)


def chewing(rng, eeg, labels):
    return 3 * jaw(rng, eeg, labels) * (np.arange(eeg.shape[1]) / RATE % 0.7 < 0.3)


def blinks(rng, eeg, labels):
    sites = [{"AF": 1.0, "FC": 0.2}.get(label[:2], 0.5 * (label[0] == "F")) for label in labels]
    return with_shared_blinks(np.zeros((1, *eeg.shape)), 120, rng, sites)[0]


def own_rhythm(rng, eeg, labels, band, gain):
    return (gain - 1) * sosfiltfilt(butter(4, band, "band", fs=RATE, output="sos"), eeg)


def midline_source(rng, eeg, labels, band, microvolts):
    """A smooth field under Fz, as frontal theta and slow waves have."""
    field = np.exp(1.5 * (positions(labels) @ positions(["Fz"]).T - 1))
    return microvolts * field * _noise(rng, (1, eeg.shape[1]), *band)


def during(eeg, start, burst_s=np.inf):
    """From ``start`` seconds on; in turns of ``burst_s`` with as long a pause."""
    t = np.arange(eeg.shape[1]) / RATE - start
    return (t >= 0) & (t // burst_s % 2 == 0)


def measured(eeg, labels, **settings):
    return run_arrays({"p": (eeg, RATE, labels)}, 2.0, **BANDS_ONLY | {"baseline_s": 30} | settings)


def difference(output, clean, field, start):
    """For each window that lies after ``start``: in dB against the clean run's, NaN where either has none."""
    t, values = output.series("bands", "p", field)
    return 10 * np.log10(values / clean.series("bands", "p", field)[1])[t >= start + 2]
