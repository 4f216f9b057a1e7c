"""One call from a study table to ISC and inter-viewing correlation by condition."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dsp.isc.contrasts import BLOCK_S, block_permutation
from neurochorus.dsp.isc.courses import Course
from neurochorus.service.analysis.playback import Progress
from neurochorus.service.analysis.sheets import write_sheet
from neurochorus.service.engine import EngineSettings
from neurochorus.service.study.design import open_study
from neurochorus.service.study.results import about, destination, write_json
from neurochorus.service.study.signals import clean_signals
from neurochorus.service.viewings.report import write_report
from neurochorus.service.viewings.showings import Showing, courses_of, showings_of

FILES = ("viewings.json", "courses.csv", "report.html")


def compare_viewings(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    settings: EngineSettings | Mapping[str, Any] | None = None,
    conditions: Sequence[str] = (),
    markers: Sequence[str] = (),
    span: tuple[float, float] | None = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """What ``neurochorus viewings`` does, whose options these mirror. Returns ``viewings.json``."""
    design = open_study(
        study, settings, conditions=conditions, markers=markers, span=span, rate=rate, channels=channels
    )
    showings, window_s = showings_of(design), design.settings.isc.window_s
    with destination(out, FILES, overwrite) as folder:
        with clean_signals(design, progress) as signals:
            measured = list(zip(showings, courses_of(showings, design, signals), strict=True))
        found = about(design, "neurochorus-viewings")
        found["showings"] = [_described(showing, course) for showing, course in measured]
        found["contrasts"] = _contrasts(measured, window_s)
        if folder:
            _write_courses(folder / "courses.csv", measured, window_s)
            write_json(folder / "viewings.json", found)
            write_report(folder / "report.html", found, measured, window_s)
    return found


def _described(showing: Showing, course: Course) -> dict[str, Any]:
    facts = {
        name: getattr(showing, name) for name in ("measure", "condition", "stimulus", "viewing", "people")
    }
    facts |= {"value": _figure(course.isc), "chance": _figure(course.chance), "p": _figure(course.p)}
    each = zip(showing.people, course.each.tolist(), strict=False) if showing.measure == "ivc" else ()
    return facts | {"each": {person: _figure(value) for person, value in each}}


def _contrasts(measured: Sequence[tuple[Showing, Course]], window_s: int) -> list[dict[str, Any]]:
    """Between conditions, for IVC and for each viewing's ISC. A condition's stimuli are put end to end."""
    families: dict[tuple[str, int | None], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for showing, course in measured:
        padding = [math.nan] * (-len(course.windows) % BLOCK_S)
        families[showing.measure, showing.viewing][showing.condition] += course.windows.tolist() + padding
    contrasts: list[dict[str, Any]] = []
    for (measure, viewing), courses in families.items():
        for first, second in combinations(courses, 2):
            tested = block_permutation(courses[first], courses[second], overlap=window_s - 1)
            figures = {name: _figure(getattr(tested, name)) for name in ("difference", "p", "smallest_p")}
            names = {"measure": measure, "viewing": viewing, "first": first, "second": second}
            contrasts.append(names | figures | {"blocks": list(tested.blocks)})
    n_tests = sum(contrast["p"] is not None for contrast in contrasts)
    return [
        each | {"p_corrected": each["p"] and _figure(min(1.0, n_tests * each["p"]))} for each in contrasts
    ]


def _write_courses(path: Path, measured: Sequence[tuple[Showing, Course]], window_s: int) -> None:
    def rows() -> Iterator[list[object]]:
        for showing, course in measured:
            for t, value in enumerate(np.round(course.windows, 5).tolist(), window_s):
                yield [showing.measure, showing.condition, showing.stimulus, showing.viewing, t, value]

    write_sheet(path, ("measure", "condition", "stimulus", "viewing", "t", "value"), rows())


def _figure(value: float) -> float | None:
    return round(value, 5) if math.isfinite(value) else None
