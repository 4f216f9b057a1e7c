"""Puts every sample on one clock. docs/explanation/timing.md describes the method and its limits."""

import numpy as np

from neurochorus.drivers.events import ClockOffset, StreamInfo
from neurochorus.drivers.timing.dropouts import DropoutMask
from neurochorus.drivers.timing.rate import RateMeter
from neurochorus.drivers.timing.restamp import RESTAMPED, Restamper
from neurochorus.drivers.timing.sample_clock import Placed, SampleClock
from neurochorus.drivers.timing.stream_clock import ClockReport, StreamClock
from neurochorus.drivers.timing.trace import TabletTrace, tablet_trace

__all__ = [
    "RESTAMPED",
    "ClockReport",
    "DropoutMask",
    "Placed",
    "RateMeter",
    "Restamper",
    "SampleClock",
    "StreamClock",
    "TabletTrace",
    "tablet_trace",
    "warm_up",
]


def warm_up() -> None:
    """Compile the timing kernels, or load them from the cache."""
    for exact in (False, True):
        # At a false rate, and with two samples, since one alone is held back.
        clock = StreamClock(StreamInfo("", "", 100.0, (), exact=exact), 128.0, None)
        clock.add_offset(ClockOffset("", 0.0, 0.0, 0.0))
        clock.update(np.zeros(2), None, 0.0)
