"""Comsa's summaries of a connectivity matrix."""

import math

import numpy as np

REGIONS = ("all", "anterior", "posterior", "between")

_EDGE = 0.2  # along the nose axis: only the C and T row is neither


def by_region(matrix: np.ndarray, positions: np.ndarray | None) -> dict[str, float]:
    """Summarise a connectivity matrix by region of the head.

    Anterior is the FC row and all before it, posterior the CP row and all behind it.

    Parameters
    ----------
    matrix : array (channels, channels)
        A value for each pair, or NaN.
    positions : array (channels, 3) or None
        Unit vectors on the axes nose, left, up. Without them, only ``all`` has a value.

    Returns
    -------
    dict of str to float
        The median of the known entries among ``all`` pairs, the ``anterior`` and ``posterior`` ones, and
        those ``between`` the two. NaN without one.

    References
    ----------
    Comsa et al. (2018).
    """
    nose = np.zeros(len(matrix)) if positions is None else positions[:, 0]
    front, back, known = nose > _EDGE, nose < -_EDGE, np.isfinite(matrix)
    between = np.outer(front, back)
    masks = (True, np.outer(front, front), np.outer(back, back), between | between.T)
    values = (matrix[known & mask] for mask in masks)
    return {
        name: float(np.median(v)) if v.size else math.nan for name, v in zip(REGIONS, values, strict=True)
    }
