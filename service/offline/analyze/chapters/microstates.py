"""Microstate maps, and each person's statistics and transitions over the whole recording."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from neurochorus.dashboard.report import Section
from neurochorus.dsp.microstates import Statistics
from neurochorus.dsp.microstates.statistics import summarise
from neurochorus.service.core.formatting import significant
from neurochorus.service.core.messages import Entry, Message
from neurochorus.service.core.montage import Montage
from neurochorus.service.measures.base import Measure
from neurochorus.service.measures.microstates import STEP_S, describe_maps
from neurochorus.service.models.maps import read_maps
from neurochorus.service.offline.analyze.chapter import Run
from neurochorus.service.offline.analyze.chapters.measure import MeasureChapter, row_starts
from neurochorus.service.offline.analyze.chapters.microstate_section import microstate_blocks
from neurochorus.service.offline.csv_files import as_cell
from neurochorus.service.offline.microstates.tables import STATISTICS, write_statistics

_DIGITS = 5
_LEAST_S = 2.0


@dataclass
class _Labels:
    """One person's letters: a byte a sample."""

    letters: bytearray = field(default_factory=bytearray)
    t: float = -math.inf
    rate: float | None = None
    timed: int = 0  # how many of the letters ``seconds`` covers; a headset's rate can change
    seconds: float = 0.0
    sums: defaultdict[str, np.ndarray] = field(default_factory=lambda: defaultdict(lambda: np.zeros(4)))

    def add(self, t: float, value: Entry) -> None:
        if t - self.t > 1.5 * STEP_S:
            self.letters += b"-"
        self.t = t
        self.letters += value["labels"].encode()
        if recent := value.get("statistics"):
            for letter, share in value["coverage"].items():
                self.sums[letter] += (share * (recent["gfp"][letter] or 0), share, recent["gev"][letter], 1)

    def set_rate(self, rate: float | None) -> None:
        self.rate = rate or self.rate
        if self.rate:
            self.seconds += (len(self.letters) - self.timed) / self.rate
            self.timed = len(self.letters)

    def statistics(self, letters: str) -> Statistics | None:
        """GFP and GEV are means of the live 5 s figures, since letters alone do not give them."""
        self.set_rate(None)
        numbers = np.full(256, -1, np.int8)
        numbers[list(letters.encode())] = range(len(letters))
        labels = numbers[np.frombuffer(self.letters, np.uint8)]
        if not self.seconds or (labels >= 0).mean() * self.seconds < _LEAST_S:
            return None
        unknown = np.zeros(len(labels))
        found = summarise(labels, unknown, unknown, len(letters), len(labels) / self.seconds)
        gfp, weight, gev, windows = np.array([self.sums[letter] for letter in letters]).T
        with np.errstate(invalid="ignore"):
            return replace(found, gfp=gfp / weight, gev=gev / windows)


class MicrostatesChapter(MeasureChapter):
    """``maps`` is the live engine's description; without one, the maps are those of the settings."""

    tables = ("microstate_statistics", "microstate_transitions")

    def __init__(self, measure: Measure, maps: dict[str, Any] | None) -> None:
        super().__init__(measure)
        self.kinds = (measure.name, "status")
        self._maps, self._since = maps, (maps or {}).get("since") or -math.inf
        self._labels: defaultdict[str, _Labels] = defaultdict(_Labels)

    def begin(self, run: Run) -> None:
        self._letters = (self._maps or _maps_of_settings(run, {}))["letters"]
        coverage = [f"coverage_{letter}" for letter in self._letters]
        self._writer = run.tables.writer(self.people_table, ("t", "device", "labels", *coverage))

    def add(self, run: Run, t: float, message: Message) -> None:
        if message["kind"] == "status":
            for device, status in message["devices"].items():
                self._labels[device].set_rate(status["rate"])
            return
        starts, rows = row_starts(t, message["devices"]), []
        for at, (device, entry) in enumerate(message["devices"].items()):
            labels = entry["labels"]
            starts[at] += f"{labels if labels.isalpha() else as_cell(labels) if labels.strip('-') else ''},"
            rows.append(list(map((entry["coverage"] or {}).get, self._letters)))
            if message["t"] > self._since:
                self._labels[device].add(message["t"], entry)
        self._writer.add_numbers(starts, rows)

    def finish(self, run: Run) -> Section:
        maps = run.summary["microstates"] = self._describe(run)
        letters = maps["letters"]
        found = {id_: each for id_ in run.names if (each := self._labels[id_].statistics(letters))}
        maps["devices"] = {id_: _by_letter(each, letters) for id_, each in found.items()}
        write_statistics(run.folder, found, letters, "microstate_", _DIGITS)
        if not found:
            return self.without_values(run)
        return Section(self.measure.title, microstate_blocks(run, self.measure.description, maps, found))

    def method(self, run: Run) -> str:
        settings, maps = run.settings.microstates, run.summary["microstates"]
        return (
            "For microstates, each sample at the headset's own rate was referred to the average, filtered "
            f"to {settings.band[0]:g}-{settings.band[1]:g} Hz and given the nearest of "
            f"{len(maps['letters'])} maps, with windowed smoothing of {settings.smoothing_ms:g} ms to either "
            f"side and rejection of runs under {settings.min_segment_ms:g} ms. No transition was counted "
            "across a gap. Variance explained is the mean over windows of 5 s."
        ) * bool(maps["devices"])

    def _describe(self, run: Run) -> dict[str, Any]:
        if self._maps is None or (self._maps["source"] == "default" and not run.settings.microstates.maps):
            # The engine describes the montages of those still in the room; this gives everyone's.
            maps = _maps_of_settings(run, run.summary["devices"])
        else:
            maps = {key: value for key, value in self._maps.items() if key not in ("fit", "since")}
        if self._since > run.origin:
            late = (
                f"The maps changed after {self._since - run.origin:.0f} s. Earlier labels are left out here."
            )
            maps["notes"] = [*maps["notes"], late]
        return maps


def _maps_of_settings(run: Run, devices: Mapping[str, Entry]) -> dict[str, Any]:
    settings = run.settings.microstates
    worn = {id_: Montage.of(device["channels"]) for id_, device in devices.items() if device["named"]}
    maps = describe_maps(settings, read_maps(settings.maps) if settings.maps else None, worn)
    return maps | {"montages": [montage for montage in maps["montages"] if montage["maps"]]}


def _by_letter(found: Statistics, letters: str) -> dict[str, dict[str, float | None]]:
    return {
        name: {
            letter: significant(x, _DIGITS) for letter, x in zip(letters, getattr(found, name), strict=True)
        }
        for name in STATISTICS
    }
