"""The bounded queue between the encoder and the writer, in segments of a quarter of a second."""

import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

MOST_BYTES = 128_000_000
_MOST_KEPT_BYTES = 16_000_000
_OVERHEAD_BYTES = 250  # Python's own memory for each StreamChunks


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
    """What arrived from ``start`` to ``end``, in Unix time. The writer empties each part once written."""

    start: float
    end: float
    streams: list[StreamChunks] = field(default_factory=list)
    measures: bytes = b""
    actions: bytes = b""
    files: dict[str, bytes] = field(default_factory=dict)
    made: float = field(default_factory=time.monotonic)

    def size(self) -> int:
        signal = sum(len(chunks.data or chunks.stream.header) + _OVERHEAD_BYTES for chunks in self.streams)
        return signal + len(self.measures) + len(self.actions) + sum(map(len, self.files.values()))


class SegmentQueue:
    """When full, it drops its oldest signal and measures, but keeps markers, actions and files."""

    def __init__(self) -> None:
        self.lost_s = 0.0
        self.faults = 0
        """Errors, before or after this queue, that may have cost data."""
        self._segments: deque[tuple[Segment, int]] = deque()
        self._size = 0
        self._kept: Segment | None = None
        self._kept_size = 0
        self._closed = False
        self._changed = threading.Condition()

    def put(self, segment: Segment) -> None:
        size = segment.size()
        with self._changed:
            self._segments.append((segment, size))
            self._size += size
            while self._size > MOST_BYTES:
                self._drop(self._pop())
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def get(self) -> tuple[Segment, bool] | None:
        """Wait for the oldest segment, and say whether it is only what was kept of dropped ones."""
        with self._changed:
            self._changed.wait_for(lambda: self._segments or self._kept or self._closed)
            if kept := self._kept:
                self._kept, self._kept_size = None, 0
                return kept, True
            return (self._pop(), False) if self._segments else None

    def _pop(self) -> Segment:
        segment, size = self._segments.popleft()
        self._size -= size
        return segment

    def _drop(self, segment: Segment) -> None:
        kept = self._kept = self._kept or Segment(segment.start, segment.start, made=segment.made)
        self.lost_s += segment.end - kept.end
        kept.end = segment.end
        segment.streams = [each for each in segment.streams if each.stream.is_markers and each.n_samples]
        segment.measures = b""
        if self._kept_size < _MOST_KEPT_BYTES:
            self._kept_size += segment.size()
            kept.streams += segment.streams
            kept.actions += segment.actions
            kept.files |= segment.files
