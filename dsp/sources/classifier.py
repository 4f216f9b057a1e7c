"""Two kinds of event, told apart by a few components' rhythms (Bigdely-Shamlo 2014, chapter 8)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.responses.spectral import wavelet_power
from neurochorus.dsp.sources import head
from neurochorus.dsp.sources.components import independent_components
from neurochorus.dsp.statistics import auc

MARGIN_S, FEWEST_TRIALS = 0.4, 20
_FREQUENCIES, _LATENCIES = np.geomspace(3, 40, 10), 8
_FOLDS, _INNER_FOLDS, _STEPS = 5, 4, 30
_PENALTIES = 0.5 ** np.arange(1, 6)  # of the smallest that leaves no weight
_DEPENDENCE = 2**0.5  # folds teach each other, which doubles the variance of their mean under chance


@dataclass(frozen=True)
class ComponentClassifier:
    auc: float  # on trials left out
    chance: float
    weights: np.ndarray  # (components, frequencies, latencies)

    @property
    def shares(self) -> np.ndarray:
        sizes = np.linalg.norm(self.weights, "nuc", axis=(1, 2))
        return sizes / (sizes.sum() or 1)


def classify_components(
    trials: ArrayLike, second: ArrayLike, sfreq: float, filters: ArrayLike | None = None
) -> ComponentClassifier:
    """Logistic regression on components' wavelet amplitudes, with a penalty on each one's trace norm.

    Each fifth of the trials is scored with components, penalty and weights from the other four.

    Parameters
    ----------
    trials : array (trials, channels, lags)
        In order of time, without NaN, of 14 channels or more. The first and last 0.4 s are only a margin.
    second : array (trials,) of bool
        Which are of the second kind. It takes 20 of each.
    sfreq : float
        The sampling rate in Hz, over 80.
    filters : array (components, channels), optional
        The components to give weights for. They have no part in the score.

    Returns
    -------
    ComponentClassifier
        The mean ``auc`` of the five parts, and ``chance``, about its 99 % level; ``weights`` (components, 10
        frequencies from 3 to 40 Hz, 8 latencies), and each component's ``shares`` of them. A weight may
        serve to cancel noise: it is no activation.

    References
    ----------
    Bigdely-Shamlo (2014), section 8.2.
    """
    trials, second = np.asarray(trials, float), np.asarray(second, bool)
    margin = round(MARGIN_S * sfreq)
    if trials.ndim != 3 or second.shape != trials.shape[:1] or trials.shape[2] < 2 * margin + _LATENCIES:
        raise InputError(f"The trials are {trials.shape}. Give (trials, channels, lags) of 0.9 s or more.")
    head.require_channels("The classifier", trials.shape[1], head.ROUGH)
    if min(counts := np.bincount(second, minlength=2)) < FEWEST_TRIALS or not np.isfinite(trials).all():
        raise InputError(f"It takes {FEWEST_TRIALS} clean events of each kind, and one has {min(counts)}.")
    step = (trials.shape[2] - 2 * margin) // _LATENCIES
    picks = slice(margin + step // 2, margin + step * _LATENCIES, step)

    def features(taught: np.ndarray, filters: ArrayLike | None = None) -> np.ndarray:
        if filters is None:
            filters = independent_components(np.hstack(list(trials[taught, :, margin:-margin]))).filters
        sizes = np.sqrt(wavelet_power(np.asarray(filters) @ trials, sfreq, _FREQUENCIES, 2 * MARGIN_S, picks))
        return (sizes - sizes[taught].mean(axis=0)) / sizes[taught].std(axis=0)

    scores = []
    for left_out in _folds(second, _FOLDS):
        x = features(~left_out)
        scores.append(
            auc(np.tensordot(x[left_out], _tuned(x[~left_out], second[~left_out]), 3), second[left_out])
        )
    chance = 0.5 + special.ndtri(0.99) * _DEPENDENCE * np.sqrt((len(second) + _FOLDS) / 12 / counts.prod())
    weights = _tuned(features(np.ones(len(second), bool), filters), second)
    return ComponentClassifier(float(np.mean(scores)), float(chance), weights)


def _folds(second: np.ndarray, n: int) -> Iterator[np.ndarray]:
    """Consecutive trials of each kind stay together, since neighbours are alike."""
    for parts in zip(*(np.array_split(np.flatnonzero(second == kind), n) for kind in (0, 1)), strict=True):
        yield np.isin(np.arange(len(second)), np.concatenate(parts))


def _tuned(x: np.ndarray, second: np.ndarray) -> np.ndarray:
    losses, signs = np.zeros(len(_PENALTIES)), 2 * second - 1
    for left_out in _folds(second, _INNER_FOLDS):
        for at, (weights, offset) in enumerate(_path(x[~left_out], second[~left_out])):
            margins = signs[left_out] * (np.tensordot(x[left_out], weights, 3) + offset)
            losses[at] += np.logaddexp(0, -margins).sum()
    return next(weights for at, (weights, _) in enumerate(_path(x, second)) if at == losses.argmin())


def _path(x: np.ndarray, second: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """The fit at each penalty, by accelerated proximal gradient from the one before."""
    flat, shape = x.reshape(len(x), -1), x.shape[1:]
    rate = 4 / (np.linalg.norm(flat, 2) ** 2 / len(x) + 1)
    weights, offset = np.zeros(shape), special.logit(second.mean())
    largest = np.linalg.norm(((second - second.mean()) @ flat).reshape(shape), 2, axis=(1, 2)).max() / len(x)
    for penalty in largest * _PENALTIES:
        ahead = weights
        for done in range(_STEPS):
            errors = (special.expit(flat @ ahead.ravel() + offset) - second) / len(x)
            u, sizes, v = np.linalg.svd(ahead - rate * (errors @ flat).reshape(shape), full_matrices=False)
            earlier, weights = weights, u * (sizes - rate * penalty).clip(0)[:, None] @ v
            ahead, offset = weights + done / (done + 3) * (weights - earlier), offset - rate * errors.sum()
        yield weights, offset
