"""Tests in which the person is the unit: permutation p values, effect sizes and the area under the ROC curve.

Arrays are people x features, with NaN where a person lacks a feature. The correction for many features is
the maximum statistic (Nichols and Holmes 2002).
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

_BATCH = 2000
_TIE = 1e-9
_ROUNDING = 1e-12  # of a sum of squares


@dataclass(frozen=True)
class Arrangements:
    """Ways to deal the conditions to people, one a row. The first is the one observed."""

    rows: np.ndarray
    exact: bool  # every possible one, rather than a random sample
    smallest_p: float


@dataclass(frozen=True)
class Tested:
    """Two-sided, by feature. NaN for one that is constant or has fewer than two people a side."""

    t: np.ndarray
    p: np.ndarray
    p_corrected: np.ndarray
    arrangements: Arrangements


@dataclass(frozen=True)
class Effect:
    """A mean difference and Cohen's d, each with its 95 % interval under normal theory."""

    difference: float = math.nan
    low: float = math.nan
    high: float = math.nan
    d: float = math.nan
    d_low: float = math.nan
    d_high: float = math.nan


def sign_flips(n_people: int, most: int, rng: np.random.Generator) -> Arrangements:
    """Rows of 1 and -1. Flipping everyone changes no two-sided statistic, so half of all rows are enough."""
    total = 2 ** (n_people - 1)
    if total <= most + 1:
        return Arrangements(1.0 - 2 * (np.arange(total)[:, None] >> np.arange(n_people) & 1), True, 1 / total)
    rows = rng.choice([1.0, -1.0], (most + 1, n_people))
    rows[0] = 1
    return Arrangements(rows, False, 1 / (most + 1))


def regroupings(chosen: np.ndarray, most: int, rng: np.random.Generator) -> Arrangements:
    """Rows of booleans, each with as many true as ``chosen``."""
    n, k = len(chosen), int(chosen.sum())
    if (total := math.comb(n, k)) > most + 1:
        rows = rng.permuted(np.tile(chosen, (most + 1, 1)), axis=1)
        rows[0] = chosen
        return Arrangements(rows, False, 1 / (most + 1))
    rows = np.zeros((total, n), bool)
    for row, picks in zip(rows, itertools.combinations(np.argsort(~chosen, kind="stable"), k), strict=True):
        row[list(picks)] = True
    return Arrangements(rows, True, (2 if 2 * k == n else 1) / total)


def paired_test(differences: np.ndarray, permutations: int = 10_000, seed: int = 0) -> Tested:
    """Student's t of each person's differences against zero. One sign flips all features of a person."""
    n = np.isfinite(differences).sum(axis=0)
    values = np.where(np.isfinite(differences), differences, 0.0)
    squares = (values**2).sum(axis=0)

    def t_of(signs: np.ndarray) -> np.ndarray:
        mean = signs @ values / n
        return np.where(n > 1, mean / np.sqrt(_scatter(squares, mean, n) / (n - 1) / n), np.nan)

    return _test(t_of, n - 1, sign_flips(len(values), permutations, np.random.default_rng(seed)))


def unpaired_test(
    values: np.ndarray, chosen: np.ndarray, permutations: int = 10_000, seed: int = 0
) -> Tested:
    """Welch's t of the ``chosen`` people less the others."""
    known = np.isfinite(values)
    anchor = values[known.argmax(axis=0), np.arange(values.shape[1])]  # so that a constant is exactly zero
    centred = np.where(known, values - anchor, 0.0)

    def mean_and_error(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = members @ known
        mean = members @ centred / n
        return mean, np.where(n > 1, _scatter(members @ centred**2, mean, n) / (n - 1) / n, np.nan)

    def t_of(groups: np.ndarray) -> np.ndarray:
        (mean, error), (other, other_error) = mean_and_error(1.0 * groups), mean_and_error(1.0 - groups)
        return (mean - other) / np.sqrt(error + other_error)

    arrangements = regroupings(np.asarray(chosen, bool), permutations, np.random.default_rng(seed))
    return _test(t_of, known.sum(axis=0) - 2, arrangements)


def _scatter(squares: np.ndarray, mean: np.ndarray, n: np.ndarray) -> np.ndarray:
    scatter = squares - n * mean**2
    return np.where(scatter > _ROUNDING * squares, scatter, 0.0)


def _test(t_of: Callable[[np.ndarray], np.ndarray], df: np.ndarray, arrangements: Arrangements) -> Tested:
    def tail(t: np.ndarray) -> np.ndarray:
        # Unlike t itself, its tail area means the same for features that few and many people have.
        return np.nan_to_num(special.stdtr(np.maximum(df, 1), -np.abs(t)), nan=0.5)

    rows = arrangements.rows
    with np.errstate(divide="ignore", invalid="ignore"):
        t = t_of(rows[:1])[0]
        observed, tested = tail(t) * (1 + _TIE), ~np.isnan(t)
        counts = np.ones((2, len(t)))
        for start in range(1, len(rows), _BATCH):
            tails = tail(t_of(rows[start : start + _BATCH]))
            counts[0] += (tails <= observed).sum(axis=0)
            counts[1] += (tails.min(axis=1, keepdims=True, initial=0.5) <= observed).sum(axis=0)
    p, p_corrected = np.where(tested, counts / len(rows), np.nan)
    return Tested(t, p, p_corrected, arrangements)


def paired_effect(differences: np.ndarray) -> Effect:
    """For one feature. Its d is the mean difference over the differences' standard deviation."""
    values = differences[np.isfinite(differences)]
    if (n := len(values)) < 2:
        return Effect()
    spread = float(values.std(ddof=1))
    return _effect(float(values.mean()), spread / math.sqrt(n), n - 1, spread, n, n - 1)


def unpaired_effect(values: np.ndarray, reference: np.ndarray) -> Effect:
    """For one feature: ``values`` less ``reference``, with Welch's interval. Its d uses the pooled spread."""
    groups = [group[np.isfinite(group)] for group in (values, reference)]
    n = np.array([len(group) for group in groups])
    if n.min() < 2:
        return Effect()
    variances = np.array([group.var(ddof=1) for group in groups])
    errors, df = variances / n, int(n.sum() - 2)
    welch_df = errors.sum() ** 2 / (errors**2 / (n - 1)).sum() if errors.any() else df
    spread = math.sqrt(variances @ (n - 1) / df)
    difference = float(groups[0].mean() - groups[1].mean())
    return _effect(difference, math.sqrt(errors.sum()), welch_df, spread, n.prod() / n.sum(), df)


def _effect(difference: float, error: float, df: float, spread: float, n: float, spread_df: int) -> Effect:
    reach = float(special.stdtrit(df, 0.975)) * error
    if spread <= 1e-6 * abs(difference):
        return Effect(difference, difference - reach, difference + reach)
    d, root = difference / spread, math.sqrt(n)
    d_low, d_high = (float(special.nctdtrinc(spread_df, tail, d * root)) / root for tail in (0.975, 0.025))
    return Effect(difference, difference - reach, difference + reach, d, d_low, d_high)


def pseudo_values(each: np.ndarray, group_size: int) -> np.ndarray:
    """Jackknife pseudo-values for a mean over pairs, from each person's mean with the others in their group.

    Each pair counts for two people, so their own values vary too little to be tested as independent.
    """
    mean = np.nanmean(each)
    return mean + 2 * (group_size - 1) / (group_size - 2) * (each - mean)


def auc(scores: np.ndarray, positive: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The chance that a positive example scores above a negative one; a tie is half. NaN without both."""
    weights = np.ones(len(scores)) if weights is None else weights
    ranks = np.unique(scores, return_inverse=True)[1]
    hits, misses = (np.bincount(ranks, weights * side) for side in (positive, ~positive))
    pairs = hits.sum() * misses.sum()
    return float(hits @ (misses.cumsum() - misses / 2) / pairs) if pairs else math.nan
