"""Long series made short enough to mail, without closing a gap."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

_GAP_STEPS = 1.5


def thin(x: ArrayLike, *series: ArrayLike, most: int, steady: bool) -> list[np.ndarray]:
    """``x`` and each series, as means of neighbouring points: about ``most``, and up to two for each gap.

    NaN marks a gap; if ``x`` is ``steady``, so does a skipped step. No mean reaches across a gap.
    """
    columns = np.array([np.asarray(each, float) for each in (x, *series)])
    valid = np.flatnonzero(np.isfinite(columns).all(axis=0))
    if len(valid) < 2:
        return list(columns[:, valid])
    breaks = np.diff(valid) > 1
    if steady:
        breaks |= np.diff(columns[0, valid]) > _GAP_STEPS * np.median(np.diff(columns[0]))
    width = math.ceil(columns.shape[1] / most)
    edges = [0, *(np.flatnonzero(breaks) + 1), len(valid)]
    pieces = []
    for start, stop in pairwise(edges):
        firsts = np.arange(0, stop - start, width)
        sums = np.add.reduceat(columns[:, valid[start:stop]], firsts, axis=1)
        pieces += [sums / np.diff(firsts, append=stop - start), np.full((len(columns), 1), np.nan)]
    return list(np.hstack(pieces[:-1]))


def listed(values: ArrayLike, figures: int = 4) -> list[float | None]:
    """For JSON: None for NaN, and no more digits than a chart can show."""
    return [
        float(f"{value:.{figures}g}") if math.isfinite(value) else None
        for value in np.asarray(values, float).tolist()
    ]
