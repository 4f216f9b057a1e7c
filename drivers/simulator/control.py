"""A quantity that a test or a scenario steers over time."""

from bisect import bisect_left, bisect_right

import numpy as np

_STEP_S = 1e-6


class Control:
    """A piecewise linear function of time. Call it with times to read it."""

    def __init__(self, value: float) -> None:
        self._times = [0.0]
        self._values = [float(value)]

    def __call__(self, times: np.ndarray | float) -> np.ndarray:
        if not np.size(times):
            return np.empty(0)
        first = max(bisect_right(self._times, np.min(times)) - 1, 0)
        last = bisect_right(self._times, np.max(times)) + 1
        return np.asarray(np.interp(times, self._times[first:last], self._values[first:last]))

    def set(self, value: float, at: float, over: float = 0.0) -> None:
        """Move to ``value`` from ``at`` on, in ``over`` seconds. Changes planned for later are dropped."""
        before = float(self(at)) if over or at > 0 else value
        kept = bisect_left(self._times, at)
        self._times[kept:] = [at, at + max(over, _STEP_S)]
        self._values[kept:] = [before, float(value)]
