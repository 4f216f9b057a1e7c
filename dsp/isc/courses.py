"""ISC through a stimulus, between people or viewings, with filters that never saw what they score."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc.components import covariances, solve
from neurochorus.dsp.isc.held_out import CHANCE_INFLATION, cut_pieces, held_out_components
from neurochorus.dsp.isc.sliding import MIN_GOOD
from neurochorus.dsp.signal import GRID_RATE

_FOLDS = 5
_PIECE_S = 5
_SURROGATES = 200


@dataclass(frozen=True)
class Viewers:
    """Those to compare with each other, on the stimulus's time."""

    data: Sequence[np.ndarray]  # each (channels, n): scaled, of zero mean, and zero unless good
    good: np.ndarray  # (len(data), n)
    people: Sequence[Hashable] = ()  # whose they are, for personal filters


@dataclass(frozen=True)
class Course:
    """Of the first component. NaN where too little was shared."""

    isc: float
    chance: float  # the 95 % level among time-shifted surrogates
    p: float
    windows: np.ndarray  # one ending at each second, from the window's length on
    each: np.ndarray  # for each of the ``Viewers`` that went into it


def held_out_courses(
    showings: Sequence[Sequence[Viewers]], sfreq: int, window_s: int = 5, shrinkage: float = 0.1
) -> list[Course]:
    """A course for each showing, pooled over its groups of ``Viewers``.

    All showings share the filters and weigh the same in them. Each fifth of the time is scored with filters
    from two others, so a small or short showing gains nothing from overfitting. No two fifths serve each
    other: if they did, their scores would be correlated, and the chance level too low.
    """
    sums = [np.sum([_fold_sums(viewers, sfreq) for viewers in showing], axis=0) for showing in showings]
    folds = np.sum([each / (np.trace(each[:, 0].sum(axis=0)) or 1) for each in sums], axis=0)
    if not folds.any(axis=(1, 2, 3)).all():
        raise InputError(f"ISC needs {_FOLDS * _PIECE_S} s or more in which two viewers have good signal.")
    within, between = folds.sum(axis=0)
    whole = solve(within, between, shrinkage, 1).filters[:, 0]
    filters = []
    for at in range(_FOLDS):
        within, between = folds[at - 1] + folds[at - 2]
        weights = solve(within, between, shrinkage, 1).filters[:, 0]
        # One size and sign for all folds, which the surrogates shift past each other.
        filters.append(weights * np.copysign((weights @ within @ weights) ** -0.5, weights @ within @ whole))
    signals = ([_component(viewers, filters, sfreq) for viewers in showing] for showing in showings)
    return [_course(*each, sfreq, window_s) for each in zip(showings, signals, strict=True)]


def personal_courses(
    showings: Sequence[Sequence[Viewers]], positions: np.ndarray | None, window_s: int = 5
) -> list[Course]:
    """As ``held_out_courses``, with a filter for each person. The data are microvolts at 128 Hz."""
    sizes = [sum(each.good.sum() * (len(each.good) - 1) for each in showing) or 1 for showing in showings]
    pieces = [
        [cut_pieces(each.people, each.data, each.good, np.mean(sizes) / size) for each in showing]
        for showing, size in zip(showings, sizes, strict=True)
    ]
    found = iter(
        held_out_components([piece for showing in pieces for own in showing for piece in own], positions)
    )
    signals = ([np.hstack([next(found)[0] for _ in own]) for own in showing] for showing in pieces)
    return [
        _course(*each, GRID_RATE, window_s, CHANCE_INFLATION) for each in zip(showings, signals, strict=True)
    ]


def inter_viewing(first: ArrayLike, second: ArrayLike, sfreq: int, window_s: int = 5) -> Course:
    """How alike each person was to themselves in two viewings of one stimulus.

    Parameters
    ----------
    first, second : array (people, channels, samples)
        From the start of the stimulus, in any unit, with NaN for bad samples. Each viewing is centred and
        brought to one size.
    sfreq : int
        The sampling rate in Hz.
    window_s : int
        The length of a window in seconds.

    Returns
    -------
    Course
        Of the first component: the pooled ``isc``, its 95 % ``chance`` level and ``p``; ``windows``, one
        ending at each second from ``window_s`` on; and ``each`` (people,). NaN where too little was shared.

    References
    ----------
    Poulsen (2019), appendix A.
    """
    first, second = np.asarray(first, float), np.asarray(second, float)
    if first.ndim != 3 or first.shape != second.shape or not first.size:
        raise InputError(
            f"The viewings have the shapes {first.shape} and {second.shape}. "
            "Give both as (people, channels, samples)."
        )
    pairs = []
    for pair in map(np.array, zip(first, second, strict=True)):
        good = np.isfinite(pair).all(axis=1, keepdims=True)
        counts, pair = np.maximum(good.sum(axis=2, keepdims=True), 1), np.where(good, pair, 0)
        pair = good * (pair - pair.sum(axis=2, keepdims=True) / counts)
        size = np.sqrt((pair**2).sum(axis=(1, 2), keepdims=True) / counts)
        pairs.append(Viewers(list(pair / np.where(size, size, 1)), good[:, 0]))
    return held_out_courses([pairs], sfreq, window_s)[0]


def _pieces(n: int, sfreq: int) -> list[tuple[int, slice]]:
    length = _PIECE_S * sfreq
    return [(start // length % _FOLDS, slice(start, start + length)) for start in range(0, n, length)]


def _fold_sums(viewers: Viewers, sfreq: int) -> np.ndarray:
    n_channels = len(viewers.data[0])
    sums = np.zeros((_FOLDS, 2, n_channels, n_channels))
    for fold, span in _pieces(viewers.good.shape[1], sfreq):
        piece = np.array([viewer[:, span] for viewer in viewers.data], np.float32)
        sums[fold] += covariances(piece, viewers.good[:, span])
    return sums


def _course(
    showing: Sequence[Viewers],
    components: Sequence[np.ndarray],
    sfreq: int,
    window_s: int,
    inflation: float = 1.0,
) -> Course:
    n_seconds = max(viewers.good.shape[1] for viewers in showing) // sfreq
    seconds, covered = np.zeros((len(showing), 2, n_seconds)), np.zeros(n_seconds * sfreq, bool)
    surrogates, rng = np.zeros((_SURROGATES, 2)), np.random.default_rng(0)
    for sums, viewers, component in zip(seconds, showing, components, strict=True):
        good = viewers.good[:, : viewers.good.shape[1] // sfreq * sfreq]
        signals, n = component[:, : good.shape[1]], good.shape[1]
        sums[:, : n // sfreq] = _products(signals, good).reshape(2, -1, sfreq).sum(axis=2)
        shared = good.sum(axis=0) > 1
        covered[:n] |= shared
        if shared.any():
            surrogates += _surrogates(signals[:, shared], good[:, shared], rng)
    pooled = seconds.sum(axis=0)
    shared_sum, power, share = (
        np.convolve(each, np.ones(window_s))[window_s - 1 : n_seconds]
        for each in (*pooled, covered.reshape(-1, sfreq).mean(axis=1) / window_s)
    )
    isc, null = (
        float(_ratio(pooled[0].sum(), pooled[1].sum())),
        inflation * _ratio(surrogates[:, 0], surrogates[:, 1]),
    )
    return Course(
        isc,
        float(np.quantile(null, 0.95)),
        (1 + int(np.count_nonzero(null >= isc))) / (1 + _SURROGATES) if np.isfinite(isc) else np.nan,
        _ratio(shared_sum, power * (share >= MIN_GOOD)),
        _ratio(seconds[:, 0].sum(axis=1), seconds[:, 1].sum(axis=1)),
    )


def _component(viewers: Viewers, filters: Sequence[np.ndarray], sfreq: int) -> np.ndarray:
    signals = np.zeros(viewers.good.shape, np.float32)
    for fold, span in _pieces(viewers.good.shape[1], sfreq):
        signals[:, span] = [filters[fold] @ viewer[:, span] for viewer in viewers.data]
    return signals


def _products(signals: np.ndarray, good: np.ndarray) -> np.ndarray:
    """At each sample, over all pairs that are there: twice the product, and both squares."""
    squares = (signals**2).sum(axis=0)
    return np.array([signals.sum(axis=0) ** 2 - squares, (good.sum(axis=0) - 1).clip(0) * squares])


def _surrogates(signals: np.ndarray, good: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    sums = []
    for shifts in rng.integers(0, len(good[0]), (_SURROGATES, len(good))):
        turned, there = (np.array(list(map(np.roll, each, shifts))) for each in (signals, good))
        sums.append(_products(turned, there).sum(axis=1))
    return np.array(sums)


def _ratio(shared: np.ndarray, power: np.ndarray) -> np.ndarray:
    return np.divide(shared, power, out=np.full(np.shape(power), np.nan), where=power > 0)
