"""The report of a training."""

from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    Interval,
    Line,
    Section,
    facts,
    interval_chart,
    line_chart,
    note,
    number,
    p_value,
    paragraph,
    percent,
    row,
    scalp_map,
    table,
    write_page,
)
from neurochorus.drivers.electrodes import positions
from neurochorus.service.models.classifier import Classifier, Machine
from neurochorus.service.offline.train.examples import Examples
from neurochorus.service.offline.train.validation import Validation

_SCHEMES = {
    "svm": "One person at a time is left out; the maps, the scaling, the choice of C and gamma, the support "
    "vector machine and Platt's sigmoid are fitted on the others. For the chance level, people's conditions "
    "are swapped, whole, and every fold is fitted again without the grid search: p is that of the untuned "
    "machine.",
    "covariance": "One person at a time is left out, and a logistic regression is fitted on the others. For "
    "the chance level, people's conditions are swapped, whole, and every fold is fitted again by least "
    "squares: p is that of this untuned fit.",
    "personal": "Each person's last row of each condition is scored by a logistic regression that learnt "
    "from their earlier rows. For the chance level, the scored rows of some people trade conditions.",
}
_METHOD = (
    "The AUC is the chance that a window of the second condition gets a higher probability than one of the "
    "first: 0.5 is guessing. A person's own AUC ignores their overall level, so it can be high while their "
    "probability stays on one side of 0.5. The accuracy shows that.",
    "The classifier learns whatever differs between the conditions, including eye movements, muscle and the "
    "time of day. It gives a probability also in a state that is neither condition. A stored model is fitted "
    "on all windows.",
)


def finding(scores: dict[str, Any]) -> str:
    """The result in a few words, for the report and the terminal."""
    first, second = scores["conditions"]
    own = [person["auc"] for person in scores["people"].values() if person["auc"] is not None]
    spread = f" (from {min(own):.2f} to {max(own):.2f} by person)" if own else ""
    chance, unseen = scores["chance"], "rows" if scores["personal"] else "people"
    return (
        f"{second!r} against {first!r}, in {unseen} left out: AUC {scores['auc']:.2f}{spread}. "
        f"The band ratio alone gives {scores['baseline_auc']:.2f}. Chance reaches {chance['level']:.2f}; "
        f"untuned, the classifier gives {chance['untuned_auc']:.2f} (p = {chance['p']:.3f})."
    )


def write_report(
    path: Path, scores: dict[str, Any], model: Classifier, examples: Examples, validation: Validation
) -> None:
    overview = [
        facts(
            ("AUC", number(scores["auc"], 2)),
            ("Band ratio alone", number(scores["baseline_auc"], 2)),
            ("Chance, 95 % level", number(scores["chance"]["level"], 2)),
            ("p, untuned", p_value(scores["chance"]["p"])),
            ("Balanced accuracy", percent(scores["balanced_accuracy"])),
        ),
        paragraph(finding(scores)),
        *map(note, [*scores["cautions"], *scores["warnings"]]),
        _against_chance(scores, validation),
    ]
    sections = [
        Section("Findings", overview),
        Section("Each person", [_people(scores), *_curves(examples, validation, model)]),
        Section("What it rests on", _patterns(scores)),
        Section("The model", _model(scores, model)),
        Section(
            "Method",
            list(
                map(
                    paragraph,
                    (
                        _features(scores),
                        _SCHEMES["personal" if scores["personal"] else scores["method"]],
                        *_METHOD,
                    ),
                )
            ),
        ),
    ]
    write_page(path, "Classifier of states", sections, subtitle=scores["study"])


def _features(scores: dict[str, Any]) -> str:
    if scores["method"] == "svm":
        return f"The features of each 5 s window are: {', '.join(scores['features'])}."
    seconds = scores["baseline_s"]
    centre = f"the person's first {seconds:g} s" if seconds else "the windows that it learnt from"
    return (
        "The features of each 5 s window are the covariances of its electrodes at 4-7, 8-13 and 13-20 Hz, in "
        f"the tangent space of the log-Euclidean mean of {centre}."
    )


def _patterns(scores: dict[str, Any]) -> list[Block]:
    (first, second), channels = scores["conditions"], scores["channels"]
    limit = max(np.abs(list(scores["patterns"].values())).max(), 0.5)
    maps = (
        scalp_map(
            values,
            channels,
            positions(channels),
            f"{band.capitalize()}: {min(values):+.1f} to {max(values):+.1f} dB",
            limit,
        )
        for band, values in scores["patterns"].items()
    )
    text = (
        f"How power changes as the model's answer goes from {first!r} to {second!r}: orange is more, blue "
        "less. Effort usually raises theta at the front and lowers alpha at the back. Eyes show as delta "
        "and theta on the forehead, and muscle as beta and gamma at the rim."
    )
    return [paragraph(text), row(*maps)]


def _against_chance(scores: dict[str, Any], validation: Validation) -> Block:
    def own(key: str) -> list[float]:
        return [person[key] for person in scores["people"].values() if person[key] is not None]

    chance = scores["chance"]
    intervals = [
        Interval("Classifier", scores["auc"], points=own("auc")),
        Interval("Band ratio alone", scores["baseline_auc"], points=own("baseline_auc")),
        Interval("Untuned", chance["untuned_auc"]),
        Interval(
            "Chance", chance["mean"], np.quantile(validation.untuned_aucs, 0.05), chance["level"], False
        ),
    ]
    caption = f"Grey points are people. Chance spans 5 to 95 % of {chance['permutations']} arrangements."
    return interval_chart(intervals, x_title="AUC", caption=caption, reference=0.5)


def _people(scores: dict[str, Any]) -> Block:
    conditions = scores["conditions"]
    header = ["Person", "AUC", "Band ratio alone", *(f"Windows, {name}" for name in conditions)]
    rows = (
        [name, number(own["auc"], 2), number(own["baseline_auc"], 2), *own["windows"]]
        + [number(mean, 2) for mean in own["probability"]]
        for name, own in scores["people"].items()
    )
    caption = f"No window was seen in training. The probability is that of {conditions[1]!r}."
    return table([*header, *(f"Mean probability, {name}" for name in conditions)], rows, caption)


def _curves(examples: Examples, validation: Validation, model: Classifier) -> list[Block]:
    alarms, curves = np.linspace(0, 1, 101), {}
    for at, name in enumerate(examples.people):
        own = examples.person == at
        first, second = (validation.probability[own & side] for side in (~examples.label, examples.label))
        if len(first) and len(second):
            thresholds = np.unique(validation.probability[own])[::-1, None]
            false, true = (np.r_[0, (side >= thresholds).mean(axis=1)] for side in (first, second))
            curves[name] = np.interp(alarms, false, true)
    if not curves:
        return []
    lines = [Line(name, alarms, curve, faint=True) for name, curve in curves.items()]
    lines.append(Line("Mean", alarms, np.mean(list(curves.values()), axis=0)))
    reference, target = model.conditions
    x_title, y_title = f"Share of {reference} taken for {target}", f"Share of {target} found"
    caption = "ROC curves: each person in grey. Guessing follows the diagonal."
    return [line_chart(lines, x_title=x_title, y_title=y_title, caption=caption)]


def _model(scores: dict[str, Any], model: Classifier) -> list[Block]:
    channels, machine = model.features.channels, model.machine
    use = (
        "load a person's model on the workload page"
        if scores["personal"]
        else "add --model model.json to the serve or analyze command"
    )
    centred = (
        f" Each person's first {scores['baseline_s']:g} s there are their baseline."
        if getattr(model.features, "baseline_s", None)
        else ""
    )
    blocks = [
        paragraph(
            f"It gives the probability of {model.conditions[1]!r}: {use}.{centred} "
            f"A headset must have {', '.join(channels)}."
        )
    ]
    if isinstance(machine, Machine):
        blocks.append(
            paragraph(
                f"C = {machine.c:g}, gamma = {machine.gamma:.3g}, {len(machine.vectors)} support vectors."
            )
        )
    if model.maps:
        maps = zip(model.maps.letters, model.maps.maps, strict=True)
        blocks.append(
            row(*(scalp_map(x, channels, positions(channels), f"Map {letter}") for letter, x in maps))
        )
    return blocks
