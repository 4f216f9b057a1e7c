"""The plain and the lateralised readiness potential, from the signal before the high-pass."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    Line,
    Section,
    bullets,
    heading,
    note,
    number,
    paragraph,
    table,
)
from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.responses import average
from neurochorus.dsp.responses.readiness import Readiness, lateralised_readiness, readiness_potential
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.formatting import by_text, listing, rounded
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.responses.clusters import ClusterTest
from neurochorus.service.offline.analyze.responses.estimates import FEWEST_EVENTS
from neurochorus.service.offline.analyze.responses.section import MICROVOLTS, around_events
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.offline.events import measured_signal, sample_of, select_events
from neurochorus.service.offline.pipeline import headsets_in
from neurochorus.service.offline.signals import SignalStore
from neurochorus.service.offline.unfiltered import UnfilteredSignals

_CHANNELS = {"readiness": ("Cz",), "lateralised": ("C3", "C4")}
_MEANINGS = {
    "readiness": "Cz around the start of a movement, at 0.05 to 8 Hz, less its mean from 2 to 1.5 s before.",
    "lateralised": "Of C3 and C4, the one opposite the hand less the other, at 0.1 to 40 Hz, less the mean "
    "of the 2 s before the stimulus. A gaze that follows the hand gives the same.",
}
_STUDY_EVENTS = 70
_TIMES = np.arange(-2 * GRID_RATE, 2 * GRID_RATE + 1) / GRID_RATE


class ReadinessChapter(Chapter):
    """``patterns`` are by option: one for ``readiness``, and each hand's for ``lateralised``."""

    tables = ("readiness_potentials",)

    def __init__(
        self,
        patterns: dict[str, Sequence[str]],
        signals: UnfilteredSignals,
        recordings: Sequence[Recording],
        starts: Sequence[float],
        settings: EngineSettings,
    ) -> None:
        self._patterns, self._signals = patterns, signals
        montages = [each.montage for recording in recordings for each in headsets_in(recording, settings)]
        for name in patterns:
            if all(montage.lacking(_CHANNELS[name]) for montage in montages):
                raise InputError(
                    f"--{name} needs {listing(_CHANNELS[name])}, over the motor areas, which no headset "
                    "here has. Leave it out, or name the electrodes with --channels."
                )
        self._times = {
            name: [select_events(pattern, recordings, starts, f"--{name}") for pattern in own]
            for name, own in patterns.items()
        }
        for left, right in zip(*self._times.get("lateralised", ([], [])), strict=True):
            if np.isin(left, right).any():
                raise InputError("--lateralised gives one marker to both hands. Give two distinct patterns.")

    def attach(self, engine: Engine, scratch: Path) -> None:
        self._store = SignalStore(scratch)
        engine.add_stage(self._store)

    def finish(self, run: Run) -> Section:
        rows: list[list[object]] = []
        blocks = [paragraph("Negative values mean preparation. Shading is one standard error.")]
        for name, patterns in self._patterns.items():
            event, people, absent = " / ".join(patterns), {}, []
            for at, file in enumerate(run.summary["files"]):
                for id_ in file["devices"]:
                    found = self._potential(run, name, id_, [each[at] for each in self._times[name]])
                    if isinstance(found, str):
                        absent.append((run.names[id_], found))
                        continue
                    people[id_] = found
                    figures = np.column_stack([_TIMES, *_resampled(found)]).round(4).tolist()
                    rows += [[name, event, id_, t, found.events, *values] for t, *values in figures]
            run.summary[name] = {
                id_: {"events": f.events, "size_uv": rounded(f.size, 3), "error_uv": rounded(f.size_error, 3)}
                for id_, f in people.items()
            }
            blocks += [
                heading(f"{name.title()}: {event}"),
                paragraph(_MEANINGS[name]),
                bullets(by_text(absent)),
            ]
            blocks += _blocks(run, name, event, people) if people else ()
        header = ("test", "event", "device", "t", "n", "average", "error")
        write_csv(run.folder / "readiness_potentials.csv", header, rows)
        return Section("Readiness potentials", blocks)

    def _potential(self, run: Run, name: str, id_: str, times: list[np.ndarray]) -> Readiness | str:
        if not (read := self._signals.reader(id_, run.folder, channels := _CHANNELS[name])):
            return f"it needs {listing(channels)}"
        samples, _, rate = read()
        gated = measured_signal(self._store, id_, channels, run.settings)
        at = sample_of(np.arange(samples.shape[1]) / rate)
        samples[np.isnan(gated).take(at, axis=1, mode="clip")] = np.nan
        onsets = [np.rint(each * rate) for each in times]
        if name == "readiness":
            found = readiness_potential(samples[0], onsets[0], rate)
        else:
            found = lateralised_readiness(samples[0], samples[1], onsets[0], onsets[1], rate)
        return (
            found if found.events >= FEWEST_EVENTS else f"fewer than {FEWEST_EVENTS} events with good signal"
        )


def _resampled(found: Readiness) -> list[np.ndarray]:
    return [np.interp(_TIMES, found.times, each) for each in (found.course, found.error)]


def _blocks(run: Run, name: str, event: str, people: dict[str, Readiness]) -> Iterator[Block]:
    courses, errors = np.array([_resampled(each) for each in people.values()]).transpose(1, 0, 2)
    mean, error = courses.mean(axis=0), average(courses, 1).error if len(people) > 1 else errors[0]
    lines = [
        Line(run.names[id_], _TIMES, each, faint=True) for id_, each in zip(people, courses, strict=True)
    ]
    lines.append(Line("Mean", _TIMES, mean, mean - error, mean + error))
    yield around_events(lines, MICROVOLTS, f"{name.title()}: each person in grey, and their mean.")
    first, last = next(iter(people.values())).measured
    within, threshold = (first <= _TIMES) & (last >= _TIMES), 0.1 if name == "lateralised" else 0.05
    yield ClusterTest(run, name, event, courses[:, within], _TIMES[within], threshold=threshold).block()
    if name == "lateralised" and min(each.events for each in people.values()) < _STUDY_EVENTS:
        yield note(f"Some have fewer than the {_STUDY_EVENTS} events for each hand that the study required.")
    rows = (
        [run.names[id_], f.events, number(f.size, 2), number(f.size_error, 2)] for id_, f in people.items()
    )
    header = ("Person", "Events", f"Mean ({MICROVOLTS})", "Standard error")
    yield table(header, rows, f"From {number(first, 1)} to {number(last, 1)} s.")
