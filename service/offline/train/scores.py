"""The content of scores.json."""

from functools import partial
from typing import Any

import numpy as np

from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.statistics import auc
from neurochorus.service.core.formatting import rounded
from neurochorus.service.models.classifier import Classifier
from neurochorus.service.models.linear import Covariances, balanced
from neurochorus.service.offline.train.examples import Examples
from neurochorus.service.offline.train.fitting import each_auc, is_within_people, overall_auc
from neurochorus.service.offline.train.patterns import confounds, scalp_patterns
from neurochorus.service.offline.train.validation import Validation

ALPHA = 0.05
_TIE = 1e-9
_figure = partial(rounded, decimals=4)


def describe(examples: Examples, validation: Validation, model: Classifier) -> dict[str, Any]:
    person, label, probability = examples.person, examples.label, validation.probability
    weights, aucs = balanced(person, label), validation.untuned_aucs
    own, baseline = (each_auc(scores, person, label) for scores in (probability, validation.baseline))
    right = np.where(probability == 0.5, 0.5, (probability > 0.5) == label)
    people = {
        name: {
            "auc": _figure(own[at]),
            "baseline_auc": _figure(baseline[at]),
            "windows": [int(np.sum((person == at) & side)) for side in (~label, label)],
            "probability": [_mean(probability[(person == at) & side]) for side in (~label, label)],
            "c": machine.c,
            "gamma": getattr(machine, "gamma", None),
        }
        for at, (name, machine) in enumerate(zip(examples.people, validation.machines, strict=True))
    }
    patterns = scalp_patterns(examples, probability)
    scores = {
        "auc": _figure(overall_auc(probability, person, label)),
        "auc_is": "mean" if is_within_people(person, label) else "pooled",
        "pooled_auc": _figure(auc(probability, label, weights)),
        "balanced_accuracy": _figure(np.average(right, weights=weights)),
        "baseline_auc": _figure(overall_auc(validation.baseline, person, label)),
        "chance": {
            "mean": _figure(aucs.mean()),
            "level": _figure(np.quantile(aucs, 1 - ALPHA, method="higher")),
            "untuned_auc": _figure(aucs[0]),
            "p": float(np.mean(aucs >= aucs[0] - _TIE)),
            "smallest_p": float(validation.swaps.smallest_p),
            "permutations": len(aucs),
            "exact": validation.swaps.exact,
        },
        "people": people,
        "features": model.features.names(model.maps),
        "c": model.machine.c,
        "gamma": getattr(model.machine, "gamma", None),
        "method": "covariance" if isinstance(model.features, Covariances) else "svm",
        "patterns": dict(zip(BANDS, patterns.T.round(3).tolist(), strict=True)),
    }
    return scores | {"cautions": _cautions(scores, model) + confounds(examples, patterns)}


def _cautions(scores: dict[str, Any], model: Classifier) -> list[str]:
    chance, cautions = scores["chance"], []
    if chance["smallest_p"] >= ALPHA:
        cautions.append(
            f"Too few people for any result to be significant: p cannot be under {chance['smallest_p']:.3g}. "
            "It takes 6 in both conditions, or 4 in each; with --personal, 5."
        )
    elif chance["p"] >= ALPHA:
        cautions.append(
            f"The classifier is not shown to beat chance (p = {chance['p']:.3f}). Do not rely on it."
        )
    elif scores["auc"] <= chance["level"]:
        cautions.append("The untuned classifier beats chance, but the stored, tuned one is within its range.")
    if getattr(model.machine, "slope", None) == 0:
        cautions.append("Nothing carried over from some people to others, so the model always gives 0.5.")
    if scores["baseline_auc"] >= scores["auc"] and scores["baseline_auc"] > 0.5:
        cautions.append("The band ratio alone does at least as well as all the features.")
    if scores["auc_is"] == "pooled":
        cautions.append(
            "Most people were in one condition only, so the AUC is that of everyone's windows together. "
            "Whatever else differs between the groups counts towards it."
        )
    return cautions


def _mean(values: np.ndarray) -> float | None:
    return _figure(values.mean()) if len(values) else None
