"""Slow waves, and LZc as the sleep study computed it (Poulsen 2019, appendix C)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.complexity.dictionary import count_words, shuffled_count
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.filtering import stretches, zero_phase

EPOCH_S = 8
_BAND_HZ, _DURATION_S = (0.2, 3.0), (0.5, 2.0)
_SMALLEST_UV, _LARGEST_UV = 75, 1000
_JUMP_UV = 200  # between two samples; three times the steepest slow wave at 100 Hz
_FLAT_S, _MARGIN_S = 0.5, 1.0
_WINDOW_S, _STEP_S = 0.5, 0.05
_LOW_PASS_HZ, _LZC_RATE = 85, 200


@dataclass(frozen=True)
class SlowWaves:
    t: np.ndarray  # seconds, at the trough
    duration_s: np.ndarray
    amplitude_uv: np.ndarray  # peak to peak


def without_faults(signal: np.ndarray, sfreq: float) -> np.ndarray:
    """One channel in microvolts, with NaN within a second of a gap, a jump, a flat stretch or a huge swing.

    The quality gate would not do: to it, the largest slow waves are spikes.
    """
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    known = np.isfinite(signal)
    steps = np.abs(np.diff(levels := np.where(known, signal, 0), prepend=levels[:1]))
    second = round(sfreq)
    swings = maximum_filter1d(levels, second) - minimum_filter1d(levels, second)
    bad = ~known | (steps > _JUMP_UV) | (swings > _LARGEST_UV)
    flat = stretches(steps == 0)
    for first, stop in flat[flat[:, 1] - flat[:, 0] >= _FLAT_S * sfreq]:
        bad[first:stop] = True
    return np.where(maximum_filter1d(bad, 2 * round(_MARGIN_S * sfreq) + 1), np.nan, signal)


def slow_waves(signal: ArrayLike, sfreq: float) -> SlowWaves:
    """Find waves of over 75 microvolts that last 0.5 to 2 s from crest to crest, at 0.2 to 3 Hz.

    Blinks and eye movements pass for such waves.

    Parameters
    ----------
    signal : array (samples,)
        One channel in microvolts, without a high-pass. NaN marks a bad sample.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    SlowWaves
        For each wave, the time ``t`` of its trough and its ``duration_s`` in seconds, and its
        ``amplitude_uv`` from peak to peak.

    References
    ----------
    Poulsen (2019), appendix C.
    """
    signal = np.asarray(signal, float)
    if signal.ndim != 1 or not sfreq > 2 * _BAND_HZ[1]:
        raise InputError(f"The signal is {signal.shape} at {sfreq:g} Hz. Give one channel, at over 6 Hz.")
    slow = zero_phase(signal[None], sfreq, *_BAND_HZ)[0]
    slope = np.diff(slow)
    crests = np.flatnonzero((slope[:-1] > 0) & (slope[1:] <= 0)) + 1
    found = []
    for first, last in pairwise(crests):
        wave, duration = slow[first : last + 1], (last - first) / sfreq
        if _DURATION_S[0] < duration < _DURATION_S[1] and np.ptp(wave) > _SMALLEST_UV:
            found.append(((first + wave.argmin()) / sfreq, duration, np.ptp(wave)))
    return SlowWaves(*np.reshape(found, (-1, 3)).T)


def epoch_lzc(data: ArrayLike, sfreq: float) -> np.ndarray:
    """LZc of adjoining epochs of 8 s: the mean over windows of 0.5 s, every 50 ms.

    Each window loses its mean, but only the whole epoch its trend. ``lzc`` detrends each window, which takes
    out much of a slow wave. Mains and all above 85 Hz are removed first, and a rate of 400 Hz or more is
    divided to under 400.

    Parameters
    ----------
    data : array (channels, samples)
        In any unit, without a high-pass. NaN marks a bad sample.
    sfreq : float
        The sampling rate in Hz, 100 or more.

    Returns
    -------
    array (epochs,)
        Without unit. NaN for an epoch with a bad sample or a flat channel.

    References
    ----------
    Poulsen (2019), appendix C.
    """
    from scipy.signal import butter, detrend, hilbert, iirnotch, sosfiltfilt, tf2sos

    data = np.asarray(data)
    if data.ndim != 2 or not len(data) or not sfreq >= 100:
        raise InputError(f"The data are {data.shape} at {sfreq:g} Hz. Give (channels, samples), from 100 Hz.")
    sections = [tf2sos(*iirnotch(hz, 25, sfreq)) for hz in (50, 60) if 2 * hz < sfreq]
    sections += [butter(8, _LOW_PASS_HZ, fs=sfreq, output="sos")] if sfreq > 2 * _LOW_PASS_HZ else []
    every = max(int(sfreq // _LZC_RATE), 1)
    starts = np.arange(round((EPOCH_S - _WINDOW_S) / _STEP_S) + 1) * _STEP_S * sfreq / every
    picks = starts.astype(int)[:, None] + np.arange(int(_WINDOW_S * sfreq / every))
    values = np.full(int((data.shape[1] + 1) / sfreq / EPOCH_S), np.nan)
    for at in range(len(values)):
        epoch = data[:, round(at * EPOCH_S * sfreq) : round((at + 1) * EPOCH_S * sfreq)].astype(float)
        if not np.isfinite(epoch).all() or not np.ptp(epoch, axis=1).all():
            continue
        epoch = detrend(sosfiltfilt(np.vstack(sections), epoch) if sections else epoch)
        windows = epoch[:, ::every].take(picks, axis=1, mode="clip")
        envelopes = np.abs(hilbert(windows - windows.mean(axis=2, keepdims=True)))
        above = envelopes > envelopes.mean(axis=2, keepdims=True)
        bits = np.ascontiguousarray(above.transpose(1, 2, 0), np.uint8).reshape(len(picks), -1)
        expected = shuffled_count(bits.shape[1], bits.sum(axis=1, dtype=np.int64))
        values[at] = np.mean(count_words(bits) / expected)
    return values
