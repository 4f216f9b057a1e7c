"""Microstates: a letter for each of a headset's own samples, and statistics of the last 5 s."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from neurochorus.dsp.bundles import Bundle
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import Labeller, Smoothing
from neurochorus.dsp.microstates.maps import CANONICAL_LETTERS
from neurochorus.dsp.microstates.room import Labelled, Step, label_all, warm_up
from neurochorus.dsp.microstates.streaming import BAND, WINDOW_S, bundle_for, delay_s
from neurochorus.dsp.signal import GRID_RATE, Conditioner, grid_index, main_fault
from neurochorus.service.core.formatting import grouped
from neurochorus.service.core.messages import Entry, Message, MessageModel, PersonValue, messages_by_time
from neurochorus.service.core.montage import Montage
from neurochorus.service.core.settings import Settings
from neurochorus.service.measures.base import Measure, Quantity, Room
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.map_fit import RoomFit
from neurochorus.service.models.maps import (
    MapSet,
    map_cautions,
    maps_for,
    maps_from_document,
    maps_to_document,
    read_maps,
    why_unlabelled,
)

STEP_S = 0.1
# Coverage needs this much labelled signal, and labels for half of the window so far.
LEAST_S = 1.0


class MicrostateSettings(Settings):
    """Microstate maps and labelling."""

    enabled: bool = True
    """Whether it is measured."""
    maps: Path | None = None
    """A maps file to use in place of the default maps."""
    band: tuple[float, float] = BAND
    """Edges of the band-pass, from 0.5 to 45 Hz. `[1, 30]` is also usual."""
    smoothing_ms: float = Field(27.0, ge=0, le=100)
    """How far windowed smoothing looks to either side; 0 turns it off."""
    smoothing_penalty: float = Field(5.0, ge=0, le=100)
    """How strongly smoothing favours the neighbours' label: the lambda of Poulsen et al. (2018), for their
    three samples a side. It is spread over the window, so its total is the same at any rate.
    """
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
class _Labelling:
    """One person's labelling, for one set of maps and since their last long gap."""

    maps: MapSet | None  # the room's, when this began
    resumed: float
    cursor: int  # the next own sample to label
    labeller: Bundle[Any] | None = None
    reason: str = "starting"


class MicrostateStatistics(MessageModel):
    """Over the last 5 s, by letter."""

    duration_ms: dict[str, float | None]
    """Mean length of a run."""
    occurrence: dict[str, float]
    """Runs a second."""
    gfp: dict[str, float | None]
    """Mean global field power, the standard deviation over channels, in microvolts."""
    gev: dict[str, float]
    """The share of all variance that the class explains."""
    transitions: dict[str, dict[str, float | None]]
    """Observed less expected share of all transitions, from one letter to another."""


_STATISTICS = tuple(MicrostateStatistics.model_fields)


class _Fields(PersonValue):
    labels: str
    """One letter for each new sample, `-` for none."""
    coverage: dict[str, float] | None
    """Each letter's share of the labelled samples of the last 5 s. It needs 1 s of labels, and labels for
    half of the window.
    """
    statistics: MicrostateStatistics | None = None
    """Once a second."""


def _is_labelled(entry: Entry) -> bool:
    # Statistics span 5 s, so they outlast the signal; the newest labels do not.
    return entry.get("coverage") is not None and not entry.get("labels", "").endswith("-")


class _Coverage(Quantity):
    def read(self, entry: Entry) -> float | None:
        return entry["coverage"].get(self.field) if _is_labelled(entry) else None


class _Duration(Quantity):
    def read(self, entry: Entry) -> float | None:
        statistics = entry.get("statistics")
        return statistics["duration_ms"].get(self.field) if statistics and _is_labelled(entry) else None

    def is_due(self, entry: Entry) -> bool:
        return bool(entry.get("statistics")) or not _is_labelled(entry)


class Microstates(Measure):
    name, title = "microstates", "Microstates"
    description = (
        "The pattern of voltage over the head holds still for about a tenth of a second, then changes. "
        "Each moment gets the letter of the map that it is most like, whichever its sign."
    )
    settings: MicrostateSettings
    other_quantities = "coverage:A or duration:A, with a microstate's letter"
    main_field = "coverage"
    entry_model = _Fields
    thinned = True
    warm_up = staticmethod(warm_up)

    @classmethod
    def find_quantity(cls, name: str) -> Quantity | None:
        if not (match := re.fullmatch(r"(coverage|duration):([A-Z])", name)):
            return None
        title = f"{match[1].capitalize()} of microstate {match[2]}"
        if match[1] == "coverage":
            return _Coverage(name, title, field=match[2], limits=(0.0, 1.0), spread=0.04, kind=cls.name)
        return _Duration(name, title, "ms", field=match[2], spread=0.7, logarithmic=True, kind=cls.name)

    @classmethod
    def channels(cls, entry: Entry, before: Sequence[str]) -> Entry:
        coverage = entry["coverage"] or dict.fromkeys(channel[-1] for channel in before[1:])
        latest = entry["labels"][-1:]
        state = {"state": ord(latest) - ord("A") if latest in coverage else None} if coverage else {}
        return state | {f"coverage_{letter}": coverage[letter] for letter in sorted(coverage)}

    def start(self, room: Room) -> None:
        super().start(room)
        self._fit: RoomFit | None = None
        self.maps = read_maps(self.settings.maps) if self.settings.maps else None  # None for the default ones
        self._source = "file" if self.maps else "default"

    def step(self, headsets: Sequence[Headset]) -> list[Message]:
        due, steps = [], []
        for headset in headsets:
            if times := headset.due_times(self.name, STEP_S):
                labelling, ring = self._labelling(headset), headset.own
                for t in times:
                    # The grid's last sample before t makes t due, so every own sample up to it is here.
                    until = (grid_index(t) - 1) / GRID_RATE + 1e-6
                    steps.append(Step(ring, labelling.labeller, labelling.cursor, until, t.is_integer()))
                    due.append((t, headset, labelling))
        letters = self.maps.letters if self.maps else CANONICAL_LETTERS
        entries = self._entries(due, label_all(steps, len(letters)), letters) if due else ()
        messages = messages_by_time(self.name, entries)
        self._follow_fit()
        return messages

    def fit(self, n_states: int = 4, duration_s: float = 60.0) -> None:
        """Fit maps to the next ``duration_s`` of the room's signal. Until then the present ones stay."""
        if not self.settings.enabled:
            raise InputError(
                "Microstates are turned off. Set `enabled = true` under [microstates] to fit maps."
            )
        able = [headset for headset in self.room.headsets() if not why_unlabelled(headset.montage, None)]
        self._fit = RoomFit(able, n_states, duration_s, self.settings.band)

    def load(self, document: dict[str, Any]) -> None:
        """Use the maps of a maps file, unless they suit none of the headsets that have labels now."""
        maps = maps_from_document(document)
        able = {
            headset.montage for headset in self.room.headsets() if not why_unlabelled(headset.montage, None)
        }
        reasons = [why_unlabelled(montage, maps) for montage in able]
        if reasons and all(reasons):
            raise InputError(f"These maps suit no headset in the room: {min(reasons)}.")
        self.maps, self._source, self._fit = maps, "file", None

    def use_default(self) -> None:
        self.maps, self._source, self._fit = None, "default", None

    def export(self) -> dict[str, Any]:
        self._follow_fit()
        if self.maps is None:
            raise InputError("The default maps are in use, and they need no file. Fit or load maps first.")
        return maps_to_document(self.maps)

    def describe(self) -> dict[str, Any]:
        self._follow_fit()
        if self._fit:
            self._fit.give_up_without(self.room.headsets())
        montages = {headset.id: headset.montage for headset in self.room.headsets()}
        idle = {"state": "idle", "progress": None, "n_states": None, "reason": None}
        fit = self._fit.describe() if self._fit else idle
        return describe_maps(self.settings, self.maps, montages) | {"source": self._source, "fit": fit}

    def _follow_fit(self) -> None:
        if self._fit:
            self._fit.advance(self.room.background)
            if self._fit.state == "done":
                self.maps, self._source = self._fit.result, "fitted"

    def _entries(
        self, due: list[tuple[float, Headset, _Labelling]], found: Labelled, letters: str
    ) -> Iterator[tuple[float, str, Entry]]:
        totals = found.counts.sum(axis=1)
        shares = (np.rint(found.counts / np.maximum(totals, 1)[:, None] * 10_000) / 10_000).tolist()
        statistics = _statistics(found, letters)
        for (t, headset, labelling), labels, stop, seen, labelled, share in zip(
            due, found.letters, found.stops, found.seen, totals.tolist(), shares, strict=True
        ):
            if self._fit and self._fit.state == "collecting":
                samples, faults = headset.own.read(labelling.cursor, stop)
                self._fit.offer(headset, samples, faults == 0)
            labelling.cursor, rate = stop, headset.signal.rate
            entry: Entry = {"labels": labels, "coverage": dict(zip(letters, share, strict=False))}
            if t.is_integer():
                entry["statistics"] = next(statistics)
            if labelled < LEAST_S * rate or (2 * labelled < seen and 2 * labelled < WINDOW_S * rate):
                entry = {"labels": labels, "coverage": None, "reason": _why_so_few(headset, labelling, seen)}
            yield t, headset.id, entry

    def _labelling(self, headset: Headset) -> _Labelling:
        """The headset's labelling, begun afresh after a long gap, skipped samples or a change of maps."""
        signal, labelling = headset.signal, headset.state.get(self.name)
        oldest = max(signal.own.end - signal.own.length, 0)
        if labelling is None or labelling.resumed != signal.resumed or labelling.cursor < oldest:
            cursor = _first_after(signal, oldest, math.nextafter(signal.resumed, -math.inf))
        elif labelling.maps is not self.maps:
            cursor = labelling.cursor
        else:
            return labelling
        labelling = headset.state[self.name] = _Labelling(self.maps, signal.resumed, cursor)
        try:
            used, settings = maps_for(headset.montage, self.maps), self.settings
            labeller = Labeller(
                used.maps, used.letters, signal.rate, settings.band, settings.smoothing, used.polarity
            )
            labelling.labeller = bundle_for(labeller, headset.montage.picks(used.channels))
        except InputError as error:
            labelling.reason = str(error)
        return labelling


def describe_maps(
    settings: MicrostateSettings, maps: MapSet | None, worn: Mapping[str, Montage]
) -> dict[str, Any]:
    """The maps as they fall on each montage. ``worn`` is by device id."""
    montages: list[dict[str, Any]] = []
    for montage, ids in grouped(worn, worn.__getitem__).items():
        nothing = {"channels": list(montage.labels)} | dict.fromkeys(("maps", "separability", "canonical"))
        reason = why_unlabelled(montage, maps) or None
        montages.append(
            {"devices": ids, **(nothing if reason else maps_for(montage, maps).describe()), "reason": reason}
        )
    return {
        "source": "file" if maps else "default",
        "letters": maps.letters if maps else CANONICAL_LETTERS,
        "delay_ms": round(1000 * delay_s(settings.smoothing)),
        "band": list(settings.band),
        "origin": maps.origin.model_dump(mode="json") if maps and maps.origin else None,
        "notes": map_cautions(maps, settings.band, [each["channels"] for each in montages if each["maps"]]),
        "montages": montages,
    }


def _first_after(signal: Conditioner, start: int, time: float) -> int:
    """The index of the first own sample from ``start`` on that was taken after ``time``."""
    return start + int(signal.own_times(start, signal.own.end).searchsorted(time, "right"))


def _why_so_few(headset: Headset, labelling: _Labelling, seen: int) -> str:
    """The commonest fault of the last 2 s; the gate's first moments, which count as loss, are none."""
    recent = round(2 * headset.signal.rate)
    if seen >= recent:
        _, faults = headset.own.read(labelling.cursor - recent, labelling.cursor)
        if faults.any():
            labelling.reason = main_fault(faults)
    return labelling.reason


def _statistics(found: Labelled, letters: str) -> Iterator[dict[str, Any]]:
    """Of each step that was summed up."""
    by_class = _rounded(found.by_class[:, [0, 1, 3, 4]], np.array([[10], [1000], [1000], [10_000]]))
    by_pair = _rounded(found.by_pair[:, 1] - found.by_pair[:, 2], 10_000)
    for rows, excesses in zip(by_class, by_pair, strict=True):
        values = [dict(zip(letters, row, strict=False)) for row in (*rows, *excesses)]
        transitions = dict(zip(letters, values[len(rows) :], strict=False))
        for letter in letters:
            del transitions[letter][letter]
        yield dict(zip(_STATISTICS, [*values[: len(rows)], transitions], strict=True))


def _rounded(values: np.ndarray, steps: np.ndarray | int) -> list[Any]:
    """To one part in ``steps``, with None for NaN."""
    return np.where(np.isfinite(values), np.rint(values * steps) / steps + 0.0, np.array(None)).tolist()
