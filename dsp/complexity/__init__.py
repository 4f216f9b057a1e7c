"""Lempel-Ziv complexity of EEG windows."""

from neurochorus.dsp.complexity.checked import lz76, lz76_count, lz_count, lzc, warm_up
from neurochorus.dsp.complexity.laplacian import neighbour_laplacian

__all__ = ["lz76", "lz76_count", "lz_count", "lzc", "neighbour_laplacian", "warm_up"]
