"""wPLI of a window as a few numbers: Comsa's medians within and between anterior and posterior sites."""

import math
from collections.abc import Sequence

import numpy as np

from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.connectivity import by_region, wpli
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.montage import Montage


class Coupling:
    """Unrelated channels give more wPLI in shorter windows, so compare only windows of one length."""

    def __init__(self, montage: Montage, bands: Sequence[str]) -> None:
        n = len(montage.labels)
        if n < 2:
            raise InputError("wPLI needs two channels, and there is one. Leave --wpli out.")
        self._positions, self._bands = montage.positions, bands
        found = by_region(np.where(np.eye(n), np.nan, 1), montage.positions)
        self._regions = [name for name in ("anterior", "posterior", "between") if not math.isnan(found[name])]
        self._regions = self._regions or ["all"]
        self.columns = [(band, region) for band in bands for region in self._regions]
        self.names = [f"wpli_{band}_{region}" for band, region in self.columns]

    def __call__(self, windows: np.ndarray, repaired: np.ndarray) -> np.ndarray:
        """(windows, columns). A repaired channel only repeats its neighbours, so its pairs do not count."""
        rows = []
        for window, made_up in zip(windows, repaired, strict=True):
            for band in self._bands:
                matrix = wpli(window, GRID_RATE, BANDS[band])
                matrix[made_up] = matrix[:, made_up] = np.nan
                medians = by_region(matrix, self._positions)
                rows.append([medians[region] for region in self._regions])
        return np.reshape(rows, (len(windows), len(self.columns)))
