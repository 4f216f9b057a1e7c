"""The source of a live service: LSL, and whatever the direct routes hand in."""

import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from neurochorus.drivers.events import Chunk, ClockOffset, Event, StreamInfo, TextChunk
from neurochorus.drivers.lsl import Acquisition, configure, local_clock
from neurochorus.drivers.lsl.library import unix_time_at_zero
from neurochorus.service.config import LslSettings

log = logging.getLogger(__name__)

_CLOCK_JUMP_S = 2.0


def _later(event: Event, by: float) -> Event:
    if isinstance(event, ClockOffset):
        epoch = event.epoch and event.epoch - by
        return replace(event, offset=event.offset + by, arrival=event.arrival + by, epoch=epoch)
    return replace(event, arrival=event.arrival + by) if isinstance(event, Chunk | TextChunk) else event


class LslSource:
    """Its clock is LSL's, plus the time for which that has stood still while the computer slept."""

    live = True

    def __init__(self, settings: LslSettings) -> None:
        configure(settings.scope, settings.peers, settings.session)
        self.epoch = self._last_epoch = unix_time_at_zero()
        self.slept = 0.0
        self.inbox: deque[Event] = deque()

    def start(self, wanted: Callable[[StreamInfo], str | None]) -> None:
        self._acquisition = Acquisition(wanted)
        self._acquisition.start()

    def poll(self) -> tuple[list[Event], float]:
        events = self._acquisition.poll() + [self.inbox.popleft() for _ in range(len(self.inbox))]
        now = local_clock()
        if abs((epoch := time.time() - now) - self._last_epoch) > _CLOCK_JUMP_S:
            self._follow_jump(epoch := unix_time_at_zero())
        self._last_epoch = epoch
        if self.slept:
            events = [_later(event, self.slept) for event in events]
        return events, now + self.slept

    def clock(self) -> float:
        return local_clock() + self.slept

    def _follow_jump(self, epoch: float) -> None:
        behind = epoch - self.epoch - self.slept
        if behind > _CLOCK_JUMP_S:
            self.slept += behind
            log.warning("The computer has slept, or its clock was set. Times skip %.0f s.", behind)
        elif behind < -_CLOCK_JUMP_S:
            log.warning(
                "The computer's clock was set back. Times in messages never run backwards, so they are now "
                "%.0f s ahead of it. Restart the service to bring them together.",
                -behind,
            )

    def close(self) -> None:
        self._acquisition.close()
