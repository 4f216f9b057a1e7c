"""The features of 5 s windows. Training and the live measure both get them from here.

None depends on the amplifier's gain. A change to any of them needs a new version of the model file.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.bands import BANDS, BandPower
from neurochorus.dsp.complexity import lzc
from neurochorus.dsp.microstates import BandPass, Smoothing, segment
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.maps import MapSet
from neurochorus.service.measures.base import Montage
from neurochorus.service.measures.regions import mostly_repaired, region_picks
from neurochorus.service.study.coupling import Coupling

Group = Literal["bands", "lzc", "wpli", "microstates"]

WINDOW_S = 5.0
WINDOW = round(WINDOW_S * GRID_RATE)
MICROSTATE_BAND = (2.0, 20.0)
_SMOOTHING = Smoothing(window_ms=27.0, penalty=5.0, min_segment_ms=30.0)
_EDGES = [*BANDS.values(), (5.0, 6.0), (9.5, 10.5)]
_THETA, _ALPHA = map(list(BANDS).index, ("theta", "alpha"))


class Features:
    """Windows are (n, channels, ``WINDOW``) on the common grid. A row with NaN has no features."""

    def __init__(self, channels: Sequence[str], groups: Sequence[Group]) -> None:
        self.channels, self.groups = tuple(channels), tuple(groups)
        montage = Montage(self.channels, positions(channels))
        self._regions = {
            "frontal": region_picks(montage, "frontal"),
            "posterior": region_picks(montage, "posterior"),
        }
        if not all(picks.size for picks in self._regions.values()):
            self._regions = {"all": np.arange(len(channels))}
        self._power = BandPower(_EDGES, WINDOW, GRID_RATE)
        self._coupling = Coupling(montage, ("theta", "alpha")) if "wpli" in groups else None

    def names(self, maps: MapSet | None) -> list[str]:
        names = []
        if "bands" in self.groups:
            names += [f"{band}_{region}" for region in self._regions for band in BANDS]
            names += ["workload"] * (len(self._regions) == 2) + ["drowsiness"]
        names += ["lzc"] * ("lzc" in self.groups)
        names += self._coupling.names if self._coupling else []
        letters = maps.letters if maps else ""
        return names + [f"{name}_{letter}" for name in ("duration", "coverage", "gev") for letter in letters]

    def __call__(self, windows: np.ndarray, repaired: np.ndarray, maps: MapSet | None) -> np.ndarray:
        """All of them: (n, features)."""
        unfitted = self.unfitted(windows, repaired)
        return np.hstack([unfitted, of_microstates(band_passed(windows), maps)]) if maps else unfitted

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
        table[~np.isfinite(table) | self.made_up(repaired)[:, None]] = np.nan
        return table

    def made_up(self, repaired: np.ndarray) -> np.ndarray:
        """For each window, whether most of a region is predicted from other electrodes."""
        return np.any([mostly_repaired(repaired, picks) for picks in self._regions.values()], axis=0)

    def band_ratio(self, windows: np.ndarray) -> np.ndarray:
        """Comsa's baseline, in dB: power at 5-6 Hz over power at 9.5-10.5 Hz."""
        power = self._power(windows).mean(axis=1)
        return _decibels(power[:, -2], power[:, -1])

    def _of_bands(self, windows: np.ndarray) -> list[np.ndarray]:
        power = self._power(windows)[:, :, : len(BANDS)]
        means = [power[:, picks].mean(axis=1) for picks in self._regions.values()]
        shares = [_decibels(mean, mean.sum(axis=1, keepdims=True)) for mean in means]
        workload = [_decibels(means[0][:, _THETA], means[1][:, _ALPHA])] if len(means) == 2 else []
        return [*shares, *workload, self.band_ratio(windows)]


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


def _decibels(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(above / below)
