"""Whether a loop's windows are still arriving, and in time to be rewarded."""

import math

_LONGEST_CHUNK_S = 2.0
_MARGIN_S = 0.5
_MEMORY_S = 3.0


class ArrivalTracker:
    """Learns how far apart chunks come, so as to notice silence soon without blaming a slow sender."""

    def __init__(self, wait_s: float) -> None:
        self._wait_s = wait_s
        self.oldest_s = max(_LONGEST_CHUNK_S, wait_s) + _MARGIN_S
        self._heard = -math.inf
        self._pause_s = _LONGEST_CHUNK_S

    def is_fresh(self, t: float, now: float) -> bool:
        """Note the arrival of the window that ends at ``t``, and say if it is recent enough to reward."""
        if now - t > self.oldest_s:
            return False
        if now > self._heard:
            pause = min(now - self._heard, _LONGEST_CHUNK_S)
            self._pause_s = max(pause, self._pause_s * math.exp(-pause / _MEMORY_S))
            self._heard = now
        return True

    def is_silent(self, now: float, step_s: float) -> bool:
        return now - self._heard > 1.25 * max(self._pause_s, step_s) + _MARGIN_S + self._wait_s
