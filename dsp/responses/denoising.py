"""Better estimates of one person's response, judged by how they predict trials that were left out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.responses.averaging import known_mean

_CUTOFFS = 24
_WEIGHTS = np.linspace(0, 1, 21)


@dataclass(frozen=True)
class LowPass:
    cutoff: float  # in Hz
    response: np.ndarray  # (channels, lags)
    score: float  # the mean share of a trial that the others predict; about zero without a response
    plain_score: float  # the same for the plain average


@dataclass(frozen=True)
class Blend:
    own_weight: float
    response: np.ndarray
    score: float


class _Trials:
    def __init__(self, trials: ArrayLike) -> None:
        trials = np.asarray(trials, float)
        if trials.ndim == 3:
            trials = trials[(np.isfinite(trials) & (trials != 0)).any(axis=(1, 2))]
        if trials.ndim != 3 or len(trials) < 2 or trials.shape[2] < 2:
            raise InputError(
                f"Give (trials, channels, lags) with two trials that have signal; found {trials.shape}."
            )
        self._known = np.isfinite(trials)
        self._values = np.where(self._known, trials, 0)
        self._power = (self._values**2).sum(axis=(1, 2))
        self.mean = known_mean(trials, 0)
        self.rests = (self._values.sum(axis=0) - self._values) / np.maximum(
            self._known.sum(axis=0) - self._known, 1
        )

    def score(self, predictions: np.ndarray) -> float:
        misses = ((self._values - predictions * self._known) ** 2).sum(axis=(1, 2))
        return float(np.mean(1 - misses / self._power))


def optimal_low_pass(trials: ArrayLike, sfreq: float) -> LowPass:
    """The average through the low-pass at which the other trials best predict each one.

    The filter has no delay, and half its gain at the cut-off. Without a response the cut-off means nothing.

    Parameters
    ----------
    trials : array (trials, channels, lags)
        One person's, in any unit. NaN marks a bad sample.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    LowPass
        The ``cutoff`` in Hz; the ``response`` (channels, lags); its ``score``, the mean share of a trial that
        the others predict; and the unfiltered average's ``plain_score``.

    References
    ----------
    Bigdely-Shamlo (2014), chapter 10.
    """
    from scipy.fft import dct, idct

    if not sfreq > 2:
        raise InputError(f"sfreq is {sfreq}. Give the rate in Hz.")
    own = _Trials(trials)
    n = own.mean.shape[1]
    cutoffs = np.geomspace(1, sfreq / 2, _CUTOFFS)
    gains = 1 / (1 + (np.arange(n) * sfreq / (2 * n) / cutoffs[:, None]) ** 8)
    spectra = dct(own.rests)  # mirrors the ends, where a Fourier transform would join them
    scores = [own.score(idct(spectra * gain)) for gain in gains]
    best, known = int(np.argmax(scores)), np.isfinite(own.mean)
    response = np.where(known, idct(dct(np.where(known, own.mean, 0)) * gains[best]), np.nan)
    return LowPass(float(cutoffs[best]), response, scores[best], own.score(own.rests))


def collaborative_average(trials: ArrayLike, others: ArrayLike) -> Blend:
    """Blend one person's average with other people's, as far as that helps to predict their trials.

    Each of the others is first given the person's sign and size. The result is made to resemble them: never
    use it for ISC, for a test of the group, or for the subject space.

    Parameters
    ----------
    trials : array (trials, channels, lags)
        One person's, in any unit. NaN marks a bad sample.
    others : array (people, channels, lags)
        The others' averages.

    Returns
    -------
    Blend
        The ``response`` (channels, lags) in the unit of ``trials``, the person's ``own_weight`` in it, and
        its ``score`` as in ``optimal_low_pass``.

    References
    ----------
    Bigdely-Shamlo (2014), chapter 11.
    """
    own, others = _Trials(trials), np.asarray(others, float)
    if others.shape[1:] != own.mean.shape or not len(others):
        raise InputError(f"others has the shape {others.shape}. Give (people, *{own.mean.shape}).")
    others = np.where(np.isfinite(others), others, 0).reshape(len(others), -1)
    others = _unit(others)

    def matched(averages: np.ndarray) -> np.ndarray:
        flat = averages.reshape(len(averages), -1)
        borrowed = _unit(np.sign(flat @ others.T) @ others) * np.linalg.norm(flat, axis=1, keepdims=True)
        return borrowed.reshape(averages.shape)

    borrowed = matched(own.rests)
    scores = [own.score(weight * own.rests + (1 - weight) * borrowed) for weight in _WEIGHTS]
    weight = float(_WEIGHTS[np.argmax(scores)])
    response = weight * own.mean + (1 - weight) * matched(np.nan_to_num(own.mean)[None])[0]
    return Blend(weight, response, max(scores))


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
