"""A subject of the results: what it gathers from the messages, and its section of the report."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dashboard.report import Section
from neurochorus.service.core.messages import Message
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.offline.analyze.courses import Courses
from neurochorus.service.offline.analyze.tables import Tables, read_table
from neurochorus.service.offline.workers import ALONE, Workers

_SAME_MARKER_S = 0.05


@dataclass(frozen=True)
class Run:
    """One analysis. Its summary is filled in, and its tables can be read, once all messages are seen."""

    folder: Path
    settings: EngineSettings
    origin: float  # the messages' ``t`` that is zero in the results
    with_changes: bool  # whether tables have columns for the change from a baseline
    tables: Tables
    workers: Workers = ALONE
    courses: Courses = field(default_factory=Courses)
    summary: dict[str, Any] = field(default_factory=dict)  # a chapter may add to it, for summary.json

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
    tables: Sequence[str] = ()
    """Each NAME for which it may write ``NAME.csv``."""
    kinds: Collection[str] = ()
    """Of the messages that ``add`` gets."""

    def attach(self, engine: Engine, scratch: Path) -> None:
        """Called before ``analyze`` plays the files. A report of published messages has no engine."""

    def begin(self, run: Run) -> None:
        """Called before the first message."""

    def add(self, run: Run, t: float, message: Message) -> None:
        """``t`` is the message's time in the results."""

    def finish(self, run: Run) -> Section | None:
        return None

    def method(self, run: Run) -> str:
        """Its paragraph under Methods."""
        return ""
