"""One call from a study table to a model, its scores and their report."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.service.analysis.playback import Progress
from neurochorus.service.engine import EngineSettings
from neurochorus.service.maps import obstacle
from neurochorus.service.study.classifier import scores as scoring
from neurochorus.service.study.classifier.examples import Examples, gather
from neurochorus.service.study.classifier.features import WINDOW, WINDOW_S, Features, Group
from neurochorus.service.study.classifier.fitting import fit_machine
from neurochorus.service.study.classifier.model import Model
from neurochorus.service.study.classifier.report import write_report
from neurochorus.service.study.classifier.stored import to_document
from neurochorus.service.study.classifier.validation import training_rows, validate
from neurochorus.service.study.design import Study, open_study
from neurochorus.service.study.episodes import Span
from neurochorus.service.study.results import about, check_permutations, destination, write_json
from neurochorus.service.study.signals import clean_signals

_FILES = ("scores.json", "model.json", "report.html")
_FEWEST_PEOPLE = 3  # in a condition: one to test on, one to tune on, one to fit


@dataclass(frozen=True)
class Training:
    scores: dict[str, Any]  # as in scores.json
    model: dict[str, Any]  # as in model.json
    folder: Path | None


def train(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    settings: EngineSettings | Mapping[str, Any] | None = None,
    conditions: Sequence[str] = (),
    markers: Sequence[str] = (),
    span: Span | None = None,
    wpli: bool = False,
    permutations: int = 200,
    seed: int = 0,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Training:
    """Train a classifier of the two conditions of the table ``study``. It gives the second's probability.

    With ``out``, the results are written to that folder as by ``neurochorus train``, whose options the
    other arguments mirror. ``settings`` has the keys of the configuration file. Raises ``InputError``.
    """
    check_permutations(permutations, seed, 10_000)
    design = open_study(
        study, settings, conditions=conditions, markers=markers, span=span, rate=rate, channels=channels
    )
    features = _features(design, wpli)
    show = progress or (lambda done, total: None)
    with destination(out, _FILES, overwrite) as draft:
        with clean_signals(design, lambda done, total: show(done / total, 2)) as signals:
            examples = gather(design, signals, features)
        _require_people(design, _cells(examples, design) if examples else ())
        assert examples is not None
        folds = itertools.count(1)
        validation = validate(
            examples, permutations, seed, lambda: show(1 + next(folds) / (len(examples.people) + 1), 2)
        )
        model = _final_model(design, examples, seed)
        scores = scoring.describe(examples, validation, model) | about(design, "neurochorus-scores")
        headline = {
            "auc": scores["auc"],
            "chance_level": scores["chance"]["level"],
            "p": scores["chance"]["p"],
        }
        document = to_document(model, headline)
        if draft:
            write_json(draft / "scores.json", scores)
            write_json(draft / "model.json", document, indent=None)
            write_report(draft / "report.html", scores, model, examples, validation)
    return Training(scores, document, None if out is None else Path(out))


def _features(study: Study, wpli: bool) -> Features:
    """What the study allows. Whatever makes it unfit for training is refused here, before the long work."""
    if len(study.conditions) != 2:
        raise InputError(
            "A classifier tells two conditions apart, and the study has "
            f"{', '.join(map(repr, study.conditions))}. Choose two, with --condition or --marker twice."
        )
    if study.montage.positions is None:
        raise InputError("A model needs electrode names, to tell which headsets it fits. Give --channels.")
    _require_people(study, {(e.person, e.condition) for e in study.episodes if e.stop - e.first >= WINDOW})
    settings = study.settings
    unfit = obstacle(study.montage, None) if settings.microstates.enabled else ""
    if unfit:
        study.warnings.append(f"No microstate features: {unfit}.")
    wanted: dict[Group, bool] = {"bands": settings.bands.enabled, "lzc": settings.lzc.enabled, "wpli": wpli}
    wanted["microstates"] = settings.microstates.enabled and not unfit
    if not any(wanted.values()):
        raise InputError(
            "The configuration leaves no features to train on. Enable bands, lzc or microstates."
        )
    for name in ("bands", "lzc", "microstates"):
        if changed := getattr(settings, name).model_dump(exclude_defaults=True, exclude={"enabled"}):
            study.warnings.append(
                f"The features are fixed, so {name}.{next(iter(changed))} does not apply to them."
            )
    return Features(study.montage.labels, [group for group, used in wanted.items() if used])


def _cells(examples: Examples, study: Study) -> set[tuple[str, str]]:
    pairs = zip(examples.person.tolist(), examples.label.tolist(), strict=True)
    return {(examples.people[person], study.conditions[label]) for person, label in pairs}


def _require_people(study: Study, cells: Iterable[tuple[str, str]]) -> None:
    conditions = [condition for _, condition in cells]
    for condition in study.conditions:
        if (n := conditions.count(condition)) < _FEWEST_PEOPLE:
            raise InputError(
                f"Too few people: {n} have {WINDOW_S:g} s of good signal in a row in {condition!r}. "
                f"It takes {_FEWEST_PEOPLE}, to test on one, tune on another and fit on the rest. "
                "Add people, or longer stretches."
            )


def _final_model(study: Study, examples: Examples, seed: int) -> Model:
    """Fitted on everyone, in the same way as each fold."""
    everyone = np.ones(len(examples.label), bool)
    (table, maps), rows = examples.table(everyone, seed), training_rows(examples, everyone)
    machine = fit_machine(table[rows], examples.person[rows], examples.label[rows])
    return Model((study.conditions[0], study.conditions[1]), examples.features, maps, machine)
