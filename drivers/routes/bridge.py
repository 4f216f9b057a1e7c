"""Sends a route's events on as LSL streams."""

import queue
from collections import deque
from contextlib import suppress
from dataclasses import replace

from neurochorus.drivers.events import Chunk, ClockOffset, Closed, Event, Opened
from neurochorus.drivers.lsl.outlets import Publisher

_MOST_HELD = 20


class Bridge:
    """A route puts its events in ``events``; one other thread calls ``step``."""

    def __init__(self) -> None:
        self.events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._publisher = Publisher(1)
        self._offsets: dict[str, float] = {}
        # A marker stream opens with its first marker, when nobody can be listening yet.
        self._markers: dict[str, deque[Chunk]] = {}

    def step(self) -> None:
        """Send the next event, if one comes within a moment."""
        with suppress(queue.Empty):
            self._send(self.events.get(timeout=0.1))
        for uid, held in self._markers.items():
            if held and self._publisher.heard([uid]):
                self._publisher.publish(held)
                held.clear()

    def close(self) -> None:
        self._publisher.close()

    def _send(self, event: Event) -> None:
        if isinstance(event, Opened) and event.info.type == "Markers":
            self._markers[event.uid] = deque(maxlen=_MOST_HELD)
        elif isinstance(event, Closed):
            self._markers.pop(event.uid, None)
            self._offsets.pop(event.uid, None)
        elif isinstance(event, ClockOffset):
            self._offsets[event.uid] = event.offset
        elif isinstance(event, Chunk):  # LSL's time probes vouch only for stamps on its own clock
            event = replace(event, stamps=event.stamps + self._offsets[event.uid])
            if event.uid in self._markers:
                self._markers[event.uid].append(event)
                return
        self._publisher.publish([event])
