"""A person's own resting levels, against which change is shown."""

import math
import statistics
from collections.abc import Mapping
from typing import Literal


class Baseline:
    """The median of each quantity over a stretch of good windows."""

    def __init__(self, levels: Mapping[str, float] | None = None, taken: float = 0.0) -> None:
        self.levels = dict(levels or {})
        self.taken = taken  # when the last level was set
        self.start = math.inf
        self._duration_s = 60.0
        self._gathered: dict[str, list[float]] = {}

    @property
    def state(self) -> Literal["none", "running", "set"]:
        if self._gathered or (self.start < math.inf and not self.levels):
            return "running"
        return "set" if self.levels else "none"

    def begin(self, start: float, duration_s: float) -> None:
        """Forget the old levels, and gather ``duration_s`` of good windows that end after ``start``."""
        self.levels, self._gathered = {}, {}
        self.start, self._duration_s = start, duration_s

    def repeat(self, start: float) -> None:
        """Take it again from ``start``, if there is one."""
        if self.state != "none":
            self.begin(start, self._duration_s)

    def level(self, quantity: str, value: float | None, t: float, step_s: float) -> float | None:
        """The baseline of ``quantity``, or None while there is none. ``value`` counts while one is taken."""
        level = self.levels.get(quantity)
        if level is None and value is not None and t > self.start:
            gathered = self._gathered.setdefault(quantity, [])
            gathered.append(value)
            if len(gathered) * step_s >= self._duration_s - 1e-9:
                self.levels[quantity] = statistics.median(self._gathered.pop(quantity))
                self.taken = t
        return level
