"""Notices when a live engine cannot keep up, and sheds work so that it stays current."""

import logging
import math
from collections.abc import Iterator

from neurochorus.drivers.events import Chunk, Event

_SLOW_PASS_S = 0.6
_SLOW_IN_A_ROW = 3  # one pause of the whole computer is no overload
_CALM_S = 5.0
_KEPT_S = 2.5  # of each stream in one pass; more than the longest chunk that a sender pushes

log = logging.getLogger(__name__)


class Load:
    """Under overload only each person's newest windows are measured. If passes stay long even so, older
    samples are given up, and count as lost. A recording still gets them all.
    """

    def __init__(self) -> None:
        self.overloaded = False
        self._last_pass, self._last_slow = math.inf, -math.inf
        self._slow_passes = 0

    def note_pass(self, now: float) -> None:
        slow, self._last_pass = now - self._last_pass > _SLOW_PASS_S, now
        self._slow_passes = self._slow_passes + 1 if slow else 0
        if slow:
            self._last_slow = now
        if not self.overloaded and self._slow_passes >= _SLOW_IN_A_ROW:
            self.overloaded = True
            log.warning("Overloaded: windows are skipped. Turn off a measure, or use fewer headsets.")
        elif self.overloaded and now > self._last_slow + _CALM_S:
            self.overloaded = False
            log.info("No longer overloaded.")


def newest_samples(events: list[Event]) -> Iterator[Event]:
    """The events, less all but the last seconds of each numeric stream."""
    newest = {
        event.uid: event.stamps[-1] for event in events if isinstance(event, Chunk) and len(event.stamps)
    }
    for event in events:
        if isinstance(event, Chunk) and event.uid in newest:
            kept = event.stamps >= newest[event.uid] - _KEPT_S
            event = Chunk(event.uid, event.samples[:, kept], event.stamps[kept], event.arrival)
        yield event
