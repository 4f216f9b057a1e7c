"""wPLI and the phase synchrony index, for the people of whom they are asked."""

import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.connectivity import by_region, psi, wpli
from neurochorus.dsp.connectivity.analytic import Analytic
from neurochorus.dsp.connectivity.survey import Links, Survey, survey
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import segment
from neurochorus.dsp.signal import GRID_RATE, STARTING_S, grid_index, main_fault
from neurochorus.service.maps import MapSet, maps_for
from neurochorus.service.measures.base import MIN_GOOD, Montage, Person, Value, by_time, due_times
from neurochorus.service.measures.microstates import MicrostateSettings
from neurochorus.service.protocol import Message
from neurochorus.service.section import Section

KIND = "connectivity"
MOST_CHANNELS = 64
_ENOUGH = 0.6  # of a window, once the ramps around bad samples are taken off
_STALE_S = 3.0
_log = logging.getLogger(__name__)

_BandName = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,19}$")]


class ConnectivitySettings(Section):
    """The ``[connectivity]`` section."""

    enabled: bool = False
    """Measure everyone. Otherwise, only those for whom the operator turns it on."""
    window_s: int = Field(8, ge=4, le=16)
    step_s: int = Field(2, ge=1, le=16)
    bands: dict[_BandName, tuple[float, float]] = Field(dict(BANDS), min_length=1, max_length=8)
    across: tuple[tuple[str, str], ...] | None = Field(None, max_length=12)
    """Pairs of bands for synchrony across frequencies. By default, each band with the next."""

    @model_validator(mode="after")
    def _bands_can_be_measured(self) -> Self:
        for name, (low, high) in self.bands.items():
            if not 1 <= low <= high - 1 <= 44:
                raise ValueError(f"bands.{name}: give [low, high] from 1 to 45 Hz, at least 1 Hz apart")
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
    faults: np.ndarray
    repaired: np.ndarray
    starting: bool
    maps: MapSet | None


class Connectivity:
    """``maps`` gives the room's microstate maps, or None for the default ones."""

    def __init__(
        self,
        settings: ConnectivitySettings,
        microstates: MicrostateSettings,
        maps: Callable[[], MapSet | None],
        background: Executor,
    ) -> None:
        #: If set, it gets adjoining windows, each as a survey or why there is none, and nothing is published.
        self.on_window: Callable[[float, str, Montage, Survey | str], None] | None = None
        self._settings, self._microstates, self._maps = settings, microstates, maps
        self._background = background
        self._chosen: dict[str, bool] = {}
        self._pending: dict[str, list[tuple[float, Future[Value]]]] = {}

    def is_on(self, device_id: str) -> bool:
        return self._chosen.get(device_id, self._settings.enabled)

    def switch(self, device_id: str, on: bool) -> None:
        self._chosen[device_id] = on

    def step(self, people: Sequence[Person]) -> list[Message]:
        if self._settings.enabled or self._chosen:
            for person in people:
                self._offer(person)
        values = []
        for id_ in [id_ for id_, jobs in self._pending.items() if jobs[-1][1].done()]:
            values += [(t, id_, _outcome(job)) for t, job in self._pending.pop(id_)]
        return by_time(KIND, values) if values else []

    def _offer(self, person: Person) -> None:
        settings, busy = self._settings, person.id in self._pending
        for t in due_times(
            person, KIND, settings.window_s if self.on_window else settings.step_s, settings.window_s
        ):
            # Windows that fall due while an earlier one still waits are skipped, so that no backlog grows.
            if busy or not self.is_on(person.id) or t < person.signal.time - _STALE_S:
                continue
            window = self._read(person, t)
            if self.on_window:
                self.on_window(t, person.id, person.montage, self._survey(window))
            else:
                job = self._background.submit(self._value, window)
                self._pending.setdefault(person.id, []).append((t, job))

    def _read(self, person: Person, t: float) -> _Window:
        signal, start = person.signal, t - self._settings.window_s
        span = grid_index(start), grid_index(t)
        samples, faults = (each.copy() for each in signal.grid.read(*span))
        try:
            maps = maps_for(person.montage, self._maps()) if self._microstates.enabled else None
        except InputError:
            maps = None
        repaired = signal.repaired(*span) & (faults == 0)
        return _Window(t, person.montage, samples, faults, repaired, start < signal.began + STARTING_S, maps)

    def _survey(self, window: _Window) -> Survey | str:
        """A repaired channel is a mixture of the others, and would inherit their lags."""
        if not 2 <= len(window.samples) <= MOST_CHANNELS:
            return f"connectivity takes 2 to {MOST_CHANNELS} channels; this headset has {len(window.samples)}"
        measured = (window.repaired.mean(axis=1) <= 1 - MIN_GOOD) & window.samples.any(axis=1)
        good = (window.faults == 0) & ~window.repaired[measured].any(axis=0)
        analytic = Analytic(window.samples, GRID_RATE, good)
        if analytic.counted.mean() < _ENOUGH:
            fault = main_fault(window.faults) if window.faults.any() else "channels keep failing"
            return "starting" if fault == "loss" and window.starting else fault
        if measured.sum() < 2:
            return "fewer than two channels have good signal"
        rng, settings = np.random.default_rng(abs(round(window.t))), self._settings
        return survey(analytic, measured, settings.bands, settings.pairs, self._states(window, analytic), rng)

    def _states(self, window: _Window, analytic: Analytic) -> dict[str, np.ndarray]:
        """Labelled afresh, without delay: the published labels lag the phases that they would select."""
        if (maps := window.maps) is None:
            return {}
        signal = analytic(self._microstates.band).real[
            [window.montage.labels.index(c) for c in maps.channels]
        ]
        data = np.full((len(signal), len(analytic.counted)), np.nan)
        data[:, analytic.counted] = signal - signal.mean(axis=0)
        labels = segment(data, maps.maps, GRID_RATE, self._microstates.smoothing, maps.polarity).labels
        return {letter: labels[analytic.counted] == at for at, letter in enumerate(maps.letters)}

    def _value(self, window: _Window) -> Value:
        found = self._survey(window)
        if isinstance(found, str):
            return _blank(found)
        value: Value = {"channels": list(window.montage.labels), "wpli": {}, "psi": {}, "microstates": {}}
        for links in found.links():
            figures = summarised(links, window.montage)
            if links.microstate:
                value["microstates"].setdefault(links.microstate, {})[links.band] = figures
            else:
                pairs = np.where(np.isnan(links.values), np.array(None), links.values.round(3))
                value[links.measure][links.band] = figures | {"pairs": pairs.tolist()}
        return value


def summarised(links: Links, montage: Montage) -> dict[str, float | None]:
    figures = by_region(links.values, montage.positions) | {"floor": links.floor, "chance": links.chance}
    return {name: None if math.isnan(figure) else round(figure, 4) for name, figure in figures.items()}


def _blank(reason: str) -> Value:
    return {"wpli": None, "psi": None, "reason": reason}


def _outcome(job: Future[Value]) -> Value:
    if error := job.exception():
        _log.error("Connectivity failed", exc_info=error)
        return _blank("it failed; see the log")
    return job.result()


def warm_up() -> None:
    """Compiling at the first request would starve the engine of the interpreter lock."""
    noise = np.random.default_rng(0).standard_normal((2, GRID_RATE))
    for measure in (wpli, psi):
        measure(noise, GRID_RATE, BANDS["alpha"])
    segment(noise, np.array([[1.0, -1.0]]), GRID_RATE)
