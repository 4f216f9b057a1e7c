"""Arrays in, arrays out. Arrays are channels x samples, as in MNE."""

from neurochorus.dsp.complexity import lz76, lz76_count, lz_count, lzc
from neurochorus.dsp.isc import CorrCA, corrca
from neurochorus.dsp.microstates import fit_microstates

__all__ = ["CorrCA", "corrca", "fit_microstates", "lz76", "lz76_count", "lz_count", "lzc"]
