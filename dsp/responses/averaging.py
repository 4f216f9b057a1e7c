"""Averages around events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.responses.clusters import FEWEST_PEOPLE
from neurochorus.dsp.statistics import paired_test, sign_flips


@dataclass(frozen=True)
class Average:
    """The arrays have the shape of one trial."""

    mean: np.ndarray
    error: np.ndarray  # the standard error
    count: np.ndarray
    p: float  # that any part differs from zero, by the largest t over sign flips; NaN without two trials


def checked(data: ArrayLike, lags: range) -> np.ndarray:
    data = np.asarray(data)
    if data.ndim != 2 or not data.size:
        raise InputError(f"The data have the shape {data.shape}. Give (channels, samples).")
    if not isinstance(lags, range) or not lags or lags.step != 1:
        raise InputError(f"lags is {lags}. Give a range of samples, such as range(-26, 103).")
    return data


def sample_numbers(onsets: ArrayLike) -> np.ndarray:
    onsets = np.asarray(onsets)
    if onsets.ndim != 1 or not np.isfinite(onsets).all() or (onsets != np.round(onsets)).any():
        raise InputError(
            "onsets must be a list of whole sample numbers. Multiply seconds by the rate, and round."
        )
    return onsets.astype(np.int64)


def epochs(data: ArrayLike, onsets: ArrayLike, lags: range) -> np.ndarray:
    """Cut a signal around events.

    Parameters
    ----------
    data : array (channels, samples)
        In any unit. NaN marks a bad sample.
    onsets : array (events,)
        Sample numbers.
    lags : range
        Samples from the event, such as ``range(-26, 103)``.

    Returns
    -------
    array (events, channels, lags)
        In the unit of ``data``. NaN beyond either end.
    """
    data = checked(data, lags)
    at = sample_numbers(onsets)[:, None] + np.array(lags)
    cut = data.take(at, axis=1, mode="clip").astype(float)
    return np.where((at >= 0) & (at < data.shape[1]), cut, np.nan).transpose(1, 0, 2)


def known_mean(values: np.ndarray, axis: int, least: int = 1) -> np.ndarray:
    """NaN, without a warning, where fewer than ``least`` are known."""
    known = np.isfinite(values)
    count, total = known.sum(axis=axis), np.where(known, values, 0).sum(axis=axis)
    return np.divide(total, count, out=np.full(count.shape, np.nan), where=count >= max(least, 1))


def average(trials: ArrayLike, permutations: int = 511) -> Average:
    """Average responses, and test whether any part differs from zero.

    Parameters
    ----------
    trials : array (trials, ..., lags)
        One person's trials, or one response for each person, in any unit. NaN is left out.
    permutations : int
        The most sign flips to use.

    Returns
    -------
    Average
        The ``mean``, its standard ``error`` and the ``count``, each in the shape of one trial; and ``p``, by
        the largest t over sign flips, which is NaN without two trials.
    """
    trials = np.asarray(trials, float)
    if trials.ndim < 2 or not trials.size:
        raise InputError(f"The trials have the shape {trials.shape}. Give (trials, ..., lags).")
    count, mean = np.isfinite(trials).sum(axis=0), known_mean(trials, 0)
    error = np.sqrt(known_mean((trials - mean) ** 2, 0, 2) / np.maximum(count - 1, 1))
    # Where few trials are left, t is so wild that it would drown every other place.
    tested = trials[:, (count >= 2) & (2 * count >= count.max())]
    p = paired_test(tested, permutations).p_corrected if tested.size else np.empty(0)
    return Average(mean, error, count, float(np.nanmin(p)) if np.isfinite(p).any() else np.nan)


def is_clear(people: Sequence[Average]) -> bool:
    """Whether a group has a response; or, among too few for that test, whether anyone has."""
    if len(people) >= FEWEST_PEOPLE:
        # The power of the mean, unlike the largest t, gathers a response that is spread wide.
        means = np.nan_to_num([person.mean.ravel() for person in people])
        signs = sign_flips(len(people), 2000, np.random.default_rng(0)).rows
        powers = np.sum(signs @ (means @ means.T) * signs, axis=1)
        return bool(np.mean(powers >= powers[0]) < 0.05)
    return any(len(people) * person.p < 0.05 for person in people)
