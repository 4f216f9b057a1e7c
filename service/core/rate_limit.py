"""A limit on how often something may happen."""

import math


class RateLimit:
    """A token bucket: ``burst`` at once, and ``rate`` a second for ever."""

    def __init__(self, rate: float, burst: int) -> None:
        self._rate, self._burst = rate, burst
        self._left, self._then = float(burst), -math.inf

    def take(self, now: float, wanted: int = 1) -> int:
        """How many of ``wanted`` are allowed at the time ``now``."""
        earned, self._then = self._rate * max(now - self._then, 0), now
        self._left = min(self._left + earned, self._burst)
        allowed = min(wanted, int(self._left))
        self._left -= allowed
        return allowed
