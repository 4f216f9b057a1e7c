"""Contrasts of every measure between conditions."""

from neurochorus.service.study.compare.run import Comparison, compare

__all__ = ["Comparison", "compare"]
