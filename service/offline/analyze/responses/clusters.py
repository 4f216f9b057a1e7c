"""Cluster tests of the group's responses, and their one table."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    Section,
    heading,
    heat_chart,
    number,
    p_value,
    paragraph,
    table,
)
from neurochorus.drivers.electrodes import electrode, positions
from neurochorus.dsp.complexity import neighbour_laplacian
from neurochorus.dsp.responses.averaging import known_mean
from neurochorus.dsp.responses.clusters import FEWEST_PEOPLE, Cluster, cluster_test
from neurochorus.service.core.formatting import listing
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.responses.chapter import ResponsesChapter
from neurochorus.service.offline.analyze.responses.section import MICROVOLTS, X_TITLE, EventKind
from neurochorus.service.offline.csv_files import write_csv

_COLUMNS = ("test", "event", "n", "start", "stop", "labels", "mass", "p")
_MOST_LISTED = 5


class ClusterTest:
    """Making it runs the test, and adds its largest clusters to ``response_clusters.csv``."""

    def __init__(
        self,
        run: Run,
        test: str,
        event: str,
        values: np.ndarray,
        times: np.ndarray,
        rows: Sequence[str] = (),
        neighbours: np.ndarray | None = None,
        threshold: float = 0.05,
    ) -> None:
        self._n, self._times, self._rows = len(values), times, np.array(rows)
        found = cluster_test(values, neighbours, threshold) if self._n >= FEWEST_PEOPLE else []
        self.significant = [each for each in found if each.p < 0.05]
        listed = run.summary.setdefault("clusters", [])
        for each in found[: max(len(self.significant), _MOST_LISTED)]:
            start, stop, labels = self._extent(each)
            cells = (test, event, self._n, start, stop, " ".join(labels), round(each.mass, 1), each.p)
            listed.append(dict(zip(_COLUMNS, cells, strict=True)))
        write_csv(run.folder / "response_clusters.csv", _COLUMNS, (row.values() for row in listed))

    def _extent(self, cluster: Cluster) -> tuple[float, float, list[str]]:
        members = np.atleast_2d(cluster.members)
        start, stop = self._times[members.any(axis=0)][[0, -1]].round(4).tolist()
        return start, stop, self._rows[members.any(axis=1)].tolist() if len(self._rows) else []

    def block(self) -> Block:
        if self._n < FEWEST_PEOPLE:
            return paragraph(f"A cluster test takes {FEWEST_PEOPLE} people, and there are {self._n}.")
        if not self.significant:
            return paragraph(f"Over {self._n} people, no cluster has p < 0.05.")
        rows = []
        for each in self.significant:
            start, stop, labels = self._extent(each)
            sign = "Positive" if each.mass > 0 else "Negative"
            extent = [number(start, 3), number(stop, 3), listing(labels) or None]
            rows.append([sign, *extent, number(each.mass, 0), p_value(each.p)])
        caption = (
            f"Clusters with p < 0.05, over {self._n} people. They show that there is an effect; their edges "
            "do not establish when or where."
        )
        return table(("Cluster", "From (s)", "To (s)", "At", "Sum of t", "p"), rows, caption)


class ClustersChapter(Chapter):
    tables = ("response_clusters",)

    def __init__(self, responses: ResponsesChapter) -> None:
        self._responses = responses

    def finish(self, run: Run) -> Section:
        kinds = self._responses.events
        blocks = [
            paragraph(
                "Each kind's average against zero, and each two kinds against each other, after the event. "
                "Neighbouring channels and times with p < 0.05 join, and the sum of their t is compared with "
                "the largest sum when people's signs are flipped. No p allows for the number of tests."
            )
        ]
        for kind in kinds:
            means = [person.average.mean for person in kind.responses.values()]
            blocks += _tested(run, "response", kind.pattern, means, kind)
        for first, second in combinations(kinds, 2):
            differences = [
                second.responses[id_].average.mean - person.average.mean
                for id_, person in first.responses.items()
                if id_ in second.responses
            ]
            blocks += _tested(
                run, "difference", f"{second.pattern} minus {first.pattern}", differences, first
            )
        return Section("Cluster tests", blocks)


def _tested(run: Run, test: str, event: str, people: list[np.ndarray], kind: EventKind) -> Iterator[Block]:
    channels, after = kind.channels, kind.lags >= 0
    values = np.reshape(people, (len(people), len(channels), len(after)))[..., after]
    near = np.eye(len(channels), dtype=bool)
    if len(channels) > 1 and electrode(channels[0]):
        near = neighbour_laplacian(positions(channels), 4) != 0
    tested = ClusterTest(run, test, event, values, kind.lags[after], channels, near | near.T)
    yield from (heading(event), tested.block())
    if tested.significant:
        within = np.any([each.members for each in tested.significant], axis=0)
        yield heat_chart(
            channels,
            kind.lags[after],
            np.where(within, known_mean(values, 0), np.nan),
            x_title=X_TITLE,
            unit=MICROVOLTS,
            caption=f"{event}: the group's mean within these clusters.",
            scale="signed",
        )
