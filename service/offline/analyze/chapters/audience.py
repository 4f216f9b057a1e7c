"""Each person's ISC with a recorded audience."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from neurochorus.dashboard.report import Block, Section, heading, number, p_value, paragraph, table
from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.hed import is_marker
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.measures.isc.audience import AudienceIsc, Second, joined, marker_of
from neurochorus.service.models.audience import SavedAudience, digest, read_audience
from neurochorus.service.offline.analyze.chapter import Run
from neurochorus.service.offline.analyze.chapters.isc import IscChapter, isc_chart, patterns, sustained_chart
from neurochorus.service.offline.analyze.chapters.timeline import Timeline, clock
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.offline.pipeline import headsets_in

_COLUMNS = ("device", "viewing", "start", "seconds", "isc", "chance", "p")
_LEAST_S = 10


def starting_marker(
    recordings: Sequence[Recording], settings: EngineSettings, align: str, chosen: str | None
) -> str | None:
    """The marker that starts the audience, or None if the files do. Refuses files that it does not fit."""
    assert settings.isc.audience is not None
    audience = read_audience(settings.isc.audience)
    marker = marker_of(settings.isc, audience)
    if align == "clock" or not is_marker(chosen or marker, marker):
        raise InputError(
            f"With --audience, the files line up at its marker, {marker!r}. Leave out --align and --marker; "
            "for another label, set isc.audience_marker."
        )
    for recording in recordings:
        if digest(recording.path) in audience.facts.sources:
            raise InputError(
                f"{recording.path} is part of the audience, and would be compared with itself. "
                "Make the audience without it."
            )
        headsets = headsets_in(recording, settings)
        reasons = [audience.why_unfit(headset.montage) for headset in headsets]
        if reasons and all(reasons):
            raise InputError(
                f"{recording.path} does not fit {settings.isc.audience}: {reasons[0]}. "
                "Use an audience that wore the same kind of headset."
            )
    marked = any(is_marker(label, marker) for recording in recordings for _, label in recording.markers)
    return marker if marked or chosen or audience.facts.marker or settings.isc.audience_marker else None


class AudienceChapter(IscChapter):
    tables = ("audience",)
    _isc: AudienceIsc | None = None

    def method(self, run: Run) -> str:
        if not (found := run.summary["isc"])["windows"]:
            return ""
        return (
            f"ISC was computed between each person and a recorded audience on {len(found['channels'])} "
            f"channels, in windows of {run.settings.isc.window_s} s every second, with the filters of a "
            "correlated component analysis of the audience alone. Its chance level is the 95th percentile "
            "over all circular shifts of the window. No correction was made for the number of windows."
        )

    def attach(self, engine: Engine, scratch: Path) -> None:
        self._seconds: list[tuple[int, Second]] = []
        assert isinstance(engine.isc, AudienceIsc)
        self._isc = engine.isc
        self._isc.on_second = lambda t, second: self._seconds.append((t, second))

    def finish(self, run: Run) -> Section | None:
        found = run.summary["isc"]
        if not found["windows"]:
            return None  # the overview says why
        timeline, caption = (
            Timeline(run),
            f"ISC with the audience in the {run.settings.isc.window_s} s before each point.",
        )
        blocks = [
            paragraph(
                "Each person is compared with a group who saw the same stimulus earlier, and not with the "
                "others here. The filters come from that group alone. A few tens of milliseconds of error in "
                "the start marker can take ISC to zero, as surely as looking away does."
            ),
            isc_chart(timeline, run.table("isc"), caption),
            *sustained_chart(timeline, run.table("isc")),
            *(self._whole_viewings(run, self._isc) if self._isc else ()),
        ]
        if len(run.names) > 1:
            each = timeline.seconds("isc", "isc")
            blocks.append(
                timeline.people_heat(each, "ISC", "Each person's ISC with the audience", scale="signed")
            )
        blocks += [
            heading("Where on the head"),
            *patterns(found["patterns"], found["channels"], "in the audience"),
        ]
        return Section("Shared response with a recorded audience (ISC)", blocks)

    def _whole_viewings(self, run: Run, isc: AudienceIsc) -> Iterator[Block]:
        onsets = [t for t, label in run.markers if is_marker(label, isc.marker)]
        rows = [
            dict(zip(_COLUMNS, (id_, viewing, onset, *scored), strict=True))
            for viewing, (onset, following) in enumerate(pairwise([*onsets, run.summary["duration_s"]]), 1)
            for id_ in run.names
            if (scored := self._score(isc.audience, id_, onset, following))
        ]
        write_csv(run.folder / "audience.csv", _COLUMNS, (row.values() for row in rows))
        run.summary["audience"] = {"people": isc.audience.facts.people, "viewings": rows}
        if rows:
            yield heading("Over each whole viewing")
            yield _listed(rows, run, several=len(onsets) > 1)

    def _score(self, audience: SavedAudience, id_: str, onset: float, following: float) -> list[float] | None:
        start, stop = math.ceil(onset), math.floor(min(following, onset + audience.duration_s))
        if stop - start < _LEAST_S:
            return None
        signals, good = joined(self._seconds, [id_], start, stop, len(audience.signal.model.isc))
        excerpt = audience.excerpt(start - onset, good.shape[1])
        seconds, scored = (good & (excerpt.present > 0)).sum() / GRID_RATE, excerpt.score(signals, good)
        if seconds < _LEAST_S or scored is None:
            return None
        whole = scored[0]
        return [round(float(figure), 5) for figure in (seconds, whole.isc[0], whole.chance, whole.p)]


def _listed(rows: list[dict[str, Any]], run: Run, several: bool) -> Block:
    names = [run.names[row["device"]] + f", viewing {row['viewing']}" * several for row in rows]
    cells = (
        [
            name,
            clock(row["start"]),
            round(row["seconds"]),
            number(row["isc"], 3),
            number(row["chance"], 3),
            p_value(row["p"]),
        ]
        for name, row in zip(names, rows, strict=True)
    )
    return table(("Person", "From (min:s)", "Seconds compared", "ISC", "Chance level", "p"), cells)
