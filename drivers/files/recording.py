"""An opened file, and its playback as events."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset, Closed, Event, Opened, TextChunk
from neurochorus.drivers.files.stream import Block, FileStream, Marker, Offset
from neurochorus.dsp.errors import InputError


@dataclass(frozen=True)
class Recording:
    """A file's streams and markers. Samples stay on disk until ``events`` asks for them."""

    path: Path
    streams: tuple[FileStream, ...]  # all of them: EEG, side streams and markers
    headsets: tuple[FileStream, ...]  # those that are EEG
    markers: tuple[Marker, ...]  # (seconds from the start, label), in time order
    duration: float
    warnings: tuple[str, ...]
    started: float | None  # Unix time of the start, if the file tells

    def events(self, start: float = 0.0, chunk_s: float = 1.0) -> Iterator[tuple[float, list[Event]]]:
        """``(now, events)`` every ``chunk_s`` seconds, with the first sample at service time ``start``.

        A stream is closed in the step after its last sample. The last ones are closed in a final step that
        repeats ``now``.
        """
        if not 0 < chunk_s < math.inf:
            raise InputError(f"chunk_s is {chunk_s}; give a positive number of seconds.")
        players = [_Player(stream, start) for stream in self.streams]
        ended: list[Event] = []
        for step in count(1):
            until = step * chunk_s
            events = [event for player in players for event in player.play(until)]
            events.sort(key=lambda event: getattr(event, "arrival", -math.inf))
            yield start + until, ended + events
            ended = [Closed(player.uid, "The recording has ended.") for player in players if player.done]
            players = [player for player in players if not player.done]
            if not players:
                yield start + until, ended
                return


class _Player:
    """Cuts one stream's blocks at the steps of time."""

    def __init__(self, stream: FileStream, start: float) -> None:
        self.uid = stream.info.uid
        self._stream = stream
        self._start = start
        self._opened = False
        self._pieces = stream.pieces()
        self._next: Block | Offset | None = None

    @property
    def done(self) -> bool:
        return self._opened and self._next is None

    def play(self, until: float) -> list[Event]:
        events: list[Event] = []
        if not self._opened:
            if self._stream.first >= until:
                return events
            self._opened = True
            self._next = next(self._pieces, None)
            inferred = not self._stream.true_arrivals
            events.append(Opened(replace(self._stream.info, inferred_arrivals=inferred)))
        while isinstance(piece := self._next, Offset | Block):
            if isinstance(piece, Offset):
                if piece.arrival >= until:
                    break
                arrival = piece.arrival + self._start
                events.append(ClockOffset(self.uid, piece.offset + self._start, piece.round_trip, arrival))
            else:
                n = int(np.searchsorted(piece.arrivals, until))
                if n:
                    events.append(self._chunk(piece, n))
                if n < len(piece.stamps):
                    self._next = piece.part(n, len(piece.stamps))
                    break
            self._next = next(self._pieces, None)
        return events

    def _chunk(self, block: Block, n: int) -> Chunk | TextChunk:
        info = self._stream.info
        stamps = block.stamps[:n] + self._start if info.exact else block.stamps[:n]
        arrival = float(block.arrivals[n - 1]) + self._start
        if info.format == "string":
            return TextChunk(self.uid, tuple(map(tuple, block.values[:, :n].T)), stamps, arrival)
        return Chunk(self.uid, block.values[:, :n], stamps, arrival)
