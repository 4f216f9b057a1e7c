"""What the arrival of chunks says about their stamps. It rests on a link's least delay being constant."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from itertools import combinations, pairwise

from neurochorus.drivers.timing.kernels import MOST_SLOPE

Point = tuple[float, float]  # when a second's quickest chunk arrived, and how long after its stamp

ASTRAY_S = 0.02  # a sender on Windows can wake up to 16 ms late for many seconds
WITNESSES = 5  # seconds
_KEPT = 16
_LEAD_S = 0.1


def _slope(points: Sequence[Point]) -> float:
    """Theil and Sen's."""
    return statistics.median((b[1] - a[1]) / (b[0] - a[0] + 1e-9) for a, b in combinations(points, 2))


def _line_under(points: Sequence[Point], slope: float, now: float) -> tuple[float, float]:
    """The level at ``now`` of the highest line under all points, and the typical point's height over it."""
    levels = sorted(value + slope * (now - at) for at, value in points)
    return levels[0], levels[len(levels) // 2] - levels[0]


class ArrivalEnvelope:
    """A line under arrival minus stamp over the last seconds: the offset, plus the network's least delay."""

    def __init__(self, points: Sequence[Point]) -> None:
        *earlier, self._least = points
        self.seconds = deque(earlier, maxlen=_KEPT)
        self._closes = self._least[0] + 1
        self.fit()

    def at(self, now: float) -> float:
        return self._level + self.drift * min(now - self._fitted, _KEPT)

    def add(self, difference: float, arrival: float) -> bool:
        """True if a second has ended."""
        at, least = self._least
        if ended := arrival >= self._closes:
            self.seconds.append(self._least)
            self._closes = arrival + 1
        if ended or difference < least + self.drift * (arrival - at):
            self._least = arrival, difference
        self._level += min(difference - self.at(arrival), 0.0)
        return ended

    def fit(self) -> None:
        """The line slopes only if that fits far better, since a slope from a few seconds is noisy."""
        points, self._fitted, self.drift = self.seconds or [self._least], self._least[0], 0.0
        self._level, height = _line_under(points, 0.0, self._fitted)
        if len(points) >= WITNESSES and height > 0.001 and abs(slope := _slope(points)) < MOST_SLOPE:
            level, sloped = _line_under(points, slope, self._fitted)
            if 3 * sloped < height:
                self._level, height, self.drift = level, sloped, slope
        self._level = min(self._level, self._least[1])
        self.uncertainty = 2 * height if len(points) >= 3 else 0.02


class StampCheck:
    """Bounds on the least delay from stamp to arrival. If they cross, the stamps have drifted or stepped."""

    def __init__(self) -> None:
        self.at_least, self._at_most = -math.inf, math.inf
        self.error_s = self._noise = 0.0
        self._last_bound = -math.inf

    def judge(self, lags: Sequence[Point], offset_error: float, round_trip: float, chunk_s: float) -> None:
        """Take the last seconds' least delays, after each one. ``round_trip`` shows a link that is jammed."""
        if len(lags) < 3:
            return
        self._at_most = min(self._at_most, sorted(lag for _, lag in lags[-3:])[1] + offset_error)
        bound = self._lower_bound(lags) - offset_error - round_trip
        self.at_least, self._last_bound = max(self.at_least, min(bound, self._last_bound)), bound
        # A sender that replays may push a chunk before its time, but no sooner.
        self.error_s = max(self.at_least, -chunk_s - _LEAD_S, self._at_most) - self._at_most

    def _lower_bound(self, lags: Sequence[Point]) -> float:
        """Delays that lie close to a line are the least one. On a noisy link they may do so by chance."""
        if len(lags) < WITNESSES:
            return -math.inf
        usual = statistics.median((b[1] - a[1]) / (b[0] - a[0] + 1e-9) for a, b in pairwise(lags))
        noise = statistics.median(abs(b[1] - a[1] - usual * (b[0] - a[0])) for a, b in pairwise(lags))
        self._noise = max(noise, 0.99 * self._noise)
        slope = _slope(recent := lags[-WITNESSES:])
        highest_end = recent[-1 if slope > 0 else 0][0]
        levels = [lag + slope * (highest_end - at) for at, lag in recent]
        slack = 3 * max(self._noise, max(levels) - min(levels))
        return min(levels) - slack if abs(slope) < MOST_SLOPE else -math.inf
