"""What a reader of one format hands over. Times here are seconds from the start of the recording."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from neurochorus.drivers.events import Column, StreamInfo

BLOCK_VALUES = 1 << 15  # read at a time from each stream, and held for all at once: 256 kB as float64

Marker = tuple[float, str]


class Block(NamedTuple):
    values: np.ndarray  # (columns, n); of dtype object for text
    stamps: np.ndarray  # as in the file
    arrivals: np.ndarray  # when each sample is handed on; never decreasing

    def part(self, start: int, stop: int) -> "Block":
        return Block(self.values[:, start:stop], self.stamps[start:stop], self.arrivals[start:stop])


class Offset(NamedTuple):
    """From here on, time = stamp + ``offset``."""

    offset: float
    arrival: float
    round_trip: float = 0.0


@dataclass(frozen=True)
class FileStream:
    """One stream of a file. ``pieces()`` reads it afresh, a block at a time."""

    info: StreamInfo
    n_samples: int
    first: float
    last: float
    pieces: Callable[[], Iterator[Block | Offset]] = field(repr=False)
    true_arrivals: bool = False  # otherwise they are inferred from the stamps


@dataclass
class Contents:
    streams: list[FileStream]
    markers: dict[str, list[Marker]]  # by the name of the stream that is to carry them
    warnings: list[str]
    started: float | None = None


def plain_info(columns: Sequence[Column], rate: float, *, exact: bool, profile: str = "") -> StreamInfo:
    """For formats that hold one nameless stream; ``read`` names it after the file."""
    return StreamInfo("", "", rate, tuple(columns), format="double64", exact=exact, profile=profile)


def marker_stream(name: str, source_id: str, markers: Sequence[Marker], end: float) -> FileStream:
    times = np.array([time for time, _ in markers])
    block = Block(np.array([[label for _, label in markers]], dtype=object), times, np.clip(times, 0, end))
    info = StreamInfo("", name, 0.0, (Column("Marker"),), "Markers", source_id, format="string", exact=True)
    return FileStream(info, len(markers), block.arrivals[0], block.arrivals[-1], lambda: iter([block]))
