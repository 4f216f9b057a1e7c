"""An open stream, as it is read."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from neurochorus.drivers.events import Chunk, Event, StreamInfo
from neurochorus.drivers.files.markers import is_typed_as_markers
from neurochorus.drivers.lsl.inlet import Gone, Inlet

_HOLD_S = 0.05
_MARKERS_A_POLL = 64
_CHUNKED = 8  # this many pulls in a row of several samples show that a sender pushes chunks


class Stream:
    """Senders with a liblsl before 1.17.4 send one garbage sample as they close. From a sender that pushes
    chunks, a lone sample is therefore held until more follow or ``_HOLD_S`` has passed.
    """

    def __init__(self, info: StreamInfo, inlet: Inlet, now: float) -> None:
        self.info, self.inlet = info, inlet
        self.heard = now  # when the last sample came
        self.held: Chunk | None = None
        self.closed = False
        self._chunks = 0
        self.has_markers = info.format == "string" or (not info.rate and is_typed_as_markers(info))
        self.unpolled = 0  # markers that wait for the polling thread

    def follow(self, deliver: Callable[[Event], None], stop: threading.Event) -> None:
        """Read markers as they come, on a thread of their own, until the stream ends.

        liblsl withholds what it has received once the sender has gone, and a script's last marker comes just
        before that. A poll could be too late.
        """
        with suppress(Gone):
            while not (self.closed or stop.is_set()):
                if self.unpolled >= _MARKERS_A_POLL:  # a flood waits in liblsl's buffer
                    time.sleep(0.005)
                elif chunk := self.inlet.next_sample():
                    self.heard = chunk.arrival
                    self.unpolled += 1
                    deliver(chunk)

    def read(self, available: int, now: float, events: list[Event]) -> None:
        chunk = self.inlet.pull(available, now)
        if chunk is None:
            return
        self.heard = now
        if self.info.rate:
            if self.held:
                samples = np.concatenate((self.held.samples.T, chunk.samples.T)).T
                chunk = Chunk(chunk.uid, samples, np.concatenate((self.held.stamps, chunk.stamps)), now)
                self.held = None
            elif len(chunk.stamps) == 1 and self._chunks >= _CHUNKED:
                self.held = chunk
                self._chunks = _CHUNKED - 2
                return
            self._chunks = self._chunks + 1 if len(chunk.stamps) > 1 else 0
        events.append(chunk)

    def release(self, now: float, events: list[Event]) -> None:
        if self.held and now - self.held.arrival > _HOLD_S:
            events.append(self.held)
            self.held = None
