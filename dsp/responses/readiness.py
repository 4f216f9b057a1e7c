"""The slow potentials that precede a movement (Witon 2019, section 7.3.6; Poulsen 2019, appendix C)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.filtering import zero_phase
from neurochorus.dsp.responses.averaging import epochs

_REJECTED_UV = 150
_BEFORE_S, _AFTER_S = 2, 2


@dataclass(frozen=True)
class Readiness:
    """NaN with fewer than two events."""

    times: np.ndarray
    course: np.ndarray  # microvolts; negative for preparation
    error: np.ndarray  # the standard error
    size: float  # the mean over ``measured``
    size_error: float
    measured: tuple[float, float]  # seconds
    events: int  # that count; of two hands, the fewer


def readiness_potential(cz: ArrayLike, onsets: ArrayLike, sfreq: float) -> Readiness:
    """The average at Cz around movements, at 0.05 to 8 Hz, less its mean from 2 to 1.5 s before them.

    Parameters
    ----------
    cz : array (samples,)
        In microvolts, without a high-pass. An event with NaN, or over 150 microvolts, is left out.
    onsets : array (events,)
        The sample numbers at which movements begin.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    Readiness
        The ``course`` and its standard ``error`` in microvolts, at ``times`` from -2 to 2 s; the ``size``
        over the last 1.5 s before the movement, with ``size_error``; and the number of ``events``.

    References
    ----------
    Witon (2019), section 7.3.6.
    """
    times, (trials,) = _trials([cz], [onsets], sfreq, (0.05, 8), -1.5)
    return _mean_of([trials[:, 0]], times, (-1.5, 0))


def lateralised_readiness(
    c3: ArrayLike, c4: ArrayLike, left: ArrayLike, right: ArrayLike, sfreq: float
) -> Readiness:
    """The side opposite the responding hand less the same side, at 0.1 to 40 Hz, less the 2 s before.

    Each hand is averaged alone, so an asymmetry that does not follow the hand cancels. A gaze that does
    follow it does not.

    Parameters
    ----------
    c3, c4 : array (samples,)
        In microvolts, without a high-pass. An event with NaN, or over 150 microvolts, is left out.
    left, right : array (events,)
        The sample numbers of the stimuli that call for each hand.
    sfreq : float
        The sampling rate in Hz, over 80.

    Returns
    -------
    Readiness
        As for ``readiness_potential``, with the ``size`` over the 2 s after the stimulus.

    References
    ----------
    Poulsen (2019), appendix C.
    """
    times, (lefts, rights) = _trials([c3, c4], [left, right], sfreq, (0.1, 40), 0)
    return _mean_of([lefts[:, 1] - lefts[:, 0], rights[:, 0] - rights[:, 1]], times, (0, _AFTER_S))


def _trials(
    channels: list[ArrayLike], kinds: list[ArrayLike], sfreq: float, band: tuple[float, float], until_s: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The times, and for each kind of event its clean trials, less their mean before ``until_s``."""
    shapes = {np.shape(channel) for channel in channels}
    if len(shapes) > 1 or np.ndim(channels[0]) != 1 or not sfreq > 2 * band[1]:
        raise InputError(f"Give each channel as (samples,), of one length, at over {2 * band[1]:g} Hz.")
    data = zero_phase(np.array(channels, float), sfreq, *band)
    lags = range(-round(_BEFORE_S * sfreq), round(_AFTER_S * sfreq) + 1)
    times, found = np.array(lags) / sfreq, []
    for onsets in kinds:
        trials = epochs(data, onsets, lags)
        trials -= trials[..., times < until_s].mean(axis=2, keepdims=True)
        found.append(trials[(np.abs(trials) <= _REJECTED_UV).all(axis=(1, 2))])
    return times, found


def _mean_of(kinds: list[np.ndarray], times: np.ndarray, measured: tuple[float, float]) -> Readiness:
    n, within = min(map(len, kinds)), (times >= measured[0]) & (times <= measured[1])
    mean = error = np.full(len(times) + 1, np.nan)
    if n >= 2:
        kinds = [np.column_stack([trials, trials[:, within].mean(axis=1)]) for trials in kinds]
        mean = np.mean([trials.mean(axis=0) for trials in kinds], axis=0)
        error = np.sqrt(sum(trials.var(axis=0, ddof=1) / len(trials) for trials in kinds)) / len(kinds)
    return Readiness(times, mean[:-1], error[:-1], float(mean[-1]), float(error[-1]), measured, n)
