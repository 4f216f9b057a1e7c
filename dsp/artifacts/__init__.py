"""What the quality gate lets through, yet is not the brain's: movement, muscle and blinks."""

from neurochorus.dsp.artifacts.blinks import without_blinks
from neurochorus.dsp.artifacts.cleaner import Cleaner, warm_up
from neurochorus.dsp.artifacts.kernels import ARTIFACTS, TENSION, TENSION_HZ
from neurochorus.dsp.artifacts.motion import MotionWatch
from neurochorus.dsp.artifacts.usual import UsualSignal

__all__ = [
    "ARTIFACTS",
    "TENSION",
    "TENSION_HZ",
    "Cleaner",
    "MotionWatch",
    "UsualSignal",
    "warm_up",
    "without_blinks",
]
