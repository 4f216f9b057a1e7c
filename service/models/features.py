"""The features of 5 s windows. Training and the live measure both get them from here.

None depends on the amplifier's gain. A change to any of them needs a new version of the model file.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.complexity import lzc
from neurochorus.dsp.microstates import BandPass, Smoothing, segment
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.montage import Montage, mostly_repaired
from neurochorus.service.models.coupling import Coupling
from neurochorus.service.models.maps import MapSet
from neurochorus.service.models.rhythms import band_power, drowsiness, over_channels, workload, workload_sites

Group = Literal["bands", "lzc", "wpli", "microstates"]

WINDOW_S = 5.0
WINDOW = round(WINDOW_S * GRID_RATE)
MICROSTATE_BAND = (2.0, 20.0)
_SMOOTHING = Smoothing(window_ms=27.0, penalty=5.0, min_segment_ms=30.0)


class Features:
    """Windows are (n, channels, ``WINDOW``) on the common grid. A row with NaN has no features."""

    def __init__(self, channels: Sequence[str], groups: Sequence[Group], version: int) -> None:
        self.channels, self.groups, self.version = tuple(channels), tuple(groups), version
        montage = Montage(self.channels, positions(channels))
        frontal, posterior = montage.region("frontal"), montage.region("posterior")
        self._regions = {"all": np.arange(len(channels))}
        self._workload_sites = None
        if frontal.size and posterior.size:
            self._regions = {"frontal": frontal, "posterior": posterior}
            # Models of version 1 learnt a workload whose theta came from the whole frontal region.
            self._workload_sites = (frontal, posterior) if version == 1 else workload_sites(montage)
        self._power = band_power(WINDOW)
        self._coupling = Coupling(montage, ("theta", "alpha")) if "wpli" in groups else None

    def names(self, maps: MapSet | None) -> list[str]:
        names = []
        if "bands" in self.groups:
            names += [f"{band}_{region}" for region in self._regions for band in BANDS]
            names += ["workload"] * bool(self._workload_sites) + ["drowsiness"]
        names += ["lzc"] * ("lzc" in self.groups)
        names += self._coupling.names if self._coupling else []
        letters = maps.letters if maps else ""
        return names + [f"{name}_{letter}" for name in ("duration", "coverage", "gev") for letter in letters]

    def __call__(self, windows: np.ndarray, repaired: np.ndarray, maps: MapSet | None) -> np.ndarray:
        """All of them: (n, features)."""
        table = self.unfitted(windows, repaired)
        if maps:
            table = np.hstack([table, of_microstates(band_passed(windows), maps)])
        table[self.mostly_predicted(repaired)] = np.nan
        return table

    def unfitted(self, windows: np.ndarray, repaired: np.ndarray) -> np.ndarray:
        """Those that need no maps, and so are the same in every fold."""
        columns = [np.empty((len(windows), 0))]
        if "bands" in self.groups:
            columns += self._of_bands(windows)
        if "lzc" in self.groups:
            columns.append(lzc(windows))
        if self._coupling:
            columns.append(self._coupling(windows, repaired))
        table = np.column_stack(columns)
        table[~np.isfinite(table)] = np.nan
        return table

    def mostly_predicted(self, repaired: np.ndarray) -> np.ndarray:
        """For each window, whether most of a region is predicted from other electrodes."""
        regions = [*self._regions.values(), *(self._workload_sites or ())]
        return np.any([mostly_repaired(repaired, picks) for picks in regions], axis=0)

    @np.errstate(divide="ignore", invalid="ignore")
    def _of_bands(self, windows: np.ndarray) -> list[np.ndarray]:
        power = self._power(windows)
        means = [over_channels(power[:, picks, : len(BANDS)]) for picks in self._regions.values()]
        ratios = [mean / mean.sum(axis=1, keepdims=True) for mean in means]
        ratios += [workload(power, *self._workload_sites)] if self._workload_sites else []
        return [10 * np.log10(ratio) for ratio in (*ratios, drowsiness(power))]


def band_passed(windows: np.ndarray) -> np.ndarray:
    """For microstates. Each window is filtered by itself, so its first quarter of a second is NaN."""
    good = np.ones(WINDOW, bool)
    filtered = [BandPass(len(window), GRID_RATE, MICROSTATE_BAND).process(window, good) for window in windows]
    return np.array(filtered, np.float32)


def of_microstates(filtered: np.ndarray, maps: MapSet) -> np.ndarray:
    """Duration, coverage and explained variance of each class. One that never occurs lasts 0 ms."""
    rows = []
    for window in filtered:
        found = segment(window, maps.maps, GRID_RATE, _SMOOTHING).statistics
        duration = np.where(np.isnan(found.duration_ms), 1000 * WINDOW_S * found.coverage, found.duration_ms)
        rows.append(np.concatenate([duration, found.coverage, found.gev]))
    return np.array(rows)
