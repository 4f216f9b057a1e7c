"""A subject of the results: what it gathers from the messages, and its section of the report."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dashboard.report import Section
from neurochorus.service.analysis.courses import Courses
from neurochorus.service.analysis.tables import read_table
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.measures.base import Measure
from neurochorus.service.protocol import Message

_SAME_MARKER_S = 0.05


@dataclass(frozen=True)
class Run:
    """A run whose messages have all been seen, and whose tables of messages are written."""

    folder: Path
    settings: EngineSettings
    summary: dict[str, Any]  # a chapter may add to it, for summary.json
    origin: float  # the messages' ``t`` that is zero in the results
    courses: Courses

    def table(self, name: str) -> dict[str, np.ndarray]:
        """The columns of ``NAME.csv``. For a measure of each person, ``courses`` is much quicker."""
        return read_table(self.folder, name)

    @cached_property
    def names(self) -> dict[str, str]:
        """What to call each device, with its id wherever two have one name."""
        given = {id_: device["name"] or id_ for id_, device in self.summary["devices"].items()}
        uses = Counter(given.values())
        return {id_: n if uses[n] == 1 or n == id_ else f"{n} ({id_})" for id_, n in given.items()}

    @cached_property
    def markers(self) -> list[tuple[float, str]]:
        """``(t, label)`` in time order. One that several files share comes once."""
        table = self.table("markers")
        markers, latest = [], dict[str, float]()
        for t, label in sorted(zip(table["t"].tolist(), table["label"], strict=True)):
            if t > latest.get(label, -np.inf) + _SAME_MARKER_S:
                markers.append((t, label))
                latest[label] = t
        return markers


class Chapter:
    """Subclass it, and list it in ``chapters.chapters_for``."""

    tables: Sequence[str] = ()
    """Each NAME for which ``finish`` may write ``NAME.csv``."""
    measures: Sequence[Measure] = ()
    """Run in the engine of ``analyze``, for a chapter that needs the signal itself."""

    def attach(self, engine: Engine) -> None:
        """Called before ``analyze`` plays the files. A report of published messages has no engine."""

    def add(self, messages: Sequence[Message]) -> None:
        """Take the messages of one pass."""

    def finish(self, run: Run) -> Section | None:
        raise NotImplementedError
