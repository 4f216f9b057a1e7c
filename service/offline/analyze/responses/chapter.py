"""Which events each person saw, and the tables of their responses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dashboard.report import Section
from neurochorus.drivers.files import Recording
from neurochorus.dsp.responses import Average, average
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.formatting import rounded
from neurochorus.service.core.messages import Message
from neurochorus.service.engine.engine import Engine
from neurochorus.service.measures.registry import registered
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.responses.estimates import against_before, blend, responses_of
from neurochorus.service.offline.analyze.responses.gathering import Values
from neurochorus.service.offline.analyze.responses.section import EventKind, section
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.offline.events import channels_in, lags_of, measured_signal, sample_of, select_events
from neurochorus.service.offline.signals import SignalStore

_figure = partial(rounded, decimals=4)
_EEG_COLUMNS = (
    "event",
    "device",
    "label",
    "t",
    "n",
    "average",
    "error",
    "regression",
    "low_pass",
    "collaborative",
)


class ResponsesChapter(Chapter):
    """A file's markers are events for the people in that file, and for nobody else."""

    tables = ("responses", "response_measures")

    def __init__(
        self,
        patterns: Sequence[str],
        span: tuple[float, float] | None,
        recordings: Sequence[Recording],
        starts: Sequence[float],
    ) -> None:
        self.events: list[EventKind] = []  # once finished, for the chapters that build on this one
        self._lags = lags_of(patterns, span)
        self._times = {pattern: select_events(pattern, recordings, starts) for pattern in patterns}
        self._values, self.kinds = Values(), tuple(registered())

    def attach(self, engine: Engine, scratch: Path) -> None:
        self._store = SignalStore(scratch)
        engine.add_stage(self._store)

    def add(self, run: Run, t: float, message: Message) -> None:
        self._values.add(message)

    def finish(self, run: Run) -> Section:
        channels, around = channels_in(self._store), run.settings.events
        lags = Values.STEP_S * np.arange(
            -round(around.before_s / Values.STEP_S), round(around.after_s / Values.STEP_S) + 1
        )
        self.events = kinds = [
            EventKind(pattern, channels, np.array(self._lags) / GRID_RATE, lags, self._overlap(pattern))
            for pattern in self._times
        ]
        for at, file in enumerate(run.summary["files"]):
            times = [each[at] for each in self._times.values()]
            for id_ in file["devices"]:
                for kind, own in zip(kinds, times, strict=True):
                    self._add_person(kind, id_, own)
                if channels:
                    found = responses_of(
                        self.signal(id_, run),
                        list(map(sample_of, times)),
                        self._lags,
                    )
                    for kind, response in zip(kinds, found, strict=True):
                        kind.responses |= {id_: response} if response else {}
        for kind in kinds:
            blend(list(kind.responses.values()))
        write_csv(run.folder / "responses.csv", _EEG_COLUMNS, _eeg_rows(kinds))
        header = ("event", "device", "measure", "t", "n", "change", "error")
        write_csv(run.folder / "response_measures.csv", header, _measure_rows(kinds))
        run.summary["responses"] = {kind.pattern: _described(kind) for kind in kinds}
        return section(kinds, self._values.quantities, run)

    def signal(self, id_: str, run: Run) -> np.ndarray:
        return measured_signal(self._store, id_, channels_in(self._store), run.settings)

    def _add_person(self, kind: EventKind, id_: str, times: np.ndarray) -> None:
        kind.marked[id_] = times
        # Spans that overlap hold the same slow changes, so their signs cannot be flipped one by one.
        apart = bool((np.diff(times) >= np.ptp(kind.measure_lags)).all())
        for name in self._values.quantities:
            trials = against_before(
                self._values.around(name, id_, times, kind.measure_lags), kind.measure_lags
            )
            if np.isfinite(trials).any():
                found = average(trials)
                kind.measures.setdefault(name, {})[id_] = found if apart else replace(found, p=np.nan)

    def _overlap(self, pattern: str) -> bool:
        """Whether one of these events has another, of any kind asked for, within its span."""
        length = len(self._lags) / GRID_RATE
        for own, *of_all in zip(self._times[pattern], *self._times.values(), strict=True):
            every = np.sort(np.concatenate(of_all))
            if (every.searchsorted(own + length) - every.searchsorted(own - length, "right") > 1).any():
                return True
        return False


def _eeg_rows(kinds: Sequence[EventKind]) -> Iterator[list[object]]:
    for kind in kinds:
        for id_, person in kind.responses.items():
            mean, none = person.average, np.full(person.regression.shape, np.nan)
            estimates = [each.response if each else none for each in (person.low_pass, person.blend)]
            figures = np.dstack([mean.mean, mean.error, person.regression, *estimates]).round(3)
            for label, counts, rows in zip(kind.channels, mean.count.tolist(), figures.tolist(), strict=True):
                for t, n, row in zip(kind.lags.tolist(), counts, rows, strict=True):
                    yield [kind.pattern, id_, label, t, n, *row]


def _measure_rows(kinds: Sequence[EventKind]) -> Iterator[list[object]]:
    for kind in kinds:
        for name, people in kind.measures.items():
            for id_, found in people.items():
                yield from ([kind.pattern, id_, name, *row] for row in _course(kind.measure_lags, found))


def _course(lags: np.ndarray, found: Average) -> Iterator[tuple[float, ...]]:
    return zip(
        *(each.round(5).tolist() for each in (lags, found.count, found.mean, found.error)), strict=True
    )


def _described(kind: EventKind) -> dict[str, Any]:
    outliers = kind.outliers
    people = {
        id_: {
            "events": person.events,
            "p": _figure(person.average.p),
            "cutoff_hz": _figure(person.low_pass.cutoff) if person.low_pass else None,
            "own_weight": _figure(person.blend.own_weight) if person.blend else None,
            "outlier": id_ in outliers,
        }
        for id_, person in kind.responses.items()
    }
    measures = {name: _figure(found.p) for name, found in kind.measure_means.items()}
    return {"p": _figure(kind.mean.p) if people else None, "devices": people, "measures_p": measures}
