"""LSL as the source of a live service."""

import logging
import time
from collections.abc import Callable

from neurochorus.drivers.events import Event, StreamInfo
from neurochorus.drivers.lsl import Acquisition, configure, local_clock
from neurochorus.service.config import LslSettings

log = logging.getLogger(__name__)

_CLOCK_JUMP_S = 5.0


def _unix_time_at_zero() -> float:
    """The quickest of several readings, since a busy computer may pause between the two clocks."""
    readings = [(local_clock(), time.time(), local_clock()) for _ in range(5)]
    before, unix, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return unix - (before + after) / 2


class LslSource:
    live = True

    def __init__(self, settings: LslSettings) -> None:
        configure(settings.scope, settings.peers, settings.session)
        self.epoch = self._last_epoch = _unix_time_at_zero()

    def start(self, wanted: Callable[[StreamInfo], str | None]) -> None:
        self._acquisition = Acquisition(wanted)
        self._acquisition.start()

    def poll(self) -> tuple[list[Event], float]:
        events, now = self._acquisition.poll(), local_clock()
        if abs(time.time() - now - self._last_epoch) > _CLOCK_JUMP_S:
            self._warn_of_jump()
        return events, now

    def _warn_of_jump(self) -> None:
        before, self._last_epoch = self._last_epoch, _unix_time_at_zero()
        if abs(self._last_epoch - before) > _CLOCK_JUMP_S:
            log.warning(
                "The computer has slept, or its clock was set. Measures are not affected, but the clock is "
                "now %+.0f s from the times in messages. Restart the service to bring them together.",
                self._last_epoch - self.epoch,
            )

    def close(self) -> None:
        self._acquisition.close()
