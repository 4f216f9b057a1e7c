"""How people's responses relate to each other."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError

_FEWEST_FOR_OUTLIERS = 5
_OUTLYING = 3.5  # robust standard deviations


@dataclass(frozen=True)
class SubjectSpace:
    points: np.ndarray  # (people, 2)
    similarity: np.ndarray  # (people, people): correlations
    typical: np.ndarray  # (people,): each one's median correlation with the others
    shown: float  # the share of the differences that the two axes hold
    outliers: np.ndarray  # (people,) of bool


def polarities(maps: ArrayLike) -> np.ndarray:
    """The signs that make scalp maps most alike.

    It starts from the leading eigenvector and from each map in turn, and flips one sign at a time while that
    helps. Flip each map's time course with it. Unrelated maps also come out somewhat alike.

    Parameters
    ----------
    maps : array (n, channels)
        At any scale.

    Returns
    -------
    array (n,)
        +1 or -1, and mostly +1.

    References
    ----------
    Bigdely-Shamlo (2014), chapter 3.
    """
    unit = _unit_rows(maps, 1, centred=False)
    cosines = unit @ unit.T
    starts = np.where(np.vstack([np.linalg.eigh(cosines)[1][:, -1], cosines[:64]]) < 0, -1, 1)
    np.fill_diagonal(cosines, 0)
    for signs in starts:
        while (support := signs * (cosines @ signs)).min() < -1e-12:
            signs[support.argmin()] *= -1
    best = max(starts, key=lambda signs: signs @ cosines @ signs)
    return best if best.sum() >= 0 else -best


def subject_space(responses: ArrayLike) -> SubjectSpace:
    """Place people by the correlation of their responses, with classical scaling.

    Among five or more, an outlier is less than half as like the others as is usual, by far more than they
    differ among themselves.

    Parameters
    ----------
    responses : array (people, ...)
        Three people or more, in any unit. Only what is known for everyone counts.

    Returns
    -------
    SubjectSpace
        ``points`` (people, 2); the correlations, ``similarity`` (people, people); each person's median
        correlation, ``typical``, and ``outliers``, both (people,); and the share of the differences that is
        ``shown`` on the two axes.

    References
    ----------
    Bigdely-Shamlo (2014), chapter 7.
    """
    unit = _unit_rows(responses, 3, centred=True)
    n, similarity = len(unit), unit @ unit.T
    centred = unit - unit.mean(axis=0)
    variances, axes = np.linalg.eigh(centred @ centred.T)
    variances, axes = variances.clip(0)[::-1], axes[:, ::-1][:, :2]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])
    pairs = similarity[~np.eye(n, dtype=bool)].reshape(n, n - 1)
    typical = np.median(pairs, axis=1)
    # Single pairs give the spread: that of a few medians is too often near zero.
    usual, spread = np.median(typical), 1.4826 * np.median(np.abs(pairs - np.median(pairs)))
    outliers = (typical < usual - _OUTLYING * spread) & (typical < usual / 2) & (usual > 2 * spread)
    shown = variances[:2].sum() / variances.sum() if variances.any() else 1.0
    points = axes * np.sqrt(variances[:2])
    return SubjectSpace(points, similarity, typical, float(shown), outliers & (n >= _FEWEST_FOR_OUTLIERS))


def _unit_rows(rows: ArrayLike, fewest: int, centred: bool) -> np.ndarray:
    rows = np.asarray(rows, float)
    if rows.ndim < 2 or len(rows) < fewest:
        raise InputError(f"The array has the shape {rows.shape}. Give {fewest} rows or more.")
    rows = rows.reshape(len(rows), -1)
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    if centred and rows.size:
        rows = rows - rows.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    if not sizes.all():
        raise InputError(f"Row {sizes.argmin()} is flat wherever all rows have a value. Leave it out.")
    return rows / sizes
