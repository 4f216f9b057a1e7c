"""Tests in which the person is the unit: permutation p values, effect sizes and the area under the ROC curve.

Arrays are people x features, with NaN where a person lacks a feature. The correction for many features is
the maximum statistic (Nichols and Holmes 2002).
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from neurochorus.dsp.errors import InputError

_BATCH = 2000
_TIE = 1e-9
_ROUNDING = 1e-12  # of a sum of squares
_INTERACTION = np.array([1, -1, -1, 1])
_DESIGNS = (  # for each group of people, which of the four cells they are in
    ("within", [[1, 1, 1, 1]]),
    ("mixed", [[1, 1, 0, 0], [0, 0, 1, 1]]),
    ("mixed", [[1, 0, 1, 0], [0, 1, 0, 1]]),
    ("between", np.eye(4)),
)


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


@dataclass(frozen=True)
class InteractionResult(Tested):
    design: str
    n: np.ndarray  # by feature
    effects: list[Effect]
    left_out: np.ndarray  # by person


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
    mean_and_error = _group_means(values)

    def t_of(groups: np.ndarray) -> np.ndarray:
        (mean, error), (other, other_error) = mean_and_error(1.0 * groups), mean_and_error(1.0 - groups)
        return (mean - other) / np.sqrt(error + other_error)

    arrangements = regroupings(np.asarray(chosen, bool), permutations, np.random.default_rng(seed))
    return _test(t_of, np.isfinite(values).sum(axis=0) - 2, arrangements)


def _group_means(values: np.ndarray) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """From rows of 1 for a group's members, its mean less a constant, and that mean's squared error."""
    known = np.isfinite(values)
    anchor = values[known.argmax(axis=0), np.arange(values.shape[1])]  # so that a constant is exactly zero
    centred = np.where(known, values - anchor, 0.0)

    def mean_and_error(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = members @ known
        mean = members @ centred / n
        return mean, np.where(n > 1, _scatter(members @ centred**2, mean, n) / (n - 1) / n, np.nan)

    return mean_and_error


def interaction_test(cells: ArrayLike, permutations: int = 10_000, seed: int = 0) -> InteractionResult:
    """Test a difference of differences between two factors, each within or between people.

    The design is the one that most people fit. Within people, signs are flipped; in a mixed design, people
    change groups; between people, they change cells, less both factors' own effects.

    Parameters
    ----------
    cells : array (people, 2, 2, features)
        In any unit. NaN where a person was not in a cell, or lacks a feature.
    permutations, seed : int
        The most permutations to use, and the seed of their random choice.

    Returns
    -------
    InteractionResult
        The ``design``: ``within``, ``mixed`` or ``between``. By feature: ``t``, a two-sided ``p``,
        ``p_corrected`` for all features, the ``n`` people counted, and ``effects``, each with a
        ``difference`` from ``low`` to ``high``. By person, who was ``left_out``.

    References
    ----------
    Witon (2019), sections 5.3.4 and 6.4.
    """
    cells = np.asarray(cells, float)
    if cells.ndim != 4 or cells.shape[1:3] != (2, 2):
        raise InputError(f"The cells have the shape {cells.shape}. Give (people, 2, 2, features).")
    cells = cells.reshape(len(cells), 4, -1)
    present = np.isfinite(cells).any(axis=2)
    fitting = [(name, (present[:, None] == np.array(groups)).all(axis=2)) for name, groups in _DESIGNS]
    if not (possible := [each for each in fitting if each[1].sum(axis=0).min() >= 2]):
        raise InputError("It takes two people in each cell, each in all four, in two or in one of them.")
    design, members = max(possible, key=lambda each: each[1].sum())
    counted = members.any(axis=1)
    scores = np.where(present[..., None], cells * _INTERACTION[:, None], 0).sum(axis=1)[counted]
    group = members[counted].argmax(axis=1)
    if design == "within":
        tested, effects = paired_test(scores, permutations, seed), list(map(paired_effect, scores.T))
    else:
        # The interaction is the sum of the groups' mean scores.
        effects = [_sum_effect([each[group == at] for at in np.unique(group)]) for each in scores.T]
        if design == "mixed":
            tested = unpaired_test(scores * (2 * group - 1)[:, None], group == 1, permutations, seed)
        else:
            tested = _between_test(scores * _INTERACTION[group, None], group, permutations, seed)
    n, left_out = np.isfinite(scores).sum(axis=0), present.any(axis=1) & ~counted
    return InteractionResult(**vars(tested), design=design, n=n, effects=effects, left_out=left_out)


def _between_test(values: np.ndarray, cell: np.ndarray, permutations: int, seed: int) -> Tested:
    """The residuals of the two main effects are permuted, so that a large one cannot hide an interaction."""
    known, members = np.isfinite(values), 1.0 * (cell == np.arange(4)[:, None])
    means = members @ np.where(known, values, 0) / np.maximum(members @ known, 1)
    additive = means - np.outer(_INTERACTION, _INTERACTION @ means) / 4
    residuals = values - additive[cell]
    mean_and_error = _group_means(np.where(np.abs(residuals) <= _TIE * np.abs(values), 0, residuals))

    def t_of(cells: np.ndarray) -> np.ndarray:
        mean, error = np.swapaxes([mean_and_error(1.0 * (cells == at)) for at in range(4)], 0, 1)
        return np.tensordot(_INTERACTION, mean, 1) / np.sqrt(error.sum(axis=0))

    rows = np.random.default_rng(seed).permuted(np.tile(cell, (permutations + 1, 1)), axis=1)
    rows[0] = cell
    return _test(t_of, known.sum(axis=0) - 4, Arrangements(rows, False, 1 / len(rows)))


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
    return _sum_effect([values, -reference])


def _sum_effect(groups: list[np.ndarray]) -> Effect:
    """Of the sum of independent groups' means."""
    groups = [group[np.isfinite(group)] for group in groups]
    n = np.array([len(group) for group in groups])
    if n.min() < 2:
        return Effect()
    variances = np.array([group.var(ddof=1) for group in groups])
    errors, df = variances / n, int(n.sum() - len(n))
    welch_df = errors.sum() ** 2 / (errors**2 / (n - 1)).sum() if errors.any() else df
    spread = math.sqrt(variances @ (n - 1) / df)
    difference = float(sum(group.mean() for group in groups))
    return _effect(difference, math.sqrt(errors.sum()), welch_df, spread, 1 / (1 / n).sum(), df)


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
