"""Lab Streaming Layer: finding and reading streams, and sending simulated or recorded ones."""

from neurochorus.drivers.lsl.acquisition import Acquisition
from neurochorus.drivers.lsl.config import Scope, configure
from neurochorus.drivers.lsl.library import local_clock

__all__ = ["Acquisition", "Scope", "configure", "local_clock"]
