"""One stream's events, gathered into XDF chunks."""

import math

from neurochorus.drivers.events import Chunk, ClockOffset, StreamInfo, TextChunk
from neurochorus.service.engine.markers import is_marker_stream
from neurochorus.service.recording import xdf
from neurochorus.service.recording.segments import Stream, StreamChunks

_SAME_CLOCK_S = 300.0
_FIRST_PROBE_S = 3.0
_ARRIVALS_S = 1.0


class StreamBuffer:
    def __init__(self, number: int, info: StreamInfo) -> None:
        self.info = info
        self.stream = Stream(number, xdf.stream_header(number, info), is_marker_stream(info))
        self.chunks: list = []
        self._offsets = b""
        self._offset: float | None = None
        self._first_arrival = math.inf
        self._quickest: tuple[float, float] | None = None
        self._reported_at = -math.inf

    def add_offset(self, event: ClockOffset) -> None:
        self._offset = event.offset
        self._offsets += xdf.clock_offset(self.stream.number, event.arrival, event.offset)

    def flush(self) -> StreamChunks:
        chunks, offsets = [chunk for chunk in self.chunks if len(chunk.stamps)], self._offsets
        self.chunks, self._offsets = [], b""
        if not chunks:
            return StreamChunks(self.stream, offsets)
        if self._needs_arrivals(chunks[-1]):
            pairs = [(chunk.arrival, float(chunk.stamps[-1])) for chunk in chunks]
            pairs += [self._quickest] if self._quickest else []
            finite = (pair for pair in pairs if math.isfinite(pair[1]))
            self._quickest = min(finite, key=lambda pair: pair[0] - pair[1], default=None)
        number, is_text = self.stream.number, self.info.format == "string"
        samples = xdf.texts(number, chunks) if is_text else xdf.numbers(number, self.info, chunks)
        n_samples = sum([len(chunk.stamps) for chunk in chunks])
        first, last = float(chunks[0].stamps[0]), float(chunks[-1].stamps[-1])
        return StreamChunks(self.stream, samples + offsets, n_samples, first, last)

    def quickest_arrival(self, now: float) -> tuple[float, float] | None:
        """The arrival time and stamp of the least delayed chunk, once a second.

        Only for a stream that clock offsets cannot place: the live clock times it by its arrivals.
        """
        if not self._quickest or (self.info.rate and now < self._reported_at + _ARRIVALS_S):
            return None
        quickest, self._quickest, self._reported_at = self._quickest, None, now
        return quickest

    def _needs_arrivals(self, chunk: Chunk | TextChunk) -> bool:
        """Whether the stream's stamps are not on its LSL clock, or it answers no time probes."""
        self._first_arrival = min(self._first_arrival, chunk.arrival)
        difference = chunk.arrival - float(chunk.stamps[-1])
        if self._offset is None:
            return not self.info.exact and chunk.arrival > self._first_arrival + _FIRST_PROBE_S
        return abs(difference - self._offset) > _SAME_CLOCK_S
