"""Comsa's summaries of a connectivity matrix."""

import math

import numpy as np

REGIONS = ("all", "anterior", "posterior", "between")

_EDGE = 0.2  # along the nose axis: only the C and T row is neither


def by_region(matrix: np.ndarray, positions: np.ndarray | None) -> dict[str, float]:
    """The median of the known entries of (channels, channels) in each of ``REGIONS``; NaN without one.

    ``positions`` (channels, 3) are unit vectors on the axes nose, left, up. Anterior is the FC row and all
    before it, posterior the CP row and all behind it. Without positions, there is only ``all``.
    """
    nose = np.zeros(len(matrix)) if positions is None else positions[:, 0]
    front, back, known = nose > _EDGE, nose < -_EDGE, np.isfinite(matrix)
    between = np.outer(front, back)
    masks = (True, np.outer(front, front), np.outer(back, back), between | between.T)
    values = (matrix[known & mask] for mask in masks)
    return {
        name: float(np.median(v)) if v.size else math.nan for name, v in zip(REGIONS, values, strict=True)
    }
