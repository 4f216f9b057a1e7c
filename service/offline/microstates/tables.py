"""The tables that ``neurochorus microstates`` writes."""

from collections.abc import Iterator, Mapping
from itertools import permutations
from pathlib import Path

import numpy as np

from neurochorus.dsp.microstates import Statistics
from neurochorus.service.core.formatting import significant
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.offline.microstates.choosing import Candidates

NAMES = ("fit.csv", "labels.csv", "statistics.csv", "transitions.csv")
_MEASURES = ("gev", "cv", "w", "kl", "kl_norm")
STATISTICS = ("duration_ms", "occurrence", "coverage", "gfp", "gev")
LABEL_COLUMNS = ("t", "device", "label", "duration_ms")
_DIGITS = 6


def write_fit(folder: Path, candidates: Candidates) -> None:
    rows = (
        [
            k,
            *(significant(getattr(measures, name), _DIGITS) for name in _MEASURES),
            int(k == candidates.chosen),
        ]
        for k, measures in candidates.measures.items()
    )
    write_csv(folder / "fit.csv", ("classes", *_MEASURES, "chosen"), rows)


def runs(labels: np.ndarray, times: np.ndarray, rate: float) -> Iterator[tuple[float, int, float]]:
    """The time, the class and the duration in ms of each labelled run."""
    starts = np.flatnonzero(np.diff(labels, prepend=-2))
    durations = (np.diff(starts, append=len(labels)) * 1000 / rate).round(3).tolist()
    every = zip(times[starts].round(4).tolist(), labels[starts], durations, strict=True)
    return (run for run in every if run[1] >= 0)


def write_statistics(
    folder: Path, people: Mapping[str, Statistics], letters: str, prefix: str = "", digits: int = _DIGITS
) -> None:
    """``statistics.csv`` and ``transitions.csv``, with ``prefix`` before their names."""
    statistics = (
        [device, letter, *(significant(getattr(found, name)[state], digits) for name in STATISTICS)]
        for device, found in people.items()
        for state, letter in enumerate(letters)
    )
    transitions = (
        [device, letters[a], letters[b], int(found.counts[a, b])]
        + [significant(shares[a, b], digits) for shares in (found.observed, found.expected)]
        for device, found in people.items()
        for a, b in permutations(range(len(letters)), 2)
    )
    write_csv(folder / f"{prefix}statistics.csv", ("device", "label", *STATISTICS), statistics)
    write_csv(
        folder / f"{prefix}transitions.csv",
        ("device", "from", "to", "count", "observed", "expected"),
        transitions,
    )
