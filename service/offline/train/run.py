"""One call from a study table to a model, its scores and their report."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.stored import StoredFormat, write_json
from neurochorus.service.engine.settings import GivenSettings
from neurochorus.service.models.classifier import MODEL_FORMAT, Classifier, classifier_to_document
from neurochorus.service.models.features import WINDOW, WINDOW_S, Features, Group
from neurochorus.service.models.maps import why_unlabelled
from neurochorus.service.offline.pipeline import Progress
from neurochorus.service.offline.results import Where, results_folder
from neurochorus.service.offline.study.design import Study, check_permutations, open_study
from neurochorus.service.offline.study.episodes import Span
from neurochorus.service.offline.study.signals import StudySignals
from neurochorus.service.offline.train import scores as scoring
from neurochorus.service.offline.train.examples import Examples, gather
from neurochorus.service.offline.train.fitting import fit_machine
from neurochorus.service.offline.train.report import write_report
from neurochorus.service.offline.train.validation import training_rows, validate

_FORMAT = StoredFormat("neurochorus-scores", 1)
_FILES = ("scores.json", "model.json", "report.html")
_FEWEST_PEOPLE = 3  # in a condition: one to test on, one to tune on, one to fit


@dataclass(frozen=True)
class Training:
    """The result of ``train``."""

    scores: dict[str, Any]
    """The content of ``scores.json``."""
    model: dict[str, Any]
    """The content of ``model.json``."""
    folder: Path | None
    """Where the results were written."""


def train(
    study: Where,
    out: Where | None = None,
    *,
    settings: GivenSettings = None,
    conditions: Sequence[str] = (),
    markers: Sequence[str] = (),
    span: Span | None = None,
    wpli: bool = False,
    permutations: int = 200,
    seed: int = 0,
    model_version: int | None = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Training:
    """Train a classifier of two conditions, and score it on people left out (Comsa et al. 2018).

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
    wpli : bool
        Add wPLI, by band and region.
    permutations, seed : int
        The most permutations to use, and the seed of their random choice.
    model_version : int, optional
        By default the newest. With 1, the feature ``workload`` takes its theta from every frontal electrode.
    rate, channels : optional
        The rate in Hz and the electrode names, for files that lack them.
    overwrite : bool
        Replace earlier results in ``out``.
    progress : callable, optional
        Called with the work done so far, and the work in all.

    Returns
    -------
    Training
        The scores, and a model that gives the probability of the second condition.
    """
    check_permutations(permutations, seed, 10_000)
    design = open_study(
        study, settings, conditions=conditions, markers=markers, span=span, rate=rate, channels=channels
    )
    features = _features(design, wpli, MODEL_FORMAT.version if model_version is None else model_version)
    show = progress or (lambda done, total: None)
    with results_folder(out, _FILES, overwrite) as draft:
        signals = StudySignals(design, draft, lambda done, total: show(done / total, 2))
        examples = gather(design, signals, features)
        _require_people(design, _cells(examples, design) if examples else ())
        assert examples is not None
        folds = itertools.count(1)
        validation = validate(
            examples, permutations, seed, lambda: show(1 + next(folds) / (len(examples.people) + 1), 2)
        )
        model = _final_model(design, examples, seed)
        scores = scoring.describe(examples, validation, model) | design.describe(_FORMAT)
        headline = {
            "auc": scores["auc"],
            "chance_level": scores["chance"]["level"],
            "p": scores["chance"]["p"],
        }
        document = classifier_to_document(model, headline)
        if out is not None:
            write_json(draft / "scores.json", scores)
            write_json(draft / "model.json", document, indent=None)
            write_report(draft / "report.html", scores, model, examples, validation)
    return Training(scores, document, None if out is None else Path(out))


def _features(study: Study, wpli: bool, version: int) -> Features:
    """What the study allows. Whatever makes it unfit for training is refused here, before the long work."""
    if not 1 <= version <= MODEL_FORMAT.version:
        raise InputError(f"--model-version is {version}. Give from 1 to {MODEL_FORMAT.version}.")
    if len(study.conditions) != 2:
        raise InputError(
            "A classifier tells two conditions apart, and the study has "
            f"{', '.join(map(repr, study.conditions))}. Choose two, with --condition or --marker twice."
        )
    if study.montage.positions is None:
        raise InputError("A model needs electrode names, to tell which headsets it fits. Give --channels.")
    _require_people(study, {(e.person, e.condition) for e in study.episodes if e.stop - e.first >= WINDOW})
    settings = study.settings
    unfit = why_unlabelled(study.montage, None) if settings.microstates.enabled else ""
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
    return Features(study.montage.labels, [group for group, used in wanted.items() if used], version)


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


def _final_model(study: Study, examples: Examples, seed: int) -> Classifier:
    """Fitted on everyone, in the same way as each fold."""
    everyone = np.ones(len(examples.label), bool)
    (table, maps), rows = examples.table(everyone, seed), training_rows(examples, everyone)
    machine = fit_machine(table[rows], examples.person[rows], examples.label[rows])
    return Classifier((study.conditions[0], study.conditions[1]), examples.features, maps, machine)
