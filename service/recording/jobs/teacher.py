"""The teacher's report: the most shared moments. It names no pupil, and holds no one pupil's values."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np

from neurochorus.dashboard.report import (
    Band,
    Block,
    Line,
    Section,
    bullets,
    facts,
    heading,
    line_chart,
    note,
    number,
    paragraph,
    percent,
    picture,
    row,
)
from neurochorus.dsp.errors import InputError
from neurochorus.service.offline.analyze.chapters.timeline import clock
from neurochorus.service.recording import library, showings
from neurochorus.service.recording.film_response import FilmResponse, all_showings, read_film_response
from neurochorus.service.recording.shared_response import (
    MOMENT_S,
    Moment,
    SharedResponse,
    read_shared_response,
)

Marks = Sequence[tuple[float, str]]
Pictures = Callable[[float], str | None]

_IN_SECONDS_UP_TO = 300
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
    return [
        *(_film(folder, at, shared) for at in showings.numbers(folder)),
        Section("The whole lesson", list(_findings(replace(shared, t=shared.t - origin), "lesson", marks))),
        Section("What this means", [paragraph(_MEANING)]),
    ]


def _film(folder: Path, at: int, live: SharedResponse) -> Section:
    try:
        response = read_film_response(folder, at, live)
    except InputError as error:
        return Section(f"Showing {at}", [note(str(error))])
    showing, shared = response.showing, response.shared
    blocks = [*map(note, showing.cautions()), *_findings(shared, "film", picture_of=showing.picture)]
    if np.isfinite(shared.isc).any():
        if finding := response.luminance_finding():
            blocks += [heading("ISC and the picture"), paragraph(finding)]
        blocks += _beside_the_last(folder, at, response)
    return Section(f"Film: {showing.film.name}", blocks)


def _beside_the_last(folder: Path, at: int, response: FilmResponse) -> list[Block]:
    listed, film = all_showings(library.Library(folder.parent)), response.showing.film
    earlier = dropwhile(lambda each: (each["recording"], each["number"]) != (folder.name, at), listed)
    if not (last := next((each for each in islice(earlier, 1, None) if each["film"]["id"] == film.id), None)):
        return []
    try:
        other = read_film_response(folder.parent / last["recording"], last["number"])
        finding = response.comparison(other)
    except InputError as error:
        return [note(f"The showing before cannot be compared. {error}")]
    before = f"Showing of {datetime.fromtimestamp(last['started']):%Y-%m-%d %H:%M}"
    chart = _chart(response.shared, "film", [(before, other.shared.isc)])
    return [heading("Beside the showing before"), paragraph(finding), chart]


def _findings(
    shared: SharedResponse, of: str, marks: Marks = (), picture_of: Pictures = lambda _: None
) -> Iterator[Block]:
    known = np.isfinite(shared.isc)
    if not known.any():
        yield paragraph(_NO_ISC)
        return
    most, least = shared.moments()
    yield paragraph(
        f"The class responded most alike at {clock(most[0].t)} of the {of}." if most else _NO_MOMENTS
    )
    for title, moments in (("Most shared moments", most), ("Least shared moments", least)):
        if moments:
            yield heading(title)
            yield _listed(moments, marks, picture_of)
    yield heading("From start to end")
    yield facts(
        ("Pupils counted", number(np.median(shared.people[known]), 0)),
        ("Mean ISC", number(shared.isc[known].mean(), 3)),
        ("Above chance", percent(np.mean(shared.isc[known] > shared.chance[known]))),
    )
    yield _chart(shared, of, marks=marks)


def _chart(
    shared: SharedResponse, of: str, others: Sequence[tuple[str, np.ndarray]] = (), marks: Marks = ()
) -> Block:
    unit_s, unit = (1, "s") if shared.t[-1] <= _IN_SECONDS_UP_TO else (60, "min")
    x, floor = shared.t / unit_s, np.where(np.isfinite(shared.isc), min(0.0, np.nanmin(shared.isc)), np.nan)
    return line_chart(
        [Line(name, x, isc) for name, isc in [("ISC", shared.isc), *others]],
        x_title=f"Time in the {of} ({unit})",
        y_title="ISC",
        caption=f"ISC in the {shared.window_s} s before each point. By luck, one in twenty is above chance.",
        bands=[Band("Chance", x, floor, shared.chance)],
        marks=[(t / unit_s, label) for t, label in marks],
    )


def _listed(moments: Sequence[Moment], marks: Marks, picture_of: Pictures) -> Block:
    def words(moment: Moment) -> str:
        after = [f" ({clock(moment.t - t)} after “{label[:120]}”)" for t, label in marks if t <= moment.t]
        return f"At {clock(moment.t)}{''.join(after[-1:])}: ISC {number(moment.isc, 3)} over {MOMENT_S} s"

    pictures = [picture(jpeg, words(moment)) for moment in moments if (jpeg := picture_of(moment.t))]
    return row(*pictures) if len(pictures) == len(moments) else bullets(map(words, moments))
