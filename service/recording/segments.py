"""What waits for the disk: a quarter of a second at a time, in a queue of bounded size."""

import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

MOST_BYTES = 128_000_000
_MOST_SAVED_BYTES = 16_000_000
_PIECE_BYTES = 250  # what Python adds


class Stream(NamedTuple):
    number: int
    header: bytes
    is_markers: bool


class StreamChunks(NamedTuple):
    """XDF chunks of one stream, with how many samples they hold, and the first and last stamp."""

    stream: Stream
    data: bytes = b""
    n_samples: int = 0
    first: float = 0.0
    last: float = 0.0


@dataclass
class Segment:
    """What came from ``start`` to ``end``, on the messages' axis. The writer empties each part in turn."""

    start: float
    end: float
    pieces: list[StreamChunks] = field(default_factory=list)
    measures: bytes = b""
    actions: bytes = b""
    files: dict[str, bytes] = field(default_factory=dict)
    made: float = field(default_factory=time.monotonic)

    def size(self) -> int:
        streams = sum(len(piece.data or piece.stream.header) + _PIECE_BYTES for piece in self.pieces)
        return streams + len(self.measures) + len(self.actions) + sum(map(len, self.files.values()))


class Backlog:
    """When full it gives up its oldest signal and measures. Markers, actions and files are kept: they are
    small, and say what the rest means.
    """

    def __init__(self) -> None:
        self.lost_s = 0.0
        self.faults = 0
        """Errors, before or after this queue, that may have cost data."""
        self._segments: deque[tuple[Segment, int]] = deque()
        self._size = 0
        self._remains: Segment | None = None
        self._remains_size = 0
        self._closed = False
        self._changed = threading.Condition()

    def put(self, segment: Segment) -> None:
        size = segment.size()
        with self._changed:
            self._segments.append((segment, size))
            self._size += size
            while self._size > MOST_BYTES:
                self._give_up(self._pop())
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def take(self) -> tuple[Segment, bool] | None:
        """Wait for the oldest segment, and say whether it is only what remains of lost ones."""
        with self._changed:
            self._changed.wait_for(lambda: self._segments or self._remains or self._closed)
            if remains := self._remains:
                self._remains, self._remains_size = None, 0
                return remains, True
            return (self._pop(), False) if self._segments else None

    def _pop(self) -> Segment:
        segment, size = self._segments.popleft()
        self._size -= size
        return segment

    def _give_up(self, segment: Segment) -> None:
        remains = self._remains = self._remains or Segment(segment.start, segment.start, made=segment.made)
        self.lost_s += segment.end - remains.end
        remains.end = segment.end
        segment.pieces = [piece for piece in segment.pieces if piece.stream.is_markers and piece.n_samples]
        segment.measures = b""
        if self._remains_size < _MOST_SAVED_BYTES:
            self._remains_size += segment.size()
            remains.pieces += segment.pieces
            remains.actions += segment.actions
            remains.files |= segment.files
