"""Where samples come from: LSL, headset profiles, the sample clock, files and the simulator."""

from neurochorus.drivers.timing import SampleClock

__all__ = ["SampleClock"]
