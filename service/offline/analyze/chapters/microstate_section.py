"""How the report shows microstates."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    bullets,
    details,
    heading,
    note,
    number,
    paragraph,
    row,
    scalp_map,
    table,
)
from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.microstates import Statistics
from neurochorus.service.core.formatting import count, listing
from neurochorus.service.offline.analyze.chapter import Run
from neurochorus.service.offline.analyze.chapters.timeline import quantile
from neurochorus.service.offline.analyze.chapters.wording import why_each_none

_SOURCES = {
    "default": "The maps are the built-in ones, and were not fitted to these people.",
    "file": "The maps come from a saved file.",
    "fitted": "The maps were fitted to the people in the room.",
}
_FIGURES = (
    ("coverage", "Share of the time (%)", 100, 1),
    ("duration_ms", "Mean duration (ms)", 1, 0),
    ("occurrence", "Times a second", 1, 2),
    ("gev", "Variance explained (%)", 100, 1),
)


def microstate_blocks(
    run: Run, description: str, maps: dict[str, Any], found: dict[str, Statistics]
) -> list[Block]:
    letters, names = maps["letters"], [run.names[id_] for id_ in found]
    people = list(found.values())
    absent = [id_ for id_ in run.names if id_ not in found]
    several = len(people) > 1
    figures = [
        (title, digits, factor * np.array([getattr(each, name) for each in people]))
        for name, title, factor, digits in _FIGURES
    ]
    overall = [
        [title, *(number(v, digits) for v in quantile(values, 0.5, 0))] for title, digits, values in figures
    ]
    each = [
        table(
            ["Person", *letters],
            [[n, *(number(v, digits) for v in line)] for n, line in zip(names, values, strict=True)],
            title,
        )
        for title, digits, values in figures
    ]
    each_transitions = (_transitions([one], letters, name) for one, name in zip(people, names, strict=True))
    whose = f"Medians of {len(people)} people" if several else names[0]
    return [
        paragraph(f"{description} {_SOURCES.get(maps['source'], '')}"),
        *map(note, maps["notes"]),
        *_maps(run, [montage for montage in maps["montages"] if montage["maps"]]),
        bullets(why_each_none(run, "microstates", absent)),
        heading("Statistics"),
        table(
            ["", *letters], overall, f"{whose}, over the whole recording. Durations depend on the smoothing."
        ),
        *[details("Statistics of each person", row(*each))] * several,
        heading("Transitions"),
        paragraph(
            "Each change from one letter (row) to another (column), in per cent of all changes. In brackets: "
            "how many points that is above or below what the letters' frequencies alone would give."
        ),
        _transitions(people, letters, f"Mean of {len(people)} people" if several else names[0]),
        *[details("Transitions of each person", row(*each_transitions))] * several,
    ]


def _maps(run: Run, montages: Sequence[dict[str, Any]]) -> Iterator[Block]:
    for montage in montages:
        channels = montage["channels"]
        if len(montages) > 1:
            wearers = listing([run.names.get(id_, id_) for id_ in montage["devices"]])
            yield paragraph(f"On the {len(channels)} electrodes of {wearers}:")
        sites = positions(channels)
        yield row(*(scalp_map(values, channels, sites, letter) for letter, values in montage["maps"].items()))
        if montage["separability"]["note"]:
            yield note(montage["separability"]["note"])


def _transitions(people: Sequence[Statistics], letters: str, whose: str) -> Block:
    changing = [each for each in people if each.counts.any()] or people
    observed, expected = (
        100 * np.mean([getattr(p, k) for p in changing], axis=0) for k in ("observed", "expected")
    )

    def cell(a: int, b: int) -> str | None:
        excess = number(observed[a, b] - expected[a, b], 1)
        sign = "+" if excess[0].isdigit() else ""
        return (
            f"{number(observed[a, b], 1)} ({sign}{excess})"
            if a != b and np.isfinite(observed[a, b])
            else None
        )

    rows = [[letter, *(cell(a, b) for b in range(len(letters)))] for a, letter in enumerate(letters)]
    total = count(int(sum(each.counts.sum() for each in people)), "change", "changes")
    return table(["From", *(f"to {letter}" for letter in letters)], rows, f"{whose}; {total}.")
