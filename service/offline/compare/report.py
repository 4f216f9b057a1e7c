"""The report of a comparison."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    Interval,
    Section,
    bullets,
    details,
    facts,
    interval_chart,
    note,
    number,
    p_value,
    paragraph,
    percent,
    table,
    write_page,
)
from neurochorus.service.offline.compare.contrasts import ALPHA, Contrast
from neurochorus.service.offline.compare.features import Feature, Measured
from neurochorus.service.offline.compare.interaction import Interaction, interaction_sections
from neurochorus.service.offline.study.design import Study

_PLOTTED = 3  # measures for which each person is shown
_METHOD = (
    "Each person gives one number for each condition and measure, so the person is the unit, never the "
    "window. Windows lie wholly within a row or a marker's span, and those with spoilt signal are left out.",
    "p comes from permutations: of the signs of each person's differences where the contrast is paired, and "
    "of the people otherwise. The corrected p compares each measure with the most extreme of all measures "
    "in each permutation, and is the one to report. Intervals assume normal values and are not corrected.",
    "A contrast shows that conditions differ, not why. Order, fatigue, eye movements and muscle differ "
    "between conditions too. A measure that is not significant may still differ: see its interval.",
)
_RATIOS = " (Workload and drowsiness are ratios of theta to alpha: either rises whenever alpha falls.)"
_ISC = (
    "ISC is the first component, with filters from other seconds than those scored. One person's ISC depends "
    "on the others', so it is tested by jackknife pseudo-values, which widens its interval."
)


def finding(contrast: Contrast) -> str:
    """The result in a sentence, for the report and the terminal."""
    if contrast.caution:
        return f"{contrast.condition!r} against {contrast.reference!r}. {contrast.caution}"
    if not contrast.significant:
        return (
            f"No measure differs between {contrast.condition!r} and {contrast.reference!r} after correction."
        )
    sides = [
        f"{word}: {', '.join(names)}"
        for word, sign in (("Higher", 1), ("Lower", -1))
        if (names := [row["feature"] for row in contrast.significant if sign * row["t"] > 0])
    ]
    pair = f"{contrast.condition!r} against {contrast.reference!r}"
    ratios = {"workload", "drowsiness"} & {row["feature"] for row in contrast.significant}
    return f"{pair}, at a corrected p < {ALPHA}. {'. '.join(sides)}.{_RATIOS if ratios else ''}"


def write_report(
    path: Path, study: Study, measured: Measured, contrasts: list[Contrast], interactions: list[Interaction]
) -> None:
    overview = [
        facts(
            ("People", str(len(study.people))),
            ("Conditions", str(len(study.conditions))),
            ("Measures", str(len(measured.features))),
            ("Good signal", percent(measured.seconds[..., 1].sum() / measured.seconds[..., 0].sum())),
        ),
        bullets([*map(finding, contrasts), *(each.finding for each in interactions)]),
        *map(note, study.warnings),
    ]
    method = [*_METHOD, *[_ISC] * bool(measured.smallest_audience)]
    sections = [
        Section("Findings", overview),
        *(_contrast(study, measured, contrast) for contrast in contrasts),
        *interaction_sections(interactions),
        Section(
            "Signal", [_signal(study, measured), paragraph(f"Channels: {', '.join(study.montage.labels)}.")]
        ),
        Section("Method", list(map(paragraph, method))),
    ]
    write_page(path, "Comparison of conditions", sections, subtitle=study.name)


def _contrast(study: Study, measured: Measured, contrast: Contrast) -> Section:
    rows = list(zip(measured.features, contrast.rows, strict=True))
    tested = [(feature, row) for feature, row in rows if not math.isnan(row["p"])]
    blocks = [note(contrast.caution)] if contrast.caution else []
    blocks.append(paragraph(_design(contrast)))
    if tested:
        intervals = [
            Interval(feature.title, row["d"], row["d_low"], row["d_high"], row["p_corrected"] < ALPHA)
            for feature, row in tested
        ]
        caption = f"Effect sizes with 95 % intervals. A filled point has a corrected p under {ALPHA}."
        x_title = f"Cohen's d (positive: higher in {contrast.condition})"
        blocks.append(interval_chart(intervals, x_title=x_title, caption=caption))
    header = ["Measure", contrast.reference, contrast.condition, "Difference", "95 % interval", "d", "t", "p"]
    blocks.append(table([*header, "Corrected p", "Note"], (_cells(*each) for each in rows)))
    strongest = sorted(tested, key=lambda each: (each[1]["p_corrected"], -abs(each[1]["t"])))[:_PLOTTED]
    if strongest:
        charts = (_people(study, measured, contrast, *each) for each in strongest)
        blocks.append(details("Each person, in the measures with the smallest p", *charts))
    return Section(f"{contrast.condition} minus {contrast.reference}", blocks)


def _design(contrast: Contrast) -> str:
    n, n_reference = len(contrast.people), len(contrast.reference_people)
    text = f"A positive difference, d or t means higher in {contrast.condition!r}. "
    text += (
        f"Paired: {n} people were in both. "
        if contrast.paired
        else f"Unpaired: {n} against {n_reference} people. "
    )
    if contrast.permutations:
        text += (
            f"p is {'exact, from all' if contrast.exact else 'from'} {contrast.permutations:,} arrangements. "
        )
    if contrast.left_out:
        why = "with values in only one" if contrast.paired else "since they were in both"
        text += f"Left out, {why}: {', '.join(contrast.left_out)}."
    return text


def _cells(feature: Feature, row: dict[str, Any]) -> list[Any]:
    interval = f"{number(row['low'])} to {number(row['high'])}" if math.isfinite(row["low"]) else None
    means = [row[key] for key in ("mean_reference", "mean", "difference")]
    tests = [number(row["d"], 2), number(row["t"], 2), p_value(row["p"]), p_value(row["p_corrected"])]
    return [feature.titled, *means, interval, *tests, row["note"]]


def _people(
    study: Study, measured: Measured, contrast: Contrast, feature: Feature, row: dict[str, Any]
) -> Block:
    def values(people: list[str], condition: str) -> np.ndarray:
        at = [study.people.index(person) for person in people]
        return measured.values[at, study.conditions.index(condition), measured.features.index(feature)]

    own, reference = (
        values(contrast.people, contrast.condition),
        values(contrast.reference_people, contrast.reference),
    )
    if contrast.paired:
        change = Interval(
            "Difference", row["difference"], row["low"], row["high"], points=(own - reference).tolist()
        )
        caption = f"{feature.title}: each grey point is one person's difference."
        return interval_chart([change], x_title=feature.titled, caption=caption)
    groups = [
        Interval(contrast.reference, row["mean_reference"], points=reference.tolist()),
        Interval(contrast.condition, row["mean"], points=own.tolist()),
    ]
    caption = f"{feature.title}: each grey point is one person."
    return interval_chart(groups, x_title=feature.titled, caption=caption, reference=None)


def _signal(study: Study, measured: Measured) -> Block:
    rows = (
        [person, *(f"{good:.0f} of {total:.0f}" if total else None for total, good in seconds)]
        for person, seconds in zip(study.people, measured.seconds.tolist(), strict=True)
    )
    return table(["Person", *study.conditions], rows, "Seconds of good signal.")
