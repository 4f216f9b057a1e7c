"""Power around events, by time and frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.responses.averaging import checked, epochs

WINDOW_S = 1.28
BASELINE_S = (-1.25, -WINDOW_S / 2)  # no window reaches the event
_STEP_S = 1 / 16
_FREQUENCIES = np.arange(2.0, 41, 2)


@dataclass(frozen=True)
class TimeFrequency:
    change_db: np.ndarray  # (channels, frequencies, times)
    frequencies: np.ndarray
    times: np.ndarray
    count: np.ndarray  # (channels,): events


def wavelet_power(
    trials: np.ndarray, sfreq: float, frequencies: np.ndarray, window_s: float, picks: slice
) -> np.ndarray:
    """(trials, channels, frequencies, picked lags), by Morlet wavelets that are all ``window_s`` long."""
    from mne.time_frequency import tfr_array_morlet

    cycles = 2 * np.pi * frequencies * window_s / 10  # MNE cuts a wavelet at 5 standard deviations
    return tfr_array_morlet(trials, sfreq, frequencies, cycles, decim=picks, output="power", verbose="error")


def time_frequency(data: ArrayLike, onsets: ArrayLike, sfreq: float, until_s: float = 1.5) -> TimeFrequency:
    """The mean power over events, against its level from 1.25 to 0.64 s before them.

    It uses Morlet wavelets of 1.28 s, from 2 to 40 Hz, so a change shows about 0.2 s early and late.

    Parameters
    ----------
    data : array (channels, samples)
        In any unit. An event counts for a channel only if no NaN is within reach of its wavelets.
    onsets : array (events,)
        Sample numbers.
    sfreq : float
        The sampling rate in Hz, over 80.
    until_s : float
        The last time after the event, in seconds.

    Returns
    -------
    TimeFrequency
        ``change_db`` (channels, frequencies, times), NaN for a channel without events or power; its axes
        ``frequencies`` in Hz and ``times`` in seconds; and each channel's ``count`` of events.

    References
    ----------
    Poulsen (2019), appendix C.
    """
    if not sfreq > 2 * _FREQUENCIES[-1] or not until_s > 0:
        raise InputError(f"sfreq is {sfreq:g} and until_s {until_s:g}. Give over 80 Hz, and over 0 s.")
    reach = round(WINDOW_S / 2 * sfreq)
    lags = range(round(BASELINE_S[0] * sfreq) - reach, round(until_s * sfreq) + reach + 1)
    data, picks = checked(data, lags), slice(reach, len(lags) - reach, round(_STEP_S * sfreq))
    times = np.array(lags)[picks] / sfreq
    levels, count = np.full((len(data), len(_FREQUENCIES), len(times)), np.nan), np.zeros(len(data), int)
    for at, channel in enumerate(data):
        trials = epochs(channel[None], onsets, lags)
        trials = trials[np.ptp(trials[:, 0], axis=1) > 0]
        if len(trials):
            power = wavelet_power(trials, sfreq, _FREQUENCIES, WINDOW_S, picks)
            levels[at], count[at] = 10 * np.log10(power[:, 0].mean(axis=0) + 1e-300), len(trials)
    # The baseline is averaged in dB: in power, it would make noise look like a steady fall.
    before = levels[..., times <= BASELINE_S[1]].mean(axis=2, keepdims=True)
    return TimeFrequency(levels - before, _FREQUENCIES.copy(), times, count)
