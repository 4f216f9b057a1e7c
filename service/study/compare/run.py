"""One call from a study table to contrasts and their report."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.service.analysis.playback import Progress
from neurochorus.service.analysis.sheets import write_sheet
from neurochorus.service.engine import EngineSettings
from neurochorus.service.study.compare.contrasts import COLUMNS, Contrast, find_contrasts
from neurochorus.service.study.compare.features import Measured, Plan
from neurochorus.service.study.compare.report import finding, write_report
from neurochorus.service.study.design import Study, open_study
from neurochorus.service.study.episodes import Span
from neurochorus.service.study.results import about, check_permutations, destination, write_json
from neurochorus.service.study.signals import clean_signals
from neurochorus.service.study.table import refuse

_FILES = ("contrast.csv", "people.csv", "summary.json", "report.html")


@dataclass(frozen=True)
class Comparison:
    """``pandas.DataFrame`` takes both lists as they are. NaN stands for an empty cell."""

    contrasts: list[dict[str, Any]]  # the rows of contrast.csv
    people: list[dict[str, Any]]  # the rows of people.csv
    summary: dict[str, Any]  # as in summary.json
    folder: Path | None


def compare(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    settings: EngineSettings | Mapping[str, Any] | None = None,
    conditions: Sequence[str] = (),
    markers: Sequence[str] = (),
    span: Span | None = None,
    same_stimulus: bool = False,
    wpli: bool = False,
    permutations: int = 10_000,
    seed: int = 0,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Contrast every measure between the conditions of the table ``study``: each less each earlier one.

    With ``out``, the results are written to that folder as by ``neurochorus compare``, whose options the
    other arguments mirror. ``settings`` has the keys of the configuration file. Raises ``InputError``.
    """
    check_permutations(permutations, seed, 1_000_000)
    design = open_study(
        study, settings, conditions=conditions, markers=markers, span=span, rate=rate, channels=channels
    )
    plan = Plan(design, same_stimulus, wpli)
    n_earlier = len(design.warnings)
    with destination(out, _FILES, overwrite) as draft:
        with clean_signals(design, progress) as signals:
            measured = plan.measure(signals)
        if np.isnan(measured.values).all():
            refuse(["Nobody has enough good signal to measure.", *design.warnings[n_earlier:]])
        contrasts = find_contrasts(measured, design.people, design.conditions, permutations, seed)
        rows = [row for contrast in contrasts for row in contrast.rows]
        people = list(_people(design, measured))
        summary = about(design, "neurochorus-comparison") | {"contrasts": list(map(_described, contrasts))}
        if draft:
            write_sheet(draft / "contrast.csv", COLUMNS, (_rounded(row[c] for c in COLUMNS) for row in rows))
            write_sheet(draft / "people.csv", list(people[0]), (_rounded(row.values()) for row in people))
            write_json(draft / "summary.json", summary)
            write_report(draft / "report.html", design, measured, contrasts)
    return Comparison(rows, people, summary, None if out is None else Path(out))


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


def _rounded(cells: Any) -> list[Any]:
    return [float(f"{cell:.7g}") if isinstance(cell, float) else cell for cell in cells]
