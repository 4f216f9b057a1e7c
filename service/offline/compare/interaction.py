"""Whether the difference between conditions depends on a second factor."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from itertools import combinations, product
from typing import Any

import numpy as np

from neurochorus.dashboard.report import (
    Interval,
    Section,
    interval_chart,
    number,
    p_value,
    paragraph,
    table,
)
from neurochorus.dsp import statistics
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.formatting import grouped, listing
from neurochorus.service.offline.compare.contrasts import ALPHA, as_tested
from neurochorus.service.offline.compare.features import Feature, Measured
from neurochorus.service.offline.study.design import Study

INTERACTION_COLUMNS = (
    *("feature", "t", "p", "p_corrected", "condition", "reference", "level", "reference_level", "design"),
    *("n", "unit", "difference", "low", "high", "d", "d_low", "d_high"),
)
_MOST_CELLS = 16


@dataclass(frozen=True)
class Interaction:
    """Of two conditions with two levels."""

    title: str
    finding: str
    features: list[Feature]
    rows: list[dict[str, Any]]  # by feature, with ``INTERACTION_COLUMNS``


def levels_of(study: Study) -> list[str]:
    return list(dict.fromkeys(each.row.level for each in sorted(study.episodes, key=lambda e: e.row.line)))


def in_cells(study: Study, factor: str) -> Study:
    """The study with a condition for each of its conditions at each level."""
    levels = levels_of(study)
    cells = {cell: " / ".join(map(repr, cell)) for cell in product(study.conditions, levels)}
    if len(levels) < 2 or len(cells) > _MOST_CELLS:
        raise InputError(
            f"--factor {factor} has {listing(levels)}. Give a column with two values or more, which make up "
            f"to {_MOST_CELLS} combinations with the conditions."
        )
    if empty := sorted(cells.keys() - {(each.condition, each.row.level) for each in study.episodes}):
        raise InputError(
            f"No row has the condition {empty[0][0]!r} with {factor} {empty[0][1]!r}. An interaction needs "
            "every combination: add rows, or choose conditions with --condition."
        )
    episodes = []
    for own in grouped(
        study.episodes, lambda e: (e.person, e.condition, e.row.level, e.row.stimulus)
    ).values():
        repeats, cell = sorted({each.repeat for each in own}), cells[own[0].condition, own[0].row.level]
        episodes += [replace(each, condition=cell, repeat=repeats.index(each.repeat)) for each in own]
    return replace(study, conditions=tuple(cells.values()), episodes=tuple(episodes))


def find_interactions(study: Study, cells: Measured, permutations: int, seed: int) -> list[Interaction]:
    """One for each two conditions and two levels. Bonferroni joins them."""
    levels, shape = levels_of(study), (len(study.people), len(study.conditions), -1, len(cells.features))
    values = as_tested(cells.values.swapaxes(0, 1), cells).swapaxes(0, 1).reshape(shape)
    tables = list(product(*(combinations(range(n), 2) for n in values.shape[1:3])))
    found = []
    for (a, b), (c, d) in tables:
        names = study.conditions[b], study.conditions[a], levels[d], levels[c]
        title = "{!r} minus {!r}, in {!r} against {!r}".format(*names)
        try:
            test = statistics.interaction_test(values[:, [a, b]][:, :, [c, d]], permutations, seed)
        except InputError as error:
            found.append(Interaction(title, f"{title}: no test. {error}", [], []))
            continue
        rows, corrected = [], np.minimum(test.p_corrected * len(tables), 1)
        for at, feature in enumerate(cells.features):
            figures = [float(each[at]) for each in (test.t, test.p, corrected)]
            row = [feature.name, *figures, *names, test.design, int(test.n[at]), feature.unit]
            rows.append(dict(zip(INTERACTION_COLUMNS, [*row, *astuple(test.effects[at])], strict=True)))
        text = _verdict(rows, test.arrangements.smallest_p * len(tables))
        if left_out := [name for name, out in zip(study.people, test.left_out, strict=True) if out]:
            text += f" Left out, since they do not fit that design: {listing(left_out)}."
        found.append(Interaction(title, f"{title} ({test.design} design): {text}", cells.features, rows))
    return found


def _verdict(rows: list[dict[str, Any]], smallest_p: float) -> str:
    if smallest_p >= ALPHA:
        return f"too few people or permutations for a test: p cannot be under {min(smallest_p, 1):.3g}."
    if names := [row["feature"] for row in rows if row["p_corrected"] < ALPHA]:
        return f"there is an interaction in {', '.join(names)}, at a corrected p < {ALPHA}."
    return "no measure has an interaction after correction."


def interaction_sections(interactions: list[Interaction]) -> Iterator[Section]:
    for interaction in interactions:
        rows = zip(interaction.features, interaction.rows, strict=True)
        if not (tested := [(feature, row) for feature, row in rows if np.isfinite(row["p"])]):
            continue
        intervals = [
            Interval(feature.title, row["d"], row["d_low"], row["d_high"], row["p_corrected"] < ALPHA)
            for feature, row in tested
        ]
        lines = (
            [
                *(
                    feature.titled,
                    row["n"],
                    row["difference"],
                    f"{number(row['low'])} to {number(row['high'])}",
                ),
                *(number(row["t"], 2), p_value(row["p"]), p_value(row["p_corrected"])),
            ]
            for feature, row in tested
        )
        caption = f"Effect sizes with 95 % intervals. A filled point has a corrected p under {ALPHA}."
        blocks = [
            paragraph(
                f"{interaction.finding} An interaction depends on the scale: for power, which is in dB, it "
                "means that the ratio between the conditions differs."
            ),
            interval_chart(intervals, x_title="Cohen's d of the difference of differences", caption=caption),
            table(("Measure", "People", "Difference", "95 % interval", "t", "p", "Corrected p"), lines),
        ]
        yield Section(f"Interaction: {interaction.title}", blocks)
