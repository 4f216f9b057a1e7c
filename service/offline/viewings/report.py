"""The report of ``viewings``."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    Interval,
    Line,
    Points,
    Section,
    interval_chart,
    line_chart,
    note,
    number,
    p_value,
    paragraph,
    scatter_chart,
    table,
    write_page,
)
from neurochorus.dsp.isc.contrasts import BLOCK_S
from neurochorus.dsp.isc.courses import Course
from neurochorus.service.offline.viewings.showings import Showing
from neurochorus.service.offline.viewings.slopes import Pairs

_TITLES = {"isc": "Between people (ISC)", "ivc": "Between two viewings (IVC)"}
_MEANINGS = {
    "isc": "How alike people's signals were as they watched.",
    "ivc": "How alike each person's signal was to their own in another viewing of the same stimulus.",
}


def findings(found: dict[str, Any]) -> Iterator[str]:
    n_tests = sum(each["p"] is not None for each in found["contrasts"])
    for each in found["contrasts"]:
        what = each["measure"].upper() + (
            f" of viewing {each['viewing']}" if (each["viewing"] or 1) > 1 else ""
        )
        if each["p"] is None:
            yield f"{what}: {each['second']} and {each['first']} each need {2 * BLOCK_S} s for a test."
            continue
        direction = "higher" if each["difference"] > 0 else "lower"
        verdict = direction if each["p_corrected"] < 0.05 else f"not clearly {direction}"
        too_short = " So few blocks cannot give p < 0.05." * (n_tests * each["smallest_p"] >= 0.05)
        yield (
            f"{what} is {verdict} in {each['second']} than in {each['first']}: {each['difference']:+.3f}, "
            f"corrected p = {p_value(each['p_corrected'])}, from {sum(each['blocks'])} blocks.{too_short}"
        )
    for each in found.get("slopes", ()):
        what = f"The slope of ISC on the {found['feature']}"
        if each["p"] is None:
            yield f"{what}: {each['second']} and {each['first']} each need {2 * BLOCK_S} s of it for a test."
            continue
        too_short = " So few blocks cannot give p < 0.05." * (
            len(found["slopes"]) * each["smallest_p"] >= 0.05
        )
        yield (
            f"{what} {'differs' if each['p_corrected'] < 0.05 else 'does not clearly differ'}: "
            f"{each['slope_second']:.3g} in {each['second']} and {each['slope_first']:.3g} in "
            f"{each['first']}, corrected p = {p_value(each['p_corrected'])}.{too_short}"
        )


def write_report(
    path: Path, found: dict[str, Any], measured: Sequence[tuple[Showing, Course]], pairs: Pairs, window_s: int
) -> None:
    scope = paragraph(
        f"Blocks of {BLOCK_S} s are dealt out anew between two conditions, and p is multiplied by the number "
        "of tests. That tells whether these groups differed through these stimuli. For a claim about people "
        "in general, use the compare command, where the person is the unit."
    )
    cautions = [note(warning) for warning in found["warnings"]]
    sections = [Section("Between conditions", [*map(paragraph, findings(found)), scope, *cautions])]
    for measure, title in _TITLES.items():
        if own := [(showing, course) for showing, course in measured if showing.measure == measure]:
            sections.append(Section(title, list(_measure(measure, own, window_s))))
    if pairs:
        caution = note(
            "The slope goes through zero, so ISC that is merely higher makes it steeper too. Films differ "
            "widely in their features: compare only versions of one film."
        )
        points = [Points(condition, feature, isc) for condition, (isc, feature) in pairs.items()]
        caption = "One point for each window of the first viewing. Windows overlap."
        chart = scatter_chart(points, x_title=found["feature"].capitalize(), y_title="ISC", caption=caption)
        sections.append(Section("ISC and the stimulus", [caution, chart]))
    write_page(path, f"Viewings: {found['study']}", sections)


def _measure(measure: str, measured: Sequence[tuple[Showing, Course]], window_s: int) -> Iterator[Block]:
    name = measure.upper()
    yield paragraph(
        f"{_MEANINGS[measure]} All conditions share the filters, and each fifth of the time is scored with "
        "filters from other fifths. The chance level comes from shifting the signals in time."
    )
    rows = (
        [
            showing.title,
            len(showing.people),
            number(course.isc, 3),
            number(course.chance, 3),
            p_value(course.p),
        ]
        for showing, course in measured
    )
    yield table(("Condition", "People", name, "Chance level", "p"), rows)
    lines = [
        Line(showing.title, window_s + np.arange(len(course.windows)), course.windows)
        for showing, course in measured
    ]
    caption = f"{name} of the first component, in the {window_s} s before each point."
    yield line_chart(lines, x_title="Time in the stimulus (s)", y_title=name, caption=caption, reference=0)
    if measure == "ivc":
        each = [
            Interval(
                showing.title,
                course.isc,
                strong=course.p < 0.05,
                points=course.each[np.isfinite(course.each)].tolist(),
            )
            for showing, course in measured
        ]
        yield interval_chart(
            each, x_title=name, caption="Grey points are people. A filled point is above chance."
        )
