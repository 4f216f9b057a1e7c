"""LSL as the source of a live service."""

import time
from collections.abc import Callable

from neurochorus.drivers.events import Event, StreamInfo
from neurochorus.drivers.lsl import Acquisition, configure, local_clock
from neurochorus.service.config import LslSettings


def _unix_time_at_zero() -> float:
    """The quickest of several readings, since a busy computer may pause between the two clocks."""
    readings = [(local_clock(), time.time(), local_clock()) for _ in range(5)]
    before, unix, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return unix - (before + after) / 2


class LslSource:
    live = True

    def __init__(self, settings: LslSettings) -> None:
        configure(settings.scope, settings.peers, settings.session)
        self.epoch = _unix_time_at_zero()

    def start(self, wanted: Callable[[StreamInfo], str | None]) -> None:
        self._acquisition = Acquisition(wanted)
        self._acquisition.start()

    def poll(self) -> tuple[list[Event], float]:
        return self._acquisition.poll(), local_clock()

    def close(self) -> None:
        self._acquisition.close()
