"""wPLI and phase synchrony over a whole recording, from adjoining windows."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    Section,
    bullets,
    details,
    head_links,
    heading,
    number,
    paragraph,
    row,
    table,
)
from neurochorus.dsp.connectivity import REGIONS
from neurochorus.dsp.connectivity.survey import Links, Survey
from neurochorus.dsp.responses.averaging import known_mean
from neurochorus.service.core.formatting import by_text, count, listing
from neurochorus.service.core.montage import Montage
from neurochorus.service.engine import Engine
from neurochorus.service.measures.connectivity import summarised
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.chapters.wording import FAULTS
from neurochorus.service.offline.csv_files import write_csv

_TITLE = "Connectivity"
_FIGURES = (*REGIONS, "floor", "chance")
_WHAT = ("device", "measure", "band", "microstate")
_MOST_DRAWN = 12  # people


@dataclass
class _Gathered:
    survey: Survey
    windows: int = 1
    links: list[Links] = field(default_factory=list)


class ConnectivityChapter(Chapter):
    tables = ("connectivity", "connectivity_summary", "connectivity_pairs")

    def __init__(self) -> None:
        self._gathered: defaultdict[str, dict[Montage, _Gathered]] = defaultdict(dict)
        self._missing: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._rows: list[list[object]] = []

    def attach(self, engine: Engine, scratch: Path) -> None:
        engine.connectivity.on_window = self._add

    def _add(self, t: float, id_: str, montage: Montage, found: Survey | str) -> None:
        if isinstance(found, str):
            self._missing[id_][found] += 1
            return
        whole = (links for links in found.links() if not links.microstate)
        self._rows += [
            [t, id_, each.measure, each.band, *summarised(each, montage).values()] for each in whole
        ]
        if earlier := self._gathered[id_].get(montage):
            earlier.survey.add(found)
            earlier.windows += 1
        else:
            self._gathered[id_][montage] = _Gathered(found)

    def finish(self, run: Run) -> Section:
        people = {
            id_: max(self._gathered[id_].items(), key=lambda item: item[1].windows)
            for id_ in run.names
            if id_ in self._gathered
        }
        for _, gathered in people.values():
            gathered.links = list(gathered.survey.links())
        self._write(run, people)
        absent = bullets(
            by_text((run.names[id_], self._why_none(id_)) for id_ in run.names if id_ not in people)
        )
        if not people:
            return Section(_TITLE, [absent])
        montage = Counter(montage for montage, _ in people.values()).most_common(1)[0][0]
        alike = {id_: gathered.links for id_, (worn, gathered) in people.items() if worn == montage}
        whom = f"the mean of {len(alike)} people" if len(alike) > 1 else run.names[next(iter(alike))]
        others = [run.names[id_] for id_ in people if id_ not in alike]
        blocks = [
            paragraph(
                f"How steadily the phases at two electrodes of one head keep in step, for {whom}, from "
                f"windows of {run.settings.connectivity.window_s} s. Lines are the strongest pairs above "
                "chance, up to 60; in one person, one unrelated pair in twenty is above it. The floor is "
                "what unrelated channels give. Repaired channels and bad samples are left out."
                + f" Other electrodes were worn by {listing(others)}: see each person."
                * bool(others)
            ),
            absent,
            *_group(list(alike.values()), montage),
        ]
        if len(people) > 1:
            blocks.append(details("Each person", *_each_person(run, people)))
        return Section(_TITLE, blocks)

    def _why_none(self, id_: str) -> str:
        reason = next((why for why, _ in self._missing[id_].most_common()), "there was too little signal")
        return f"no connectivity ({FAULTS.get(reason, reason)})"

    def _write(self, run: Run, people: dict[str, tuple[Montage, _Gathered]]) -> None:
        write_csv(run.folder / "connectivity.csv", ("t", *_WHAT[:3], *_FIGURES), self._rows)
        each = [
            ([id_, links.measure, links.band, links.microstate], links, montage)
            for id_, (montage, gathered) in people.items()
            for links in gathered.links
        ]
        summaries = ([*what, *summarised(links, montage).values()] for what, links, montage in each)
        write_csv(run.folder / "connectivity_summary.csv", (*_WHAT, *_FIGURES), summaries)
        pairs = (
            [*what, montage.labels[a], montage.labels[b], round(float(links.values[a, b]), 4)]
            for what, links, montage in each
            for a, b in np.ndindex(links.values.shape)
            if a < b or ":" in links.band
        )
        write_csv(run.folder / "connectivity_pairs.csv", (*_WHAT, "first", "second", "value"), pairs)
        run.summary["connectivity"] = {
            id_: {
                "windows": people[id_][1].windows if id_ in people else 0,
                "missing": dict(self._missing[id_]),
            }
            for id_ in run.names
        }


def _collated(people: Iterable[list[Links]], measure: str) -> list[list[Links]]:
    """Everyone's links, for each band and microstate."""
    found = defaultdict(list)
    for links in (links for person in people for links in person if links.measure == measure):
        found[links.band, links.microstate].append(links)
    return list(found.values())


def _group(people: Sequence[list[Links]], montage: Montage) -> Iterator[Block]:
    lags, synchrony = _collated(people, "wpli"), _collated(people, "psi")
    whole = [each for each in lags if not each[0].microstate]
    yield heading("Weighted phase lag index (wPLI)")
    yield paragraph(
        "It counts only lagged coupling, so one source that shows at two electrodes adds nothing."
    )
    yield from _shown(whole, montage)
    if states := [each for each in lags if each[0].microstate]:
        bands = ([each for each in states if each[0].band == band[0].band] for band in whole)
        yield details(
            "wPLI within each microstate", *(block for each in bands for block in _shown(each, montage))
        )
    yield heading("Phase synchrony index")
    yield paragraph(
        "It also counts coupling without lag, so neighbouring electrodes are nearly always in step."
    )
    yield from _shown([each for each in synchrony if ":" not in each[0].band], montage)
    if across := [each for each in synchrony if ":" in each[0].band]:
        explanation = paragraph(
            "A line stands for the stronger of a pair's two directions. A rhythm that is not a sine wave "
            "couples with its own harmonics."
        )
        yield details("Across frequencies", explanation, *_shown(across, montage))


def _each_person(run: Run, people: dict[str, tuple[Montage, _Gathered]]) -> Iterator[Block]:
    for id_, (montage, gathered) in people.items():
        lags = [each for each in _collated([gathered.links], "wpli") if not each[0].microstate]
        yield heading(f"{run.names[id_]}: wPLI of {count(gathered.windows, 'window', 'windows')}")
        yield from _shown(lags, montage, drawn=len(people) <= _MOST_DRAWN)


def _shown(bands: Sequence[list[Links]], montage: Montage, drawn: bool = True) -> Iterator[Block]:
    """Means over people. That of their chance levels lies above their mean's, so it errs towards caution."""
    names = [_name(people[0]) for people in bands]
    values = [known_mean(np.array([links.values for links in people]), 0) for people in bands]
    figures = [
        known_mean(np.array([list(summarised(links, montage).values()) for links in people], float), 0)
        for people in bands
    ]
    if drawn and montage.positions is not None:
        limit, sites = np.nan_to_num(values).max(), (montage.labels, montage.positions)
        heads = zip(values, names, figures, strict=True)
        yield row(
            *(
                head_links(np.fmax(pairs, pairs.T), *sites, name, chance, limit)
                for pairs, name, (*_, chance) in heads
            )
        )
    rows = ([name, *(number(x, 3) for x in each)] for name, each in zip(names, figures, strict=True))
    yield table(("Band", *map(str.capitalize, _FIGURES)), rows, "Medians over pairs of electrodes.")


def _name(links: Links) -> str:
    return links.band.replace(":", " with ").capitalize() + f" in {links.microstate}" * bool(links.microstate)
