"""One call from a study table to a model, its scores and their report."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.stored import StoredFormat, write_json
from neurochorus.service.engine.identity import id_for_stream, unused_id
from neurochorus.service.engine.settings import GivenSettings
from neurochorus.service.models.classifier import MODEL_FORMAT, Classifier, classifier_to_document
from neurochorus.service.models.features import WINDOW, WINDOW_S, Features, Group
from neurochorus.service.models.linear import MOST_CHANNELS, Covariances, centre_of
from neurochorus.service.models.maps import why_unlabelled
from neurochorus.service.offline.pipeline import Progress
from neurochorus.service.offline.results import Where, results_folder
from neurochorus.service.offline.study.design import Study, check_permutations, open_study
from neurochorus.service.offline.study.episodes import Span
from neurochorus.service.offline.study.signals import StudySignals
from neurochorus.service.offline.train import scores as scoring
from neurochorus.service.offline.train.examples import Examples, gather
from neurochorus.service.offline.train.report import write_report
from neurochorus.service.offline.train.validation import (
    fit,
    last_rows,
    training_rows,
    validate,
    validate_each,
)
from neurochorus.service.offline.workers import Workers

Method = Literal["covariance", "svm"]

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
    models: dict[str, dict[str, Any]] = field(default_factory=dict)
    """With ``personal``, each person's model. ``model`` is then empty, unless there is one person."""


def train(
    study: Where,
    out: Where | None = None,
    *,
    settings: GivenSettings = None,
    conditions: Sequence[str] = (),
    markers: Sequence[str] = (),
    span: Span | None = None,
    baseline: float | None = None,
    personal: bool = False,
    method: Method | None = None,
    wpli: bool = False,
    permutations: int = 200,
    seed: int = 0,
    model_version: int | None = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
) -> Training:
    """Train a classifier of two conditions, and score it on what it has not seen.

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
    baseline : float, optional
        The first so many seconds of each person's first row are their baseline, and are never scored.
    personal : bool
        Train a model for each person, scored on their last row of each condition.
    method : {"covariance", "svm"}, optional
        A linear model of covariances (Barachant et al. 2012), or the support vector machine of Comsa et al.
        (2018). By default the first, unless ``wpli`` or version 1 is asked for.
    wpli : bool
        Add wPLI, by band and region, to the features of the support vector machine.
    permutations, seed : int
        The most permutations to use, and the seed of their random choice.
    model_version : int, optional
        By default the newest. Version 1 is the first release's machine, on signal with its artifacts.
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
    Training
        The scores, and a model that gives the probability of the second condition.
    """
    check_permutations(permutations, seed, 10_000)
    version = MODEL_FORMAT.version if model_version is None else model_version
    method = _checked_method(method, version, wpli, baseline, personal)
    workers = Workers(jobs, dask)
    design = open_study(
        study,
        settings,
        conditions=conditions,
        markers=markers,
        span=span,
        rate=rate,
        channels=channels,
        baseline_s=baseline,
    )
    _check_design(design, personal)
    cleaned = version > 1 and design.settings.artifacts.enabled
    features = _svm_features(design, wpli, version) if method == "svm" else _covariances(design, baseline)
    show = progress or (lambda done, total: None)
    earlier = [path.name for path in Path(out).glob("model-*.json")] if out is not None else []
    with results_folder(out, [*_FILES, *earlier], overwrite) as draft:
        signals = StudySignals(design, draft, lambda done, total: show(done / total, 2), workers)
        examples = gather(design, signals, features, cleaned, GRID_RATE if personal else WINDOW)
        if personal:
            examples = _teachable(design, examples)
        else:
            _require_people(design, _cells(examples, design) if examples else ())
        assert examples is not None
        validation = (validate_each if personal else validate)(
            examples, permutations, seed, lambda done, total: show(1 + done / (total + 1), 2), workers
        )
        taught = (
            [examples.only(examples.person == at) for at in range(len(examples.people))]
            if personal
            else [examples]
        )
        models = [_final_model(design, each, seed, cleaned) for each in taught]
        scored = examples.only(last_rows(examples)) if personal else examples
        scores = scoring.describe(scored, validation, models[0]) | design.describe(_FORMAT)
        scores |= {"personal": personal, "baseline_s": baseline}
        documents = _documents(models, scores)
        if out is not None:
            write_json(draft / "scores.json", scores)
            for name, document in documents.items():
                write_json(draft / name, document, indent=None)
            write_report(draft / "report.html", scores, models[0], scored, validation)
    own = {name: documents[each["model"]] for name, each in scores["people"].items() if personal}
    return Training(scores, documents.get("model.json", {}), None if out is None else Path(out), own)


def _documents(models: Sequence[Classifier], scores: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By file name. Each personal model's is noted in ``scores``."""
    if not scores["personal"]:
        headline = {
            "auc": scores["auc"],
            "chance_level": scores["chance"]["level"],
            "p": scores["chance"]["p"],
        }
        return {"model.json": classifier_to_document(models[0], headline)}
    documents: dict[str, dict[str, Any]] = {}
    for model, (name, own) in zip(models, scores["people"].items(), strict=True):
        stem = unused_id(f"model-{id_for_stream(name)}", (Path(file).stem for file in documents))
        own["model"] = "model.json" if len(models) == 1 else f"{stem}.json"
        documents[own["model"]] = classifier_to_document(model, {"auc": own["auc"]})
    return documents


def _checked_method(
    method: str | None, version: int, wpli: bool, baseline: float | None, personal: bool
) -> Method:
    if not 1 <= version <= MODEL_FORMAT.version:
        raise InputError(f"--model-version is {version}. Give from 1 to {MODEL_FORMAT.version}.")
    if baseline is not None and not 10 <= baseline <= 600:
        raise InputError(f"--baseline is {baseline:g}. Give from 10 to 600 seconds.")
    if method not in (None, "covariance", "svm"):
        raise InputError(f"--method is {method!r}. Choose covariance or svm.")
    svm = method == "svm" or wpli or version == 1
    if svm and (method == "covariance" or personal):
        raise InputError(
            "--method svm, --wpli and --model-version 1 ask for the support vector machine, which is neither "
            "personal nor made of covariances. Leave them out."
        )
    return "svm" if svm else "covariance"


def _check_design(study: Study, personal: bool) -> None:
    """Whatever makes a study unfit for training is refused here, before the long work."""
    if len(study.conditions) != 2:
        raise InputError(
            "A classifier tells two conditions apart, and the study has "
            f"{', '.join(map(repr, study.conditions))}. Choose two, with --condition or --marker twice."
        )
    if study.montage.positions is None:
        raise InputError("A model needs electrode names, to tell which headsets it fits. Give --channels.")
    if not personal:
        _require_people(
            study, {(e.person, e.condition) for e in study.episodes if e.stop - e.first >= WINDOW}
        )


def _covariances(study: Study, baseline_s: float | None) -> Covariances:
    if len(study.montage.labels) > MOST_CHANNELS:
        raise InputError(
            f"Covariances take up to {MOST_CHANNELS} electrodes, and the study has "
            f"{len(study.montage.labels)}. Leave some out in a [[device]] table of --config, or use "
            "--method svm."
        )
    return Covariances(study.montage.labels, study.settings.removes_blinks, baseline_s)


def _teachable(study: Study, examples: Examples | None) -> Examples:
    """Those people who have an earlier and a last row of each condition."""
    if examples:
        kinds = 2 * examples.label + last_rows(examples)
        able = np.array([len(set(kinds[examples.person == at])) == 4 for at in range(len(examples.people))])
        unable = [name for name, is_able in zip(examples.people, able, strict=True) if not is_able]
        study.warnings.extend(
            f"{name} lacks two rows with good signal in each condition, and is left out." for name in unable
        )
        if able.any():
            return examples.only(able[examples.person])
    raise InputError(
        "--personal scores each person's last row of each condition, and learns from the earlier ones. "
        "Nobody has two rows of each with good signal: give each block a row of its own, with start and "
        "stop."
    )


def _svm_features(study: Study, wpli: bool, version: int) -> Features:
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


def _final_model(study: Study, examples: Examples, seed: int, cleaned: bool) -> Classifier:
    """Fitted on all windows, in the same way as each fold."""
    everything, features = np.ones(len(examples.label), bool), examples.features
    table, maps = examples.table(everything, seed)
    if isinstance(features, Covariances) and not features.baseline_s:
        features = replace(features, centre=centre_of(examples.unfitted))
    machine = fit(examples, table, training_rows(examples, everything))
    return Classifier((study.conditions[0], study.conditions[1]), features, maps, machine, cleaned)
