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
from neurochorus.service.models.classifier import Classifier
from neurochorus.service.offline.train.examples import Examples
from neurochorus.service.offline.train.validation import Validation

_METHOD = (
    "Features come from 5 s windows that do not overlap. One person at a time is left out; the maps, the "
    "scaling, the choice of C and gamma, the support vector machine and Platt's sigmoid are fitted on the "
    "others. Every score here is from people left out. The stored model is fitted the same way on everyone.",
    "The AUC is the chance that a window of the second condition gets a higher probability than one of the "
    "first: 0.5 is guessing. A person's own AUC ignores their overall level, so it can be high while their "
    "probability stays on one side of 0.5. The accuracy shows that.",
    "For the chance level, people's conditions are swapped, whole, and every fold is fitted again. The grid "
    "search is left out of this, for the true conditions too: p is that of the untuned machine.",
    "The classifier learns whatever differs between the conditions, including eye movements, muscle and the "
    "time of day. It gives every window a probability, also in a state that is neither condition.",
)


def finding(scores: dict[str, Any]) -> str:
    """The result in a few words, for the report and the terminal."""
    first, second = scores["conditions"]
    own = [person["auc"] for person in scores["people"].values() if person["auc"] is not None]
    spread = f" (from {min(own):.2f} to {max(own):.2f} by person)" if own else ""
    chance = scores["chance"]
    return (
        f"{second!r} against {first!r}, in people left out: AUC {scores['auc']:.2f}{spread}. "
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
        Section("The model", _model(scores, model)),
        Section("Method", list(map(paragraph, _METHOD))),
    ]
    write_page(path, "Classifier of states", sections, subtitle=scores["study"])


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
    caption = (
        f"Each is scored by a classifier that never saw them. The probability is that of {conditions[1]!r}."
    )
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
    blocks = [
        paragraph(
            f"It gives the probability of {model.conditions[1]!r}: add --model model.json to "
            f"the serve or analyze command. A headset must have {', '.join(channels)}."
        ),
        paragraph(
            f"C = {machine.c:g}, gamma = {machine.gamma:.3g}, {len(machine.vectors)} support vectors. "
            f"Features: {', '.join(scores['features'])}."
        ),
    ]
    if model.maps:
        maps = zip(model.maps.letters, model.maps.maps, strict=True)
        blocks.append(
            row(*(scalp_map(x, channels, positions(channels), f"Map {letter}") for letter, x in maps))
        )
    return blocks
