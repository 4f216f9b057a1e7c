"""What the quality gate lets through, yet is not the brain's: movement, muscle and blinks."""

from neurochorus.dsp.artifacts.blinks import without_blinks
from neurochorus.dsp.artifacts.cleaner import Cleaner, clean_all, warm_up
from neurochorus.dsp.artifacts.kernels import ARTIFACTS, TENSION, TENSION_HZ
from neurochorus.dsp.artifacts.motion import MotionWatch
from neurochorus.dsp.artifacts.usual import UsualSignal, unknown_signal

__all__ = [
    "ARTIFACTS",
    "TENSION",
    "TENSION_HZ",
    "Cleaner",
    "MotionWatch",
    "UsualSignal",
    "clean_all",
    "unknown_signal",
    "warm_up",
    "without_blinks",
]
