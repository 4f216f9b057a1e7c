"""Microstate maps, and each person's statistics and transitions over the whole recording."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any

import numpy as np

from neurochorus.dashboard.report import Section
from neurochorus.drivers.electrodes import in_fixed_order, positions
from neurochorus.dsp.microstates import Statistics
from neurochorus.dsp.microstates.maps import CANONICAL_LETTERS
from neurochorus.dsp.microstates.statistics import summarise
from neurochorus.dsp.microstates.streaming import delay_s
from neurochorus.service.analysis.chapter import Chapter, Run
from neurochorus.service.analysis.chapters.microstate_section import section
from neurochorus.service.analysis.sheets import write_sheet
from neurochorus.service.engine import EngineSettings
from neurochorus.service.maps import cautions, maps_for, obstacle, read_maps
from neurochorus.service.measures.base import Montage, Value
from neurochorus.service.measures.microstates import STEP_S
from neurochorus.service.protocol import Message

_STATISTICS = ("duration_ms", "occurrence", "coverage", "gfp", "gev")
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

    def add(self, t: float, value: Value) -> None:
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


class Microstates(Chapter):
    """``maps`` is the live engine's description; without one, the maps are those of the settings."""

    tables = ("microstate_statistics", "microstate_transitions")

    def __init__(self, maps: dict[str, Any] | None) -> None:
        self._maps, self._since = maps, (maps or {}).get("since") or -math.inf
        self._labels: defaultdict[str, _Labels] = defaultdict(_Labels)

    def add(self, messages: Sequence[Message]) -> None:
        for message in messages:
            if message["kind"] == "microstates" and message["t"] > self._since:
                for device, value in message["devices"].items():
                    self._labels[device].add(message["t"], value)
            elif message["kind"] == "status":
                for device, status in message["devices"].items():
                    self._labels[device].set_rate(status["rate"])

    def finish(self, run: Run) -> Section:
        maps = self._describe(run)
        letters = maps["letters"]
        found = {id_: each for id_ in run.names if (each := self._labels[id_].statistics(letters))}
        maps["devices"] = {id_: _by_letter(each, letters) for id_, each in found.items()}
        run.summary["microstates"] = maps
        statistics = (
            [id_, letter, *(figures[name][letter] for name in _STATISTICS)]
            for id_, figures in maps["devices"].items()
            for letter in letters
        )
        transitions = (
            [
                id_,
                letters[a],
                letters[b],
                int(s.counts[a, b]),
                _short(s.observed[a, b]),
                _short(s.expected[a, b]),
            ]
            for id_, s in found.items()
            for a, b in permutations(range(len(letters)), 2)
        )
        write_sheet(run.folder / "microstate_statistics.csv", ("device", "label", *_STATISTICS), statistics)
        header = ("device", "from", "to", "count", "observed", "expected")
        write_sheet(run.folder / "microstate_transitions.csv", header, transitions)
        return section(run, maps, found)

    def _describe(self, run: Run) -> dict[str, Any]:
        if self._maps is None or (self._maps["source"] == "default" and not run.settings.microstates.maps):
            # The engine describes the montages of those still in the room; this gives everyone's.
            maps = describe_maps(run.settings, run.summary["devices"].items())
        else:
            maps = {key: value for key, value in self._maps.items() if key not in ("fit", "since")}
        if self._since > run.origin:
            late = (
                f"The maps changed after {self._since - run.origin:.0f} s. Earlier labels are left out here."
            )
            maps["notes"] = [*maps["notes"], late]
        return maps


def describe_maps(settings: EngineSettings, devices: Iterable[tuple[str, Value]] = ()) -> dict[str, Any]:
    """The maps of the settings on these devices' electrodes, in the form that the engine gives."""
    chosen = settings.microstates
    maps = read_maps(chosen.maps) if chosen.maps else None
    wearers: dict[tuple[str, ...], list[str]] = {}
    for id_, device in devices:
        if device["named"]:
            wearers.setdefault(in_fixed_order(device["channels"]), []).append(id_)
    montages = [
        {"devices": ids} | maps_for(montage, maps).describe()
        for labels, ids in wearers.items()
        if not obstacle(montage := Montage(labels, positions(labels)), maps)
    ]
    return {
        "source": "file" if maps else "default",
        "letters": maps.letters if maps else CANONICAL_LETTERS,
        "delay_ms": round(1000 * delay_s(chosen.smoothing)),
        "band": list(chosen.band),
        "origin": maps.origin.model_dump(mode="json") if maps and maps.origin else None,
        "notes": cautions(maps, chosen.band, [montage["channels"] for montage in montages]),
        "montages": montages,
    }


def _by_letter(found: Statistics, letters: str) -> dict[str, dict[str, float | None]]:
    return {name: dict(zip(letters, map(_short, getattr(found, name)), strict=True)) for name in _STATISTICS}


def _short(value: float) -> float | None:
    return float(f"{value:.5g}") if math.isfinite(value) else None
