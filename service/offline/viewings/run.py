"""One call from a study table to ISC and inter-viewing correlation by condition."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dsp.isc.contrasts import BLOCK_S, block_permutation
from neurochorus.dsp.isc.courses import Course
from neurochorus.service.core.formatting import rounded
from neurochorus.service.core.stored import StoredFormat, write_json
from neurochorus.service.engine.settings import GivenSettings
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.offline.pipeline import Progress
from neurochorus.service.offline.results import Where, results_folder
from neurochorus.service.offline.study.design import open_study
from neurochorus.service.offline.study.signals import StudySignals
from neurochorus.service.offline.viewings import slopes
from neurochorus.service.offline.viewings.report import write_report
from neurochorus.service.offline.viewings.showings import Showing, courses_of, showings_of
from neurochorus.service.offline.workers import Workers

_FORMAT = StoredFormat("neurochorus-viewings", 1)
_figure = partial(rounded, decimals=5)
_FILES = ("viewings.json", "courses.csv", "slopes.csv", "report.html")


def compare_viewings(
    study: Where,
    out: Where | None = None,
    *,
    settings: GivenSettings = None,
    conditions: Sequence[str] = (),
    markers: Sequence[str] = (),
    span: tuple[float, float] | None = None,
    stimulus: Where | Sequence[Where] = (),
    stimulus_column: str | None = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Follow ISC and inter-viewing correlation through a stimulus, and test them between conditions.

    The method is that of the classroom study in Poulsen's thesis (2019).

    Parameters
    ----------
    study : path
        A table with the columns ``file,person,condition``, and optionally ``start,stop,device,stimulus``.
    out : path, optional
        A folder for the results, as the command writes them.
    settings : mapping, optional
        The keys of the configuration file.
    conditions : sequence of str
        Those to use, the reference first. By default all, in the table's order.
    markers : sequence of str
        Labels or HED tags that give the conditions, in place of the table's column.
    span : (float, float), optional
        Seconds from each marker. By default, until the next marker.
    stimulus : path, or a list with one for each condition
        A video, or a table of a feature: the slope of ISC on it is contrasted between conditions.
    stimulus_column : str, optional
        The feature, in a table with several.
    rate, channels : optional
        The rate in Hz and the electrode names, for files that lack them.
    overwrite : bool
        Replace earlier results in ``out``.
    jobs : int
        How many processes share the independent work; -1 for one a core.
    dask : str, optional
        The address of a Dask scheduler, whose workers do it instead.
    progress : callable, optional
        Called with the work done so far, and the work in all.

    Returns
    -------
    dict
        The content of ``viewings.json``.
    """
    workers = Workers(jobs, dask)
    design = open_study(
        study, settings, conditions=conditions, markers=markers, span=span, rate=rate, channels=channels
    )
    showings, window_s = showings_of(design), design.settings.isc.window_s
    paths = [stimulus] if isinstance(stimulus, str | os.PathLike) else stimulus
    features = slopes.features_of(showings, paths, stimulus_column)
    with results_folder(out, _FILES, overwrite) as folder:
        courses = courses_of(showings, design, StudySignals(design, folder, progress, workers))
        measured, found = list(zip(showings, courses, strict=True)), design.describe(_FORMAT)
        found["showings"] = [_described(showing, course) for showing, course in measured]
        found["contrasts"] = _contrasts(measured, window_s)
        if pairs := slopes.paired(measured, features, window_s):
            found["feature"] = next(iter(features.values())).name
            found["slopes"] = slopes.slope_contrasts(pairs, window_s)
            write_csv(folder / "slopes.csv", slopes.COLUMNS, (each.values() for each in found["slopes"]))
        if out is not None:
            _write_courses(folder / "courses.csv", measured, window_s)
            write_json(folder / "viewings.json", found)
            write_report(folder / "report.html", found, measured, pairs, window_s)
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

    write_csv(path, ("measure", "condition", "stimulus", "viewing", "t", "value"), rows())
