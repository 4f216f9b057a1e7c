"""Puts every sample on one clock. docs/explanation/timing.md describes the method and its limits."""

import numpy as np

from neurochorus.drivers.events import StreamInfo
from neurochorus.drivers.timing.dropouts import DropoutMask
from neurochorus.drivers.timing.mapping import respace
from neurochorus.drivers.timing.placing import Plan, place_all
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
    "Plan",
    "RateMeter",
    "Restamper",
    "SampleClock",
    "StreamClock",
    "TabletTrace",
    "place_all",
    "tablet_trace",
    "warm_up",
]


def warm_up() -> None:
    """Compile the timing kernels, or load them from the cache."""
    StreamClock(StreamInfo("", "", 0.0, (), exact=True), 128.0, None).update(np.zeros(1), None, 0.0)
    respace(np.zeros(1), 0.0, 0.0)
