"""Tests of ISC time courses, whose neighbouring windows are not independent (Poulsen 2019, appendix A)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.statistics import regroupings, unpaired_test

BLOCK_S = 25
FEWEST_WINDOWS = 40
_SMOOTHING_VARIANCE = 2.5  # in square seconds, for windows of 5 s


@dataclass(frozen=True)
class BlockContrast:
    """NaN where a course has fewer than two blocks."""

    difference: float  # the second course less the first, between the means of their blocks
    p: float  # two-sided
    smallest_p: float  # that so few blocks allow
    blocks: tuple[int, int]


@dataclass(frozen=True)
class SlopeContrast(BlockContrast):
    slopes: tuple[float, float]  # whose difference is tested


@dataclass(frozen=True)
class Association:
    r: float  # after a straight line through time is taken out of both
    chance: float  # the size that r stays within in 95 % of shifts
    p: float  # two-sided
    slope: float  # of ISC on the feature, through the origin
    n: int


def block_permutation(
    first: ArrayLike,
    second: ArrayLike,
    block: int = BLOCK_S,
    overlap: int = 4,
    permutations: int = 5000,
    seed: int = 0,
) -> BlockContrast:
    """Test whether two time courses differ in their mean, by dealing out their blocks anew.

    Parameters
    ----------
    first, second : array (windows,)
        In one unit, of any lengths. NaN is a window without a value.
    block : int
        Windows in a block.
    overlap : int
        So many windows at the end of a block share signal with the next, and are left out. A block needs
        values in half of the rest.
    permutations, seed : int
        The most permutations to use, and the seed of their random choice.

    Returns
    -------
    BlockContrast
        The ``difference``, second less first; a two-sided ``p``; the ``smallest_p`` that so few blocks allow;
        and each course's number of ``blocks``. NaN where a course has fewer than two.

    References
    ----------
    Poulsen (2019), appendix A.
    """
    a, b = (_block_means(_checked(course), block, overlap) for course in (first, second))
    if min(len(a), len(b)) < 2:
        return BlockContrast(math.nan, math.nan, math.nan, (len(a), len(b)))
    tested = unpaired_test(np.r_[a, b][:, None], np.arange(len(a) + len(b)) >= len(a), permutations, seed)
    difference, p = float(b.mean() - a.mean()), float(tested.p[0])
    return BlockContrast(difference, p, tested.arrangements.smallest_p, (len(a), len(b)))


def slope_permutation(
    first: ArrayLike,
    second: ArrayLike,
    block: int = BLOCK_S,
    overlap: int = 4,
    permutations: int = 5000,
    seed: int = 0,
) -> SlopeContrast:
    """Test whether ISC follows a feature more steeply in one condition, by dealing out their blocks anew.

    The slope goes through the origin, so ISC that is merely higher also makes it steeper.

    Parameters
    ----------
    first, second : array (2, windows)
        A condition's ISC, and the feature in one unit for both. NaN is a window without a value.
    block, overlap, permutations, seed : int
        As for ``block_permutation``.

    Returns
    -------
    SlopeContrast
        Both ``slopes``, in ISC for each unit of the feature; and the fields of ``block_permutation``, for
        their ``difference``. A block in which the feature is zero throughout does not count.

    References
    ----------
    Poulsen (2019), section 2.3.3 and appendix A.
    """
    products = []
    for condition in (np.asarray(first, float), np.asarray(second, float)):
        if condition.ndim != 2 or len(condition) != 2:
            raise InputError(f"A condition has the shape {condition.shape}. Give ISC and a feature as rows.")
        isc, feature = np.where(np.isfinite(condition).all(axis=0), condition, np.nan)
        means = np.column_stack([_block_means(each * feature, block, overlap) for each in (isc, feature)])
        products.append(means[means[:, 1] > 0])
    blocks, both = (len(products[0]), len(products[1])), np.vstack(products)
    if min(blocks) < 2:
        return SlopeContrast(math.nan, math.nan, math.nan, blocks, (math.nan, math.nan))
    dealt = regroupings(np.arange(len(both)) >= blocks[0], permutations, np.random.default_rng(seed))
    a, b = (np.divide(*(members @ both).T) for members in (~dealt.rows, dealt.rows))
    p = np.mean(np.abs(b - a) >= np.abs(b - a)[0] * (1 - 1e-9))
    return SlopeContrast(float(b[0] - a[0]), float(p), dealt.smallest_p, blocks, (float(a[0]), float(b[0])))


def in_windows(seconds: ArrayLike, ends: ArrayLike, window_s: float = 5.0) -> np.ndarray:
    """A feature, with one value for each second from 0, smoothed about the middle of each ISC window.

    NaN for a window that reaches beyond the feature, or where most of it is unknown.
    """
    values, ends = _checked(seconds), np.asarray(ends, float)
    at = np.floor(ends - window_s / 2).astype(int)[:, None] + np.arange(
        -2 * int(window_s), 2 * int(window_s) + 1
    )
    variance = _SMOOTHING_VARIANCE * (window_s / 5) ** 2
    weights = np.exp(-((at + 0.5 - ends[:, None] + window_s / 2) ** 2) / (2 * variance))
    near = np.r_[values, np.nan][np.where((at >= 0) & (at < len(values)), at, -1)]
    known = (weights * np.isfinite(near)).sum(axis=1)
    usable = (2 * known > weights.sum(axis=1)) & (ends >= window_s) & (ends <= len(values))
    return np.divide(np.nansum(weights * near, axis=1), known, out=np.full(len(ends), np.nan), where=usable)


def association(course: ArrayLike, feature: ArrayLike) -> Association:
    """Test whether a time course of ISC follows a feature of the stimulus.

    The feature is turned in a circle by every number of windows, which keeps how slowly both change.

    Parameters
    ----------
    course, feature : array (windows,)
        A value in any unit, or NaN, for each of the same evenly spaced windows. 40 must have both.

    Returns
    -------
    Association
        The correlation ``r`` after a straight line through time is taken out of both; ``chance``, the size
        that it stays within in 95 % of shifts; a two-sided ``p``; the ``slope`` of ISC on the feature,
        through the origin; and ``n`` windows.

    References
    ----------
    Poulsen (2019), appendix A.
    """
    course, feature = _checked(course), _checked(feature)
    if course.shape != feature.shape:
        raise InputError(f"There are {len(course)} windows and {len(feature)} values. Give one for each.")
    known = np.isfinite(course) & np.isfinite(feature)
    if (n := int(known.sum())) < FEWEST_WINDOWS:
        raise InputError(f"ISC and the feature have {n} windows in common; the test needs {FEWEST_WINDOWS}.")
    x, y = (_detrended(np.flatnonzero(known), each[known]) for each in (course, feature))
    turned = np.fft.irfft(np.fft.rfft(x) * np.fft.rfft(y).conj(), n)
    sizes = np.abs(turned)
    slope = course[known] @ feature[known] / (feature[known] @ feature[known])
    chance, p = np.sort(sizes)[-math.ceil(0.05 * n)], np.mean(sizes >= sizes[0] - 1e-9)
    return Association(float(turned[0]), float(chance), float(p), float(slope), n)


def _checked(course: ArrayLike) -> np.ndarray:
    values = np.asarray(course, float)
    if values.ndim != 1:
        raise InputError(f"A time course has the shape {values.shape}. Give one value for each window.")
    return values


def _block_means(course: np.ndarray, block: int, overlap: int) -> np.ndarray:
    if not 0 <= overlap < block:
        raise InputError(f"block is {block} and overlap is {overlap}. Give a block longer than the overlap.")
    kept = block - overlap
    blocks = np.pad(course, (0, -len(course) % block), constant_values=np.nan).reshape(-1, block)[:, :kept]
    return np.nanmean(blocks[2 * np.isfinite(blocks).sum(axis=1) >= kept], axis=1)


def _detrended(t: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At unit length. Two things that merely drift would otherwise pass for related."""
    t, rest = t - t.mean(), values - values.mean()
    rest = rest - t * (t @ rest) / (t @ t)
    if np.linalg.norm(rest) <= 1e-9 * np.linalg.norm(values):
        raise InputError(
            "The feature, or ISC, is constant or a straight line, so there is nothing to follow."
        )
    return rest / np.linalg.norm(rest)
