"""Power around events, by time and frequency."""

from collections.abc import Iterator

import numpy as np

from neurochorus.dashboard.report import Block, Section, bullets, heading, heat_chart, note, paragraph
from neurochorus.dsp.responses.averaging import known_mean
from neurochorus.dsp.responses.spectral import BASELINE_S, WINDOW_S, TimeFrequency, time_frequency
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.formatting import by_text
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.responses.chapter import ResponsesChapter
from neurochorus.service.offline.analyze.responses.clusters import ClusterTest
from neurochorus.service.offline.analyze.responses.estimates import FEWEST_EVENTS
from neurochorus.service.offline.analyze.responses.section import X_TITLE, EventKind
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.offline.events import sample_of

_UNTIL_S = 1.5  # or the end of the span, if that is later


class TimeFrequencyChapter(Chapter):
    tables = ("time_frequency",)

    def __init__(self, responses: ResponsesChapter) -> None:
        self._responses = responses

    def finish(self, run: Run) -> Section:
        kinds = self._responses.events
        maps: dict[str, dict[str, TimeFrequency]] = {kind.pattern: {} for kind in kinds}
        for id_ in run.names:
            signal = self._responses.signal(id_, run)
            for kind in (kind for kind in kinds if id_ in kind.responses):
                until = max(_UNTIL_S, kind.lags[-1])
                found = time_frequency(signal, sample_of(kind.marked[id_]), GRID_RATE, until)
                found.change_db[found.count < FEWEST_EVENTS] = np.nan
                maps[kind.pattern] |= {id_: found} if found.count.max() >= FEWEST_EVENTS else {}
        header = ("event", "device", "label", "hz", "t", "n", "change_db")
        rows = (row for kind in kinds for row in _rows(kind, maps[kind.pattern]))
        write_csv(run.folder / "time_frequency.csv", header, rows)
        blocks = [
            paragraph(
                f"The mean power over events, against its level from {-BASELINE_S[0]:g} to "
                f"{-BASELINE_S[1]:g} s before them. Unlike an average, it shows rhythms whose phase differs "
                f"between events. The wavelets are {WINDOW_S:g} s long, so a change shows about 0.2 s early "
                "and late."
            )
        ]
        for kind in kinds:
            blocks += _blocks(run, kind, maps[kind.pattern])
        return Section("Time and frequency", blocks)


def _rows(kind: EventKind, people: dict[str, TimeFrequency]) -> Iterator[list[object]]:
    for id_, found in people.items():
        times = found.times.tolist()
        for label, n, levels in zip(kind.channels, found.count, found.change_db.round(2), strict=True):
            for hz, course in zip(found.frequencies.tolist(), levels.tolist(), strict=True):
                yield from (
                    [kind.pattern, id_, label, hz, t, n, db] for t, db in zip(times, course, strict=True)
                )


def _blocks(run: Run, kind: EventKind, people: dict[str, TimeFrequency]) -> Iterator[Block]:
    why = f"fewer than {FEWEST_EVENTS} events with unbroken signal from 2 s before to 2 s after"
    yield heading(kind.pattern)
    yield bullets(by_text((run.names[id_], why) for id_ in kind.marked if id_ not in people))
    if not people:
        return
    if any((np.diff(kind.marked[id_]) < WINDOW_S - BASELINE_S[0]).any() for id_ in people):
        yield note("Events follow each other closely, so the baseline holds the response to the one before.")
    axes, changes = next(iter(people.values())), np.array([each.change_db for each in people.values()])
    rows, after = [f"{hz:g}Hz" for hz in axes.frequencies], axes.times >= 0
    mean = known_mean(changes, 0)
    strongest = int(np.nan_to_num(mean[..., after] ** 2).sum(axis=(1, 2)).argmax())
    views = {"The mean of all channels": known_mean(mean, 0)} if len(mean) > 1 else {}
    views[f"At {kind.channels[strongest]}" + ", where it changes most" * len(views)] = mean[strongest]
    for where, levels in views.items():
        limit = max(float(np.abs(levels).max()), 3.0)  # at its own scale, noise would look like a response
        yield heat_chart(
            rows[::-1],
            axes.times,
            levels[::-1],
            x_title=X_TITLE,
            unit="dB",
            caption=f"{where}: change of power around {kind.pattern}.",
            scale="signed",
            limits=(-limit, limit),
        )
    values = known_mean(changes, 1)[..., after]
    yield ClusterTest(run, "time-frequency", kind.pattern, values, axes.times[after], rows).block()
