"""From one headset's raw microvolts to clean signal: quality gate, filters, resampling and rings."""

from neurochorus.dsp.signal.conditioner import Conditioner, Piece, condition, warm_up
from neurochorus.dsp.signal.gate import FAULTS, STARTING_S, GateLimits, main_fault
from neurochorus.dsp.signal.resample import GRID_RATE, grid_index
from neurochorus.dsp.signal.ring import Ring, cut

__all__ = [
    "FAULTS",
    "GRID_RATE",
    "STARTING_S",
    "Conditioner",
    "GateLimits",
    "Piece",
    "Ring",
    "condition",
    "cut",
    "grid_index",
    "main_fault",
    "warm_up",
]
