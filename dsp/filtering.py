"""Filters without delay, for whole recordings with gaps."""

import numpy as np


def zero_phase(data: np.ndarray, sfreq: float, low: float | None, high: float | None) -> np.ndarray:
    """(channels, n) through a third-order Butterworth filter, forwards and backwards.

    Each stretch between NaN is filtered alone, so that a step across a gap leaves no wave.
    """
    from scipy.signal import butter, sosfiltfilt

    edges = [edge for edge in (low, high) if edge]
    kind = "bandpass" if low and high else "highpass" if low else "lowpass"
    sections = butter(3, np.squeeze(edges), kind, fs=sfreq, output="sos")
    filtered = np.full(data.shape, np.nan, np.result_type(data, np.float32))
    for row, target in zip(data, filtered, strict=True):
        for first, stop in stretches(np.isfinite(row)):
            padding = min(stop - first - 1, round(3 * sfreq / edges[0]))
            target[first:stop] = sosfiltfilt(sections, row[first:stop], padtype="even", padlen=padding)
    return filtered


def stretches(flags: np.ndarray) -> np.ndarray:
    """(runs, 2): where each run of true begins and stops."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
