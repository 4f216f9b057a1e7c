"""Bands that must stay low for a reward. Powers here are in dB."""

import math
from collections.abc import Sequence

import numpy as np

from neurochorus.service.feedback.settings import Inhibit

_ALLOWED = 0.9  # of the baseline
_LEAST_MARGIN_DB = 1.5  # above its median, since a short baseline looks steadier than the person is


class Inhibits:
    def __init__(self, settings: Sequence[Inhibit]) -> None:
        self._settings = settings
        self._levels: list[float] = []
        self._baseline: list[list[float]] = []
        self._limits: list[float] = []

    def update(self, powers: Sequence[float], kept: float) -> None:
        """Smooth in one window's powers in µV². ``kept`` is the share that stays of the levels so far."""
        new = [10 * math.log10(power) for power in powers]
        self._levels = [
            kept * old + (1 - kept) * now for old, now in zip(self._levels or new, new, strict=False)
        ]

    def extend_baseline(self) -> None:
        self._baseline.append(self._levels)

    def set_limits(self) -> None:
        for at, inhibit in enumerate(self._settings):
            if inhibit.below is None:
                median, high = np.quantile([levels[at] for levels in self._baseline], [0.5, _ALLOWED])
                self._limits.append(float(max(high, median + _LEAST_MARGIN_DB)))
            else:
                self._limits.append(10 * math.log10(inhibit.below))

    @property
    def exceeded(self) -> bool:
        return any(level > limit for level, limit in zip(self._levels, self._limits, strict=False))

    def describe(self) -> list[dict[str, float | None]]:
        """Each one's ``power`` and ``limit`` in µV², where they are known."""
        known = {"power": self._levels, "limit": self._limits}
        return [
            {name: 10 ** (values[at] / 10) if values else None for name, values in known.items()}
            for at in range(len(self._settings))
        ]
