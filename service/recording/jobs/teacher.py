"""The teacher's report: the most shared moments. It names no pupil, and holds no one pupil's values."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from neurochorus.dashboard.report import (
    Band,
    Block,
    Line,
    Section,
    facts,
    heading,
    line_chart,
    number,
    paragraph,
    percent,
    table,
)
from neurochorus.service.offline.analyze.chapters.timeline import clock
from neurochorus.service.recording import library
from neurochorus.service.recording.shared_response import (
    MOMENT_S,
    Moment,
    SharedResponse,
    read_shared_response,
)

Marks = Sequence[tuple[float, str]]

_NO_ISC = "There is no shared response to show. It takes two or more headsets with a good signal."
_NO_MOMENTS = (
    "No moment stands out. That takes about a minute of readings, and a half minute in which the class was "
    "well above chance."
)
_MEANING = (
    "Inter-subject correlation (ISC) tells how alike the pupils' brain signals were. It tends to be higher "
    "when they attend to the same thing. It does not show what was understood, and it is no verdict on any "
    "pupil or teacher. This report holds no pupil's name or values; the full report does."
)


def sections(folder: Path) -> list[Section]:
    origin, shared = math.floor(library.describe(folder).started), read_shared_response(folder)
    marks = sorted((each["t"] - origin, each["label"]) for each in library.read_measures(folder, ("marker",)))
    lesson = replace(shared, t=shared.t - origin)
    return [
        Section("The lesson", list(_findings(lesson, marks))),
        Section("What this means", [paragraph(_MEANING)]),
    ]


def _findings(shared: SharedResponse, marks: Marks) -> Iterator[Block]:
    known = np.isfinite(shared.isc)
    if not known.any():
        yield paragraph(_NO_ISC)
        return
    most, least = shared.moments()
    yield paragraph(f"The class responded most alike at {clock(most[0].t)}." if most else _NO_MOMENTS)
    for title, moments in (("Most shared moments", most), ("Least shared moments", least)):
        if moments:
            yield heading(title)
            yield _listed(moments, marks)
    yield heading("From start to end")
    yield facts(
        ("Pupils counted", number(np.median(shared.people[known]), 0)),
        ("Mean ISC", number(shared.isc[known].mean(), 3)),
        ("Above chance", percent(np.mean(shared.isc[known] > shared.chance[known]))),
    )
    x, floor = shared.t / 60, np.where(known, min(0.0, shared.isc[known].min()), np.nan)
    yield line_chart(
        [Line("ISC", x, shared.isc)],
        x_title="Time (min)",
        y_title="ISC",
        caption=f"ISC in the {shared.window_s} s before each point. By luck, one in twenty is above chance.",
        bands=[Band("Chance", x, floor, shared.chance)],
        marks=[(t / 60, label) for t, label in marks],
    )


def _listed(moments: Sequence[Moment], marks: Marks) -> Block:
    def after(moment: Moment) -> str:
        before = [f"{clock(moment.t - t)} after “{label[:120]}”" for t, label in marks if t <= moment.t]
        return before[-1] if before else ""

    rows = [[clock(moment.t), number(moment.isc, 3), after(moment)] for moment in moments]
    return table(("At (min:s)", f"ISC over {MOMENT_S} s", "Marker"), rows)
