"""Band power, the workload index and Comsa's drowsiness ratio."""

import math
from functools import lru_cache

import numpy as np
from pydantic import Field

from neurochorus.dsp.bands import BANDS, BandPower, warm_up
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.measures.base import Montage, Value, WindowMeasure
from neurochorus.service.measures.baseline import Baseline
from neurochorus.service.measures.regions import mostly_repaired, region_picks
from neurochorus.service.section import Section

__all__ = ["QUANTITIES", "Bands", "BandsSettings", "warm_up"]

QUANTITIES = (*BANDS, "workload", "drowsiness")

_EDGES = BANDS | {"drowsy": (5.0, 6.0), "alert": (9.5, 10.5)}
_THETA, _ALPHA, _DROWSY, _ALERT = map(list(_EDGES).index, ("theta", "alpha", "drowsy", "alert"))
_DIGITS = 5
_CLEAR_OF_EYES = 0.7  # along the nose and left axes


class BandsSettings(Section):
    """The ``[bands]`` section."""

    enabled: bool = True
    window_s: float = Field(2.0, ge=1.5, le=10)
    step_s: float = Field(0.1, ge=0.05, le=1, multiple_of=0.05)


class Bands(WindowMeasure):
    def __init__(self, settings: BandsSettings) -> None:
        super().__init__("bands", settings.window_s, settings.step_s)
        self._power = BandPower(list(_EDGES.values()), self.n_samples, GRID_RATE)

    def compute(self, montage: Montage, windows: np.ndarray, repaired: np.ndarray) -> list[Value]:
        power = self._power(windows)
        mean = _over_channels(power)
        frontal, posterior = _workload_picks(montage)
        table = np.empty((len(windows), len(QUANTITIES)))
        table[:, : len(BANDS)] = mean[:, : len(BANDS)]
        with np.errstate(all="ignore"):
            theta, alpha = _over_channels(power[:, frontal]), _over_channels(power[:, posterior])
            table[:, -2] = theta[:, _THETA] / alpha[:, _ALPHA]
            table[:, -1] = mean[:, _DROWSY] / mean[:, _ALERT]
            scale = 10 ** (_DIGITS - 1 - np.floor(np.log10(table)))
            table = np.rint(table * scale) / scale  # NaN for zero and infinity too
        if repaired.any():
            table[mostly_repaired(repaired, frontal) | mostly_repaired(repaired, posterior), -2] = np.nan
        return [self._value(row) for row in table.tolist()]

    def _value(self, row: list[float]) -> Value:
        value: Value = dict(zip(QUANTITIES, row, strict=True))
        if math.isnan(value["drowsiness"]):
            return self.blank("flat")
        if math.isnan(value["workload"]):
            value["workload"] = None
        return value

    def blank(self, reason: str) -> Value:
        return {**dict.fromkeys(QUANTITIES), "reason": reason}

    def relate(self, value: Value, baseline: Baseline, t: float) -> None:
        change: dict[str, float] = {}
        for quantity in QUANTITIES:
            now = value[quantity]
            level = baseline.level(quantity, now, t, self.step_s)
            if level and now:
                change[quantity] = round(1000 * math.log10(now / level)) / 100
        if change:
            value["change"] = dict.fromkeys(QUANTITIES) | change


def _over_channels(power: np.ndarray) -> np.ndarray:
    return power.sum(axis=1) / power.shape[1]


@lru_cache(maxsize=256)
def _workload_picks(montage: Montage) -> tuple[np.ndarray, np.ndarray]:
    """Theta comes from F5 to F6 where the montage allows: the sites around them show mostly the eyes."""
    frontal = region_picks(montage, "frontal")
    if montage.positions is not None:
        clear = frontal[np.abs(montage.positions[frontal, :2]).max(axis=1) < _CLEAR_OF_EYES]
        frontal = clear if clear.size else frontal
    return frontal, region_picks(montage, "posterior")
