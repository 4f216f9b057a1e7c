"""Band power, the workload index and Comsa's drowsiness ratio."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from pydantic import Field

from neurochorus.dsp.artifacts import TENSION_HZ, without_blinks
from neurochorus.dsp.bands import BANDS, warm_up
from neurochorus.service.core.messages import Entry, PersonValue
from neurochorus.service.core.montage import Montage, mostly_repaired
from neurochorus.service.core.settings import Settings
from neurochorus.service.measures.base import Quantity
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.windows import WindowMeasure
from neurochorus.service.models.rhythms import band_power, drowsiness, over_channels, workload, workload_sites

_DIGITS = 5
_in_decibels = partial(Quantity, logarithmic=True, change_unit="dB", feels_tension=False)
_TREND_S = 3.0
_RISEN_DB, _SLOWED_DB = 2.0, 1.5


class BandsSettings(Settings):
    """Band power, workload and drowsiness."""

    enabled: bool = True
    """Whether it is measured."""
    window_s: float = Field(2.0, ge=1.5, le=10)
    """Length of a window."""
    step_s: float = Field(0.1, ge=0.05, le=1, multiple_of=0.05)
    """Time between two windows."""


class _BandRatio(Quantity):
    """Its name is that of two bands, as in ``theta/beta``."""

    def read(self, entry: Entry) -> float | None:
        above, below = map(entry.get, self.name.split("/"))
        return above / below if above and below else None

    def change(self, entry: Entry) -> float | None:
        above, below = map((entry.get("change") or {}).get, self.name.split("/"))
        return None if above is None or below is None else above - below


class _Fields(PersonValue):
    blink: bool = False
    """Whether a blink was taken out of this window."""


@dataclass(slots=True)
class BandsHistory:
    """Of one headset: how many windows had a blink, and the smoothed changes in dB that tell drowsiness."""

    windows: int = 0
    blinks: int = 0
    drowsiness: float = 0.0
    slowing: float = 0.0

    def could_be_effort(self, change: Entry, pace: float) -> bool:
        """Effort raises the drowsiness ratio too: it lowers alpha, and raises theta at the front.

        So a rise counts only if theta has risen over the whole head, and more than beta has.
        """
        rise, theta, beta, alpha, load = map(change.get, ("drowsiness", "theta", "beta", "alpha", "workload"))
        if rise is None or theta is None or beta is None:
            return False
        more_in_front = 0.0 if alpha is None or load is None else load + alpha - theta
        self.drowsiness += pace * (rise - self.drowsiness)
        self.slowing += pace * (theta - max(beta, 0.0) - more_in_front - self.slowing)
        return self.drowsiness > _RISEN_DB and self.slowing < _SLOWED_DB


@lru_cache(maxsize=256)
def why_no_workload(montage: Montage) -> str | None:
    if montage.positions is None:
        return "the workload index needs electrode names: name the channels"
    lacking = [
        name for name, sites in zip(("front", "back"), workload_sites(montage), strict=True) if not sites.size
    ]
    if not lacking:
        return None
    return f"the workload index needs an electrode at the {lacking[0]} of the head: calibrate a model instead"


class Bands(WindowMeasure):
    name, title = "bands", "Rhythms (band power)"
    description = (
        "How strong the slow and fast rhythms are. Alpha usually grows when the eyes close or the mind "
        "rests. Eye movements add to delta, and steadily tense muscles to beta and gamma."
    )
    settings: BandsSettings
    quantities = (
        *(
            _in_decibels(
                band,
                f"{band.capitalize()} power",
                "uV^2",
                f"Power at {low}-{high} Hz, averaged over channels",
                spread=1.5,
                feels_tension=high > TENSION_HZ,
            )
            for band, (low, high) in BANDS.items()
        ),
        _in_decibels(
            "workload", "Workload", "", "Frontal theta over posterior alpha", spread=2.0, pages=("workload",)
        ),
        _in_decibels(
            "drowsiness",
            "Drowsiness",
            "",
            "Power at 5-6 Hz over power at 9.5-10.5 Hz",
            spread=3.0,
            pages=("workload",),
        ),
    )
    entry_model = _Fields
    other_quantities = "a ratio of two bands, such as theta/beta"
    warm_up = staticmethod(warm_up)

    def __init__(self, settings: BandsSettings) -> None:
        super().__init__(settings)
        self._power = band_power(self.n_samples)
        self._fields = [each.field for each in self.quantities]

    @classmethod
    def find_quantity(cls, name: str) -> Quantity | None:
        above, _, below = name.partition("/")
        if above in BANDS and below in BANDS and above != below:
            title = f"{above.capitalize()} over {below}"
            fast = max(BANDS[above] + BANDS[below]) > TENSION_HZ
            return _BandRatio(
                name, title, spread=2.0, logarithmic=True, change_unit="dB", feels_tension=fast, kind=cls.name
            )
        return super().find_quantity(name)

    def method(self) -> str:
        edges = ", ".join(f"{name} {low}-{high}" for name, (low, high) in BANDS.items())
        return (
            f"Band power ({edges} Hz) came from Hann periodograms of {self.window_s:g} s every "
            f"{self.step_s:g} s, averaged over channels."
        ) + " Blinks were taken out of each window first." * self.removes_blinks

    def compute(self, montage: Montage, windows: np.ndarray, repaired: np.ndarray) -> list[Entry]:
        windows, blinks = without_blinks(windows, montage.positions if self.removes_blinks else None)
        power, (frontal, posterior) = self._power(windows), workload_sites(montage)
        table = np.empty((len(windows), len(self.quantities)))
        with np.errstate(all="ignore"):
            table[:, : len(BANDS)] = over_channels(power)[:, : len(BANDS)]
            table[:, -2], table[:, -1] = workload(power, frontal, posterior), drowsiness(power)
            scale = 10 ** (_DIGITS - 1 - np.floor(np.log10(table)))
            table = np.rint(table * scale) / scale  # NaN for zero and infinity too
        if repaired.any():
            table[mostly_repaired(repaired, frontal) | mostly_repaired(repaired, posterior), -2] = np.nan
        entries = [self._entry(row) for row in table.tolist()]
        for at in blinks.nonzero()[0].tolist():
            entries[at]["blink"] = True
        return entries

    def complete(self, entry: Entry, headset: Headset, t: float) -> None:
        super().complete(entry, headset, t)
        history = headset.state.get(self.name) or headset.state.setdefault(self.name, BandsHistory())
        history.windows += 1
        history.blinks += "blink" in entry
        if (change := entry.get("change")) and headset.cleaner:
            pace = headset.step_of(self.name, self.step_s) / _TREND_S
            if history.could_be_effort(change, pace):
                change["drowsiness"] = None

    def _entry(self, row: list[float]) -> Entry:
        entry: Entry = dict(zip(self._fields, row, strict=True))
        if math.isnan(entry["drowsiness"]):
            return self.blank("flat")
        if math.isnan(entry["workload"]):
            entry["workload"] = None
        return entry
