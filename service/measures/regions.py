"""Which channels count as frontal and as posterior, and when too few of them are really measured."""

from typing import Literal

import numpy as np

from neurochorus.service.measures.base import Montage

Region = Literal["frontal", "posterior"]

_EDGE = 0.5  # along the nose axis: between the FC and F rows, and between the CP and P rows


def region_picks(montage: Montage, region: Region) -> np.ndarray:
    """Indices of the F row and all before it, or the P row and all behind it; none for unnamed channels."""
    if montage.positions is None:
        return np.zeros(0, np.int64)
    nose = montage.positions[:, 0]
    return np.flatnonzero(nose > _EDGE if region == "frontal" else nose < -_EDGE)


def mostly_repaired(repaired: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """For each row of (windows, channels), whether over half of ``picks`` are predicted from other sites."""
    return 2 * repaired[:, picks].sum(axis=1) > len(picks)
