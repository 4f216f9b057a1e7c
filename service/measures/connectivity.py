"""wPLI and the phase synchrony index, for the people of whom they are asked."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self, cast

import numpy as np
from pydantic import Field, model_validator

from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.connectivity import by_region, psi, wpli
from neurochorus.dsp.connectivity.analytic import Analytic
from neurochorus.dsp.connectivity.survey import Links as SurveyedLinks
from neurochorus.dsp.connectivity.survey import Survey, survey
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import segment
from neurochorus.dsp.signal import GRID_RATE, grid_index, main_fault
from neurochorus.service.core.formatting import rounded
from neurochorus.service.core.messages import Entry, Message, MessageModel, PersonValue, messages_by_time
from neurochorus.service.core.montage import Montage
from neurochorus.service.core.settings import Settings
from neurochorus.service.measures.base import Measure, Room
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.microstates import Microstates
from neurochorus.service.measures.windows import MIN_GOOD
from neurochorus.service.models.maps import MapSet, maps_for

MOST_CHANNELS = 64
_ENOUGH = 0.6  # of a window, once the ramps around bad samples are taken off
_STALE_S = 3.0
log = logging.getLogger(__name__)

BandName = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,19}$")]


def check_bands(bands: Mapping[str, tuple[float, float]]) -> None:
    for name, (low, high) in bands.items():
        if not 1 <= low <= high - 1 <= 44:
            raise ValueError(f"bands.{name}: give [low, high] from 1 to 45 Hz, at least 1 Hz apart")


class ConnectivitySettings(Settings):
    """wPLI and phase synchrony."""

    enabled: bool = False
    """Measure everyone. Otherwise, only those for whom the operator turns it on."""
    window_s: int = Field(8, ge=4, le=16)
    """Length of a window."""
    step_s: int = Field(2, ge=1, le=16)
    """Time between two windows. `analyze` uses adjoining windows instead."""
    bands: dict[BandName, tuple[float, float]] = Field(dict(BANDS), min_length=1, max_length=8)
    """Edges in Hz, by name: up to 8, such as Comsa's `{theta = [5, 6], alpha = [9.5, 10.5]}`."""
    across: tuple[tuple[str, str], ...] | None = Field(None, max_length=12)
    """Pairs of bands for synchrony across frequencies. By default, each band with the next."""

    @model_validator(mode="after")
    def _bands_can_be_measured(self) -> Self:
        check_bands(self.bands)
        for pair in self.across or ():
            if not set(pair) <= self.bands.keys() or not self._apart(*pair):
                raise ValueError(
                    f"across has {list(pair)}: give two of {', '.join(self.bands)}, the slower first, that "
                    "do not overlap and whose centres are at least 1.5 times apart"
                )
        return self

    def _apart(self, slow: str, fast: str) -> bool:
        low, high = self.bands[slow], self.bands[fast]
        return low[1] <= high[0] and sum(high) >= 1.5 * sum(low)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        neighbours = pairwise(sorted(self.bands, key=self.bands.__getitem__))
        return [pair for pair in (neighbours if self.across is None else self.across) if self._apart(*pair)]


@dataclass(frozen=True)
class _Window:
    """A copy, since it is measured on another thread."""

    t: float
    montage: Montage
    samples: np.ndarray
    good: np.ndarray
    repaired: np.ndarray
    fault: str  # the reason to give if too little of it is good
    maps: MapSet | None


class LinkSummary(MessageModel):
    """Medians over pairs of electrodes; null where the montage has no such pair."""

    all: float | None
    """The median over all pairs of electrodes."""
    anterior: float | None
    """Over pairs in the FC row and forward; null where the montage has none."""
    posterior: float | None
    """Over pairs in the CP row and back."""
    between: float | None
    """Over pairs of an anterior and a posterior electrode."""
    floor: float | None
    """What the medians would be for unrelated channels."""
    chance: float | None
    """The 95 % level of any one unrelated pair."""


class Links(LinkSummary):
    pairs: list[list[float | None]]
    """`channels` x `channels`; null for a repaired channel. Across frequencies, rows are the slower band."""


class _Fields(PersonValue):
    wpli: dict[str, Links] | None
    """By band."""
    psi: dict[str, Links] | None
    """By band, and by two bands as in `theta:alpha`."""
    channels: list[str] | None = None
    """The rows and columns of `pairs`."""
    microstates: dict[str, dict[str, LinkSummary]] | None = None
    """wPLI within each microstate, by letter and band."""


class Connectivity(Measure):
    name, title = "connectivity", "Connectivity"
    description = "How steadily the phases at two electrodes of one head keep in step (wPLI and PSI)."
    settings: ConnectivitySettings
    entry_model = _Fields
    on_request, tabulated = True, False
    on_window: Callable[[float, str, Montage, Survey | str], None] | None = None
    """If set, it gets adjoining windows, each as a survey or why there is none, and nothing is published."""

    @staticmethod
    def warm_up() -> None:
        noise = np.random.default_rng(0).standard_normal((2, GRID_RATE))
        for measure in (wpli, psi):
            measure(noise, GRID_RATE, BANDS["alpha"])
        segment(noise, np.array([[1.0, -1.0]]), GRID_RATE)

    def start(self, room: Room) -> None:
        super().start(room)
        self._microstates = cast(Microstates, room.measures[Microstates.name])
        self._chosen: dict[str, bool] = {}
        self._pending: dict[str, list[tuple[float, Future[Entry]]]] = {}

    def is_on(self, device_id: str) -> bool:
        return self._chosen.get(device_id, self.settings.enabled)

    def switch(self, device_id: str, on: bool) -> None:
        self._chosen[device_id] = on

    def step(self, headsets: Sequence[Headset]) -> list[Message]:
        if self.enabled or self._chosen:
            for headset in headsets:
                self._offer(headset)
        return self.poll(math.inf)

    def poll(self, t: float) -> list[Message]:
        finished = [id_ for id_, jobs in self._pending.items() if jobs[-1][1].done()]
        entries = [(end, id_, _outcome(job)) for id_ in finished for end, job in self._pending.pop(id_)]
        return messages_by_time(self.name, entries)

    def _offer(self, headset: Headset) -> None:
        settings, busy = self.settings, headset.id in self._pending
        for t in headset.due_times(
            self.name, settings.window_s if self.on_window else settings.step_s, settings.window_s
        ):
            # Windows that fall due while an earlier one still waits are skipped, so that no backlog grows.
            if busy or not self.is_on(headset.id) or t < headset.signal.time - _STALE_S:
                continue
            window = self._read(headset, t)
            if self.on_window:
                self.on_window(t, headset.id, headset.montage, self._survey(window))
            else:
                job = self.room.background.submit(self._value, window)
                self._pending.setdefault(headset.id, []).append((t, job))

    def _read(self, headset: Headset, t: float) -> _Window:
        start = t - self.settings.window_s
        samples, faults, repaired = headset.read(grid_index(start), grid_index(t))
        try:
            maps = maps_for(headset.montage, self._microstates.maps) if self._microstates.enabled else None
        except InputError:
            maps = None
        fault = headset.explain(main_fault(faults), start) if faults.any() else "channels keep failing"
        return _Window(t, headset.montage, samples.copy(), faults == 0, repaired & (faults == 0), fault, maps)

    def _survey(self, window: _Window) -> Survey | str:
        """Repaired channels are left out: each is a mixture of the others, and would inherit their lags."""
        if not 2 <= len(window.samples) <= MOST_CHANNELS:
            return f"connectivity takes 2 to {MOST_CHANNELS} channels; this headset has {len(window.samples)}"
        measured = (window.repaired.mean(axis=1) <= 1 - MIN_GOOD) & window.samples.any(axis=1)
        good = window.good & ~window.repaired[measured].any(axis=0)
        analytic = Analytic(window.samples, GRID_RATE, good)
        if analytic.counted.mean() < _ENOUGH:
            return window.fault
        if measured.sum() < 2:
            return "fewer than two channels have good signal"
        rng, settings = np.random.default_rng(abs(round(window.t))), self.settings
        return survey(analytic, measured, settings.bands, settings.pairs, self._states(window, analytic), rng)

    def _states(self, window: _Window, analytic: Analytic) -> dict[str, np.ndarray]:
        """Labelled afresh, without delay: the published labels lag the phases that they would select."""
        if (maps := window.maps) is None:
            return {}
        signal = analytic(self._microstates.settings.band).real[window.montage.picks(maps.channels)]
        data = np.full((len(signal), len(analytic.counted)), np.nan)
        data[:, analytic.counted] = signal - signal.mean(axis=0)
        labels = segment(
            data, maps.maps, GRID_RATE, self._microstates.settings.smoothing, maps.polarity
        ).labels
        return {letter: labels[analytic.counted] == at for at, letter in enumerate(maps.letters)}

    def _value(self, window: _Window) -> Entry:
        found = self._survey(window)
        if isinstance(found, str):
            return _blank(found)
        value: Entry = {"channels": list(window.montage.labels), "wpli": {}, "psi": {}, "microstates": {}}
        for links in found.links():
            figures = summarised(links, window.montage)
            if links.microstate:
                value["microstates"].setdefault(links.microstate, {})[links.band] = figures
            else:
                pairs = np.where(np.isnan(links.values), np.array(None), links.values.round(3))
                value[links.measure][links.band] = figures | {"pairs": pairs.tolist()}
        return value


def summarised(links: SurveyedLinks, montage: Montage) -> dict[str, float | None]:
    figures = by_region(links.values, montage.positions) | {"floor": links.floor, "chance": links.chance}
    return {name: rounded(figure, 4) for name, figure in figures.items()}


def _blank(reason: str) -> Entry:
    return {"wpli": None, "psi": None, "reason": reason}


def _outcome(job: Future[Entry]) -> Entry:
    if error := job.exception():
        log.error("Connectivity failed", exc_info=error)
        return _blank("it failed; see the log")
    return job.result()
