"""Synchrony between pairs, through a recording and over all of it."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    Line,
    Section,
    bullets,
    details,
    number,
    paragraph,
    percent,
    table,
)
from neurochorus.service.core.formatting import by_text
from neurochorus.service.core.messages import Message
from neurochorus.service.measures.pair_synchrony import PairSynchrony
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.chapters.timeline import Timeline
from neurochorus.service.offline.analyze.chapters.wording import FAULTS
from neurochorus.service.offline.csv_files import write_csv

_TITLES = {"envelope": "Envelope correlation", "plv": "PLV", "imaginary_coherence": "Imaginary coherence"}
_MOST_LISTED = 10  # pairs


class PairSynchronyChapter(Chapter):
    tables, kinds = ("pair_synchrony", "pair_synchrony_pairs"), (PairSynchrony.name,)

    def __init__(self) -> None:
        self._courses: defaultdict[tuple[str, str], list[list[float]]] = defaultdict(list)
        self._sums: defaultdict[tuple[str, ...], np.ndarray] = defaultdict(lambda: np.zeros(4))
        self._reasons: dict[str, str] = {}
        self._reason = "the recording is shorter than a window"

    def add(self, run: Run, t: float, message: Message) -> None:
        self._reasons |= {id_: entry["reason"] for id_, entry in message["devices"].items()}
        self._reason = message.get("reason", self._reason)
        for measure, bands in (message["synchrony"] or {}).items():
            for band, found in bands.items():
                self._courses[measure, band].append([t, *found.values(), message["n"]])
                ids, (values, chances) = (
                    message["pairs"]["ids"],
                    message["pairs"]["measures"][measure][band].values(),
                )
                for a, b in combinations(range(len(ids)), 2):
                    if (value := values[a][b]) is not None:
                        key = (measure, band, *sorted((ids[a], ids[b])))
                        self._sums[key] += 1, value, chances[a][b], value > chances[a][b]

    def finish(self, run: Run) -> Section:
        rows = ([t, *key, *figures] for key, course in self._courses.items() for t, *figures in course)
        header = ("t", "measure", "band", "value", "chance", "p", "n")
        write_csv(run.folder / "pair_synchrony.csv", header, sorted(rows))
        write_csv(
            run.folder / "pair_synchrony_pairs.csv",
            ("measure", "band", "first", "second", "windows", "value", "chance", "above_chance"),
            ([*key, int(s[0]), *(s[1:] / s[0]).round(4).tolist()] for key, s in self._sums.items()),
        )
        counted = {id_ for key in self._sums for id_ in key[2:]}
        absent = bullets(
            by_text(
                (run.names[id_], f"never counted ({FAULTS.get(reason, reason)})")
                for id_, reason in self._reasons.items()
                if id_ not in counted and id_ in run.names
            )
        )
        if not self._courses:
            return Section(PairSynchrony.title, [paragraph(f"There are no values: {self._reason}."), absent])
        text = (
            f"{PairSynchrony.description} Unrelated people are above chance in 5 % of windows; windows "
            "overlap, so in a short recording that share varies much. Whatever reaches two people at once "
            "counts: a shared stimulus, or blinking and moving together."
        )
        means = []
        for (measure, band), course in self._courses.items():
            _, value, chance, p, _ = np.transpose(course)
            means.append([_TITLES[measure], band, number(value.mean(), 3), number(chance.mean(), 3)])
            means[-1].append(percent(np.mean(p < 0.05)))
        overview = table(("Measure", "Band", "Mean of all pairs", "Chance level", "Windows above it"), means)
        return Section(PairSynchrony.title, [paragraph(text), absent, overview, *self._each(run)])

    def _each(self, run: Run) -> Iterator[Block]:
        timeline = Timeline(run)
        for (measure, band), course in self._courses.items():
            (t, value, chance, *_), title = np.transpose(course), f"{_TITLES[measure]}, {band}"
            lines = [Line("Mean of all pairs", timeline.x(t), value), Line("Chance", timeline.x(t), chance)]
            pairs = {key[2:]: s[1:] / s[0] for key, s in self._sums.items() if key[:2] == (measure, band)}
            rows = (
                [
                    " and ".join(run.names[id_] for id_ in pair),
                    number(own, 3),
                    number(level, 3),
                    percent(share),
                ]
                for pair, (own, level, share) in sorted(pairs.items(), key=lambda e: -e[1][2])[:_MOST_LISTED]
            )
            caption = "The pairs most often above chance. Among many, some lead by luck."
            yield details(
                title,
                timeline.chart(lines, _TITLES[measure], f"{title}.", steady=True, height=240),
                table(("Pair", "Mean", "Chance level", "Windows above it"), rows, caption),
            )

    def method(self, run: Run) -> str:
        return (
            "Synchrony between pairs was computed from analytic signals in windows of "
            f"{run.settings.pair_synchrony.window_s} s, between like electrodes, and averaged over those. "
            "Chance levels came from circular shifts of each person's signal."
        )
