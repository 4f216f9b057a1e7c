"""Lempel-Ziv complexity of EEG windows."""

from neurochorus.dsp.complexity.checked import lz76, lz76_count, lz_count, lzc, warm_up

__all__ = ["lz76", "lz76_count", "lz_count", "lzc", "warm_up"]
