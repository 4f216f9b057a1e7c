"""The tables that ``neurochorus microstates`` writes."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import permutations
from pathlib import Path

import numpy as np

from neurochorus.dsp.microstates import Segmentation, Statistics
from neurochorus.service.analysis.sheets import Sheet, write_sheet
from neurochorus.service.maps.choosing import Candidates

NAMES = ("fit.csv", "labels.csv", "statistics.csv", "transitions.csv")
_MEASURES = ("gev", "cv", "w", "kl", "kl_norm")
_STATISTICS = ("duration_ms", "occurrence", "coverage", "gfp", "gev")


def write_fit(folder: Path, candidates: Candidates) -> None:
    rows = (
        [k, *(_short(getattr(measures, name)) for name in _MEASURES), int(k == candidates.chosen)]
        for k, measures in candidates.measures.items()
    )
    write_sheet(folder / "fit.csv", ("classes", *_MEASURES, "chosen"), rows)


class PersonTables(ExitStack):
    """Labels, statistics and transitions, written one person at a time."""

    def __init__(self, folder: Path, letters: str) -> None:
        super().__init__()
        self._letters = letters
        headers = {
            "labels.csv": ("t", "device", "label", "duration_ms"),
            "statistics.csv": ("device", "label", *_STATISTICS),
            "transitions.csv": ("device", "from", "to", "count", "observed", "expected"),
        }
        self._sheets = [self.enter_context(Sheet(folder / name, header)) for name, header in headers.items()]

    def add(self, device: str, found: Segmentation, times: np.ndarray, rate: float) -> None:
        tables = (
            self._runs(device, found.labels, times, rate),
            self._statistics(device, found.statistics),
            self._transitions(device, found.statistics),
        )
        for sheet, rows in zip(self._sheets, tables, strict=True):
            for row in rows:
                sheet.add(row)

    def _runs(
        self, device: str, labels: np.ndarray, times: np.ndarray, rate: float
    ) -> Iterator[list[object]]:
        starts = np.flatnonzero(np.diff(labels, prepend=-2))
        durations = (np.diff(starts, append=len(labels)) * 1000 / rate).round(3).tolist()
        for t, label, duration in zip(
            times[starts].round(4).tolist(), labels[starts], durations, strict=True
        ):
            if label >= 0:
                yield [t, device, self._letters[label], duration]

    def _statistics(self, device: str, found: Statistics) -> Iterator[list[object]]:
        for state, letter in enumerate(self._letters):
            yield [device, letter, *(_short(getattr(found, name)[state]) for name in _STATISTICS)]

    def _transitions(self, device: str, found: Statistics) -> Iterator[list[object]]:
        for pair in permutations(range(len(self._letters)), 2):
            shares = _short(found.observed[pair]), _short(found.expected[pair])
            yield [device, *(self._letters[state] for state in pair), int(found.counts[pair]), *shares]


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")
