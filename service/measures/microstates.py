"""Microstates: a letter for each of a headset's own samples, and statistics of the last 5 s."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import Labeller, Smoothing, warm_up
from neurochorus.dsp.microstates.maps import CANONICAL_LETTERS
from neurochorus.dsp.microstates.streaming import BAND, WINDOW_S, delay_s
from neurochorus.dsp.signal import GRID_RATE, Conditioner, grid_index, main_fault
from neurochorus.service.maps import (
    MapSet,
    RoomFit,
    cautions,
    from_document,
    maps_for,
    obstacle,
    read_maps,
    to_document,
)
from neurochorus.service.measures.base import Montage, Person, Value, by_time, due_times
from neurochorus.service.protocol import Message
from neurochorus.service.section import Section

__all__ = ["MicrostateSettings", "Microstates", "warm_up"]

KIND = "microstates"
STEP_S = 0.1
# Coverage needs this much labelled signal, and labels for half of the window so far.
_LEAST_S = 1.0


class MicrostateSettings(Section):
    enabled: bool = True
    maps: Path | None = None
    """A maps file to use in place of the default maps."""
    band: tuple[float, float] = BAND
    """In Hz."""
    smoothing_ms: float = Field(27.0, ge=0, le=100)
    """How far windowed smoothing looks to either side; 0 turns it off."""
    smoothing_penalty: float = Field(5.0, ge=0, le=100)
    min_segment_ms: float = Field(30.0, ge=0, le=200)
    """Shorter runs are rejected; 0 keeps them."""

    @field_validator("band")
    @classmethod
    def _within_the_signal(cls, band: tuple[float, float]) -> tuple[float, float]:
        if not (band[0] >= 0.5 and band[0] + 2 <= band[1] <= 45):
            raise ValueError("give [low, high] from 0.5 to 45 Hz, at least 2 Hz apart, such as [2, 20]")
        return band

    @property
    def smoothing(self) -> Smoothing:
        return Smoothing(self.smoothing_ms, self.smoothing_penalty, self.min_segment_ms)


@dataclass(slots=True)
class _Track:
    """One person's labelling, for one set of maps and since their last long gap."""

    maps: MapSet | None  # the room's, when this began
    resumed: float
    cursor: int  # the next own sample to label
    labeller: Labeller | None = None
    picks: np.ndarray | None = None  # None for every channel
    reason: str = "starting"


class Microstates:
    """``people`` gives those now in the room. Maps are fitted on ``background``."""

    def __init__(
        self, settings: MicrostateSettings, background: Executor, people: Callable[[], Iterable[Person]]
    ) -> None:
        self._settings, self._background, self._people = settings, background, people
        self._fit: RoomFit | None = None
        self._maps = read_maps(settings.maps) if settings.maps else None
        self._source = "file" if self._maps else "default"

    def step(self, people: Sequence[Person]) -> list[Message]:
        values = [
            (t, person.id, self._label(person, t))
            for person in people
            for t in due_times(person, KIND, STEP_S)
        ]
        self._follow_fit()
        return by_time(KIND, values) if values else []

    def fit(self, n_states: int = 4, duration_s: float = 60.0) -> None:
        """Fit maps to the next ``duration_s`` of the room's signal. Until then the present ones stay."""
        if not self._settings.enabled:
            raise InputError(
                "Microstates are turned off. Set `enabled = true` under [microstates] to fit maps."
            )
        able = [person for person in self._people() if not obstacle(person.montage, None)]
        self._fit = RoomFit(able, n_states, duration_s, self._settings.band)

    def load(self, document: dict[str, Any]) -> None:
        """Use the maps of a maps file, unless they suit none of the headsets that have labels now."""
        maps = from_document(document)
        able = {person.montage for person in self._people() if not obstacle(person.montage, None)}
        obstacles = [obstacle(montage, maps) for montage in able]
        if obstacles and all(obstacles):
            raise InputError(f"These maps suit no headset in the room: {min(obstacles)}.")
        self._maps, self._source, self._fit = maps, "file", None

    @property
    def maps(self) -> MapSet | None:
        """The room's; None for the default ones."""
        return self._maps

    def use_default(self) -> None:
        self._maps, self._source, self._fit = None, "default", None

    def export(self) -> dict[str, Any]:
        self._follow_fit()
        if self._maps is None:
            raise InputError("The default maps are in use, and they need no file. Fit or load maps first.")
        return to_document(self._maps)

    def describe(self) -> dict[str, Any]:
        self._follow_fit()
        if self._fit:
            self._fit.give_up_without(self._people())
        wearers: dict[Montage, list[str]] = {}
        for person in self._people():
            wearers.setdefault(person.montage, []).append(person.id)
        montages = [{"devices": ids} | self._describe_on(montage) for montage, ids in wearers.items()]
        origin = self._maps.origin if self._maps else None
        used = [montage["channels"] for montage in montages if montage["maps"]]
        idle = {"state": "idle", "progress": None, "n_states": None, "reason": None}
        return {
            "source": self._source,
            "letters": self._maps.letters if self._maps else CANONICAL_LETTERS,
            "delay_ms": round(1000 * delay_s(self._settings.smoothing)),
            "band": list(self._settings.band),
            "origin": origin.model_dump(mode="json") if origin else None,
            "notes": cautions(self._maps, self._settings.band, used),
            "montages": montages,
            "fit": self._fit.describe() if self._fit else idle,
        }

    def _describe_on(self, montage: Montage) -> dict[str, Any]:
        if reason := obstacle(montage, self._maps):
            nothing = dict.fromkeys(("maps", "separability", "canonical"))
            return {"channels": list(montage.labels), **nothing, "reason": reason}
        return maps_for(montage, self._maps).describe() | {"reason": None}

    def _follow_fit(self) -> None:
        if self._fit:
            self._fit.advance(self._background)
            if self._fit.state == "done":
                self._maps, self._source = self._fit.result, "fitted"

    def _label(self, person: Person, t: float) -> Value:
        signal, track = person.signal, self._track(person)
        # The grid's last sample before t is what makes t due, so every own sample up to it is here.
        stop = _first_after(signal, track.cursor, (grid_index(t) - 1) / GRID_RATE + 1e-6)
        samples, faults = signal.own.read(track.cursor, stop)
        track.cursor, good = stop, faults == 0
        if self._fit and self._fit.state == "collecting":
            self._fit.offer(person, samples, good)
        labeller = track.labeller
        if labeller is None:
            return {"labels": "-" * len(good), "coverage": None, "reason": track.reason}
        labels = labeller.process(samples if track.picks is None else samples[track.picks], good)
        counts = labeller.counts.tolist()[:-1]
        labelled, rate = sum(counts), signal.rate
        if labelled < _LEAST_S * rate or 2 * labelled < min(labeller.n_seen, WINDOW_S * rate):
            return {"labels": labels, "coverage": None, "reason": _why_so_few(signal, track, labeller)}
        coverage = _by_letter(labeller.letters, [n / labelled for n in counts])
        if t.is_integer():
            return {"labels": labels, "coverage": coverage, "statistics": _statistics(labeller)}
        return {"labels": labels, "coverage": coverage}

    def _track(self, person: Person) -> _Track:
        """The person's track, begun afresh after a long gap, skipped samples or a change of maps."""
        signal, track = person.signal, person.state.get(KIND)
        oldest = max(signal.own.end - signal.own.length, 0)
        if track is None or track.resumed != signal.resumed or track.cursor < oldest:
            cursor = _first_after(signal, oldest, math.nextafter(signal.resumed, -math.inf))
        elif track.maps is not self._maps:
            cursor = track.cursor
        else:
            return track
        track = person.state[KIND] = _Track(self._maps, signal.resumed, cursor)
        try:
            used, settings = maps_for(person.montage, self._maps), self._settings
            track.labeller = Labeller(
                used.maps, used.letters, signal.rate, settings.band, settings.smoothing, used.polarity
            )
        except InputError as error:
            track.reason = str(error)
        else:
            if used.channels != person.montage.labels:
                track.picks = np.array([person.montage.labels.index(label) for label in used.channels])
        return track


def _first_after(signal: Conditioner, start: int, time: float) -> int:
    """The index of the first own sample from ``start`` on that was taken after ``time``."""
    return start + int(signal.own_times(start, signal.own.end).searchsorted(time, "right"))


def _why_so_few(signal: Conditioner, track: _Track, labeller: Labeller) -> str:
    """The commonest fault of the last 2 s; the gate's first moments, which count as loss, are none."""
    recent = round(2 * signal.rate)
    if labeller.n_seen >= recent:
        _, faults = signal.own.read(track.cursor - recent, track.cursor)
        if faults.any():
            track.reason = main_fault(faults)
    return track.reason


def _statistics(labeller: Labeller) -> dict[str, Any]:
    found, letters = labeller.statistics(), labeller.letters
    transitions = {}
    for letter, excess in zip(letters, (found.observed - found.expected).tolist(), strict=True):
        transitions[letter] = _by_letter(letters, excess)
        del transitions[letter][letter]
    return {
        "duration_ms": _by_letter(letters, found.duration_ms.tolist(), 10),
        "occurrence": _by_letter(letters, found.occurrence.tolist(), 1000),
        "gfp": _by_letter(letters, found.gfp.tolist(), 1000),
        "gev": _by_letter(letters, found.gev.tolist()),
        "transitions": transitions,
    }


def _by_letter(letters: str, values: list[float], steps: int = 10_000) -> dict[str, float | None]:
    """Rounded to one part in ``steps``, which is several times quicker than to a number of digits."""
    return {
        letter: round(value * steps) / steps if math.isfinite(value) else None
        for letter, value in zip(letters, values, strict=True)
    }
