"""Stretches of one person's signal that belong to one condition, from rows or from markers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import GRID_RATE, grid_index
from neurochorus.service.core.hed import parse, parse_pattern
from neurochorus.service.offline.pipeline import RecordedHeadset
from neurochorus.service.offline.study.table import StudyRow

Span = tuple[float, float]  # seconds from a marker
_SLACK_S = 1.0


@dataclass(frozen=True)
class Episode:
    """``first`` and ``stop`` count samples of the common grid from the start of the file."""

    row: StudyRow
    person: str
    condition: str
    headset: RecordedHeadset
    first: int
    stop: int
    onset: int  # where its row or marker begins, which is before ``first`` if that part was cut off
    repeat: int  # how many rows or markers of this person, condition and stimulus came before


def row_limits(row: StudyRow, recording: Recording, warnings: list[str]) -> Span:
    start, length = row.start or 0.0, recording.duration
    if start >= length:
        raise InputError(
            f"{row.where}: start is {start:g} s, but {row.path.name} lasts {length:.1f} s. "
            "Give seconds from the beginning of the file."
        )
    if row.stop is not None and row.stop > length + _SLACK_S:
        warnings.append(f"{row.where}: stop is {row.stop:g} s, but the file ends at {length:.1f} s.")
    return start, min(row.stop or length, length)


def check_span(span: Span | None, patterns: Sequence[str]) -> None:
    if span is not None and not patterns:
        raise InputError("--span is counted from markers. Add two --marker options, or leave it out.")
    if span is not None and not -3600 <= span[0] < span[1] <= 3600:
        raise InputError(
            f"--span is {span[0]:g} {span[1]:g}. Give seconds from the marker, the smaller first and within "
            "an hour, such as 0 10."
        )


def marked(
    recording: Recording, limits: Span, patterns: Sequence[str], span: Span | None
) -> Iterator[tuple[str, float, float]]:
    """``(pattern, start, stop)`` for each marker selected. Without ``span``, it lasts until the next one."""
    times = np.array([time for time, _ in recording.markers] + [math.inf])
    selectors = {pattern: parse_pattern(pattern) for pattern in patterns}
    for time, label in dict.fromkeys(recording.markers):
        for pattern, selector in selectors.items():
            if limits[0] <= time < limits[1] and selector.selects(parse(label)):
                following = float(times[times.searchsorted(time, "right")])
                yield (pattern, time + span[0], time + span[1]) if span else (pattern, time, following)


def on_grid(start: float, stop: float, limits: Span) -> tuple[int, int, int]:
    """First sample, stop and onset."""
    first = grid_index(max(start, limits[0]))
    return first, max(grid_index(min(stop, limits[1])), first), grid_index(start)


def without_overlaps(episodes: Sequence[Episode], by_markers: bool) -> tuple[list[Episode], float]:
    """One headset's episodes, with each sample used once, and the seconds that two conditions claimed.

    Between markers such seconds are dropped. Between rows, and between people, they are a mistake.
    """
    n = max(episode.stop for episode in episodes)
    owner, contested = np.full(n, -1, np.int32), np.zeros(n, bool)
    for at, episode in enumerate(episodes):
        owners = owner[episode.first : episode.stop]
        for rival_at in np.unique(owners[owners >= 0]):
            rival = episodes[rival_at]
            if rival.person != episode.person or (rival.condition != episode.condition and not by_markers):
                raise InputError(
                    f"{episode.row.where}: this part of {episode.headset.path.name} is already "
                    f"{rival.person}'s {rival.condition!r} ({rival.row.where}). Give each row its own "
                    "file, device, or start and stop."
                )
            if rival.condition != episode.condition:
                contested[episode.first : episode.stop] |= owners == rival_at
        owners[owners < 0] = at
    kept = []
    for at, episode in enumerate(episodes):
        part = slice(episode.first, episode.stop)
        edges = np.flatnonzero(np.diff((owner[part] == at) & ~contested[part], prepend=False, append=False))
        kept += [
            replace(episode, first=a, stop=b) for a, b in (episode.first + edges).reshape(-1, 2).tolist()
        ]
    return kept, np.count_nonzero(contested) / GRID_RATE
