"""One stream's events, gathered into XDF chunks."""

import math
from collections import deque

from neurochorus.drivers.events import Chunk, ClockOffset, StreamInfo, TextChunk
from neurochorus.drivers.files.xdf.relation import UNIX
from neurochorus.service.engine.markers import is_marker_stream
from neurochorus.service.recording import xdf
from neurochorus.service.recording.segments import Stream, StreamChunks

_SAME_CLOCK_S = 300.0
_FIRST_PROBE_S = 3.0
_ARRIVALS_S = 1.0
_ARRIVALS_KEPT = 60  # straying stamps show only after some seconds
_LAGS_KEPT = 64


class StreamBuffer:
    def __init__(self, number: int, info: StreamInfo) -> None:
        self.info = info
        self.stream = Stream(number, xdf.stream_header(number, info), is_marker_stream(info))
        self.chunks: list = []
        self.offsets: list[ClockOffset] = []  # they wait for the first stamp, which tells its clock
        self._unix: bool | None = None
        self._lags: deque[float] = deque(maxlen=_LAGS_KEPT)
        self._offset: float | None = None
        self._first_arrival = math.inf
        self._quickest: tuple[float, float] | None = None
        self._reported_at = -math.inf
        self._unreported: deque[tuple[float, float]] = deque(maxlen=_ARRIVALS_KEPT)
        self._by_arrival = self.strayed = False

    def flush(self, final: bool = False) -> StreamChunks:
        chunks, self.chunks = [chunk for chunk in self.chunks if len(chunk.stamps)], []
        self._note_lags(chunks)
        offsets = b""
        if self._unix is not None or final:
            offsets, self.offsets = b"".join(map(self._fitted, self.offsets)), []
        if not chunks:
            return StreamChunks(self.stream, offsets)
        if self._needs_arrivals(chunks[-1]) != self._by_arrival:
            self._by_arrival, self._quickest = not self._by_arrival, None
        pairs = [(chunk.arrival, float(chunk.stamps[-1])) for chunk in chunks]
        pairs += [self._quickest] if self._quickest else []
        finite = (pair for pair in pairs if math.isfinite(pair[1]))
        self._quickest = min(finite, key=lambda pair: pair[0] - pair[1], default=None)
        number, is_text = self.stream.number, self.info.format == "string"
        samples = xdf.texts(number, chunks) if is_text else xdf.numbers(number, self.info, chunks)
        n_samples = sum([len(chunk.stamps) for chunk in chunks])
        first, last = float(chunks[0].stamps[0]), float(chunks[-1].stamps[-1])
        return StreamChunks(self.stream, samples + offsets, n_samples, first, last)

    def _note_lags(self, chunks: list[Chunk | TextChunk]) -> None:
        if chunks and self._unix is None:
            self._unix = UNIX[0] < chunks[-1].stamps[-1] < UNIX[1]
        if self._unix:
            stamps = ((chunk.arrival, float(chunk.stamps[-1])) for chunk in chunks)
            lags = [arrival - stamp for arrival, stamp in stamps if UNIX[0] < stamp < UNIX[1]]
            self._lags.extend(sorted(lags)[:1])

    def _fitted(self, event: ClockOffset) -> bytes:
        """A probe's offset does not fit Unix stamps, and pyxdf would extrapolate its drift over decades."""
        offset = self._offset = event.offset
        if self._lags and abs(min(self._lags) - offset) > UNIX[0] / 2:
            offset = min(self._lags)  # delay is never negative
            if self.info.local and event.epoch is not None and abs(offset + event.epoch) < _SAME_CLOCK_S:
                offset = self._offset = -event.epoch
        return xdf.clock_offset(self.stream.number, event.arrival, offset)

    def quickest_arrivals(self, now: float) -> list[tuple[float, float]]:
        """The arrival time and stamp of the least delayed chunk, once a second.

        Only for a stream that clock offsets cannot place: the live clock times it by its arrivals.
        """
        if not self._quickest or (self.info.rate and now < self._reported_at + _ARRIVALS_S):
            return []
        self._unreported.append(self._quickest)
        self._quickest, self._reported_at = None, now
        if not (self.strayed or self._by_arrival):
            return []
        found = list(self._unreported)[0 if self.strayed else -1 :]
        self._unreported.clear()
        return found

    def _needs_arrivals(self, chunk: Chunk | TextChunk) -> bool:
        """Whether the stream's stamps are not on its LSL clock, or it answers no time probes."""
        self._first_arrival = min(self._first_arrival, chunk.arrival)
        difference = chunk.arrival - float(chunk.stamps[-1])
        if self._offset is None:
            return not self.info.exact and chunk.arrival > self._first_arrival + _FIRST_PROBE_S
        return abs(difference - self._offset) > _SAME_CLOCK_S
