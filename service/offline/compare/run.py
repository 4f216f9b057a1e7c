"""One call from a study table to contrasts and their report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.service.core.stored import StoredFormat, write_json
from neurochorus.service.engine.settings import GivenSettings
from neurochorus.service.offline.compare.contrasts import COLUMNS, Contrast, find_contrasts
from neurochorus.service.offline.compare.features import Measured, Plan
from neurochorus.service.offline.compare.interaction import INTERACTION_COLUMNS, find_interactions, in_cells
from neurochorus.service.offline.compare.report import finding, write_report
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.offline.pipeline import Progress, refuse
from neurochorus.service.offline.results import Where, results_folder
from neurochorus.service.offline.study.design import Study, check_permutations, open_study
from neurochorus.service.offline.study.episodes import Span
from neurochorus.service.offline.study.signals import StudySignals
from neurochorus.service.offline.workers import Workers

_FORMAT = StoredFormat("neurochorus-comparison", 1)
_FILES = ("contrast.csv", "interaction.csv", "people.csv", "summary.json", "report.html")


@dataclass(frozen=True)
class Comparison:
    """The result of ``compare``. ``pandas.DataFrame`` takes both lists as they are; NaN is an empty cell."""

    contrasts: list[dict[str, Any]]
    """The rows of ``contrast.csv``."""
    people: list[dict[str, Any]]
    """The rows of ``people.csv``."""
    summary: dict[str, Any]
    """The content of ``summary.json``."""
    folder: Path | None
    """Where the results were written."""
    interactions: list[dict[str, Any]] = field(default_factory=list)
    """The rows of ``interaction.csv``."""


def compare(
    study: Where,
    out: Where | None = None,
    *,
    settings: GivenSettings = None,
    conditions: Sequence[str] = (),
    markers: Sequence[str] = (),
    span: Span | None = None,
    factor: str | None = None,
    same_stimulus: bool = False,
    wpli: bool = False,
    permutations: int = 10_000,
    seed: int = 0,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Contrast every measure between the conditions of a study: each less each earlier one.

    p is corrected by the largest t among all measures in each permutation.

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
    factor : str, optional
        A column of the table with a second factor, whose interaction with the conditions is tested.
    same_stimulus : bool
        Add ISC: within a condition, all rows begin at one moment of one stimulus.
    wpli : bool
        Add wPLI, by band and region.
    permutations, seed : int
        The most permutations to use, and the seed of their random choice.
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
    Comparison
        The contrasts, and each person's values.
    """
    check_permutations(permutations, seed, 1_000_000)
    workers = Workers(jobs, dask)
    design = open_study(
        study,
        settings,
        conditions=conditions,
        markers=markers,
        span=span,
        factor=factor,
        rate=rate,
        channels=channels,
    )
    plan = Plan(design, same_stimulus, wpli)
    cell_plan = Plan(in_cells(design, factor), same_stimulus, wpli) if factor else None
    n_earlier = len(design.warnings)
    with results_folder(out, _FILES, overwrite) as draft:
        measured = plan.measure(signals := StudySignals(design, draft, progress, workers), workers)
        if np.isnan(measured.values).all():
            refuse(["Nobody has enough good signal to measure.", *design.warnings[n_earlier:]])
        contrasts = find_contrasts(measured, design.people, design.conditions, permutations, seed)
        rows = [row for contrast in contrasts for row in contrast.rows]
        people = list(_people(design, measured))
        interactions = []
        if cell_plan:
            interactions = find_interactions(design, cell_plan.measure(signals, workers), permutations, seed)
            design.warnings[:] = dict.fromkeys(design.warnings)
        crossed = [row for each in interactions for row in each.rows]
        summary = design.describe(_FORMAT) | {"contrasts": list(map(_described, contrasts))}
        if factor:
            summary |= {"factor": factor, "interactions": [each.finding for each in interactions]}
            _write(draft / "interaction.csv", crossed, INTERACTION_COLUMNS)
        if out is not None:
            _write(draft / "contrast.csv", rows, COLUMNS)
            _write(draft / "people.csv", people)
            write_json(draft / "summary.json", summary)
            write_report(draft / "report.html", design, measured, contrasts, interactions)
    return Comparison(rows, people, summary, None if out is None else Path(out), crossed)


def _people(study: Study, measured: Measured) -> Iterator[dict[str, Any]]:
    names = [feature.name for feature in measured.features]
    for person, condition in study.cells():
        at = study.people.index(person), study.conditions.index(condition)
        seconds, good = measured.seconds[at].tolist()
        row = {"person": person, "condition": condition, "seconds": seconds, "good_seconds": good}
        yield row | dict(zip(names, measured.values[at].tolist(), strict=True))


def _described(contrast: Contrast) -> dict[str, Any]:
    found = [row["feature"] for row in contrast.significant]
    fields = {key: value for key, value in vars(contrast).items() if key != "rows"}
    return fields | {"significant": found, "finding": finding(contrast)}


def _write(path: Path, rows: list[dict[str, Any]], columns: Sequence[str] = ()) -> None:
    write_csv(path, columns or list(rows[0]), (_rounded(row.values()) for row in rows))


def _rounded(cells: Any) -> list[Any]:
    return [float(f"{cell:.7g}") if isinstance(cell, float) else cell for cell in cells]
