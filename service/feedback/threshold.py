"""Where the threshold lies, and when a value past it becomes a reward.

Values here are on the quantity's scale and signed so that more is better.
"""

from collections.abc import Sequence

import numpy as np

from neurochorus.service.feedback.settings import LoopSettings

TIME_TOLERANCE_S = 1e-3  # message times are rounded, so durations that should be equal may differ by this
_HISTORY = 2048


class Threshold:
    """A threshold set from a baseline by one of the rules of :class:`LoopSettings`.

    ``spread`` is the baseline's standard deviation within one state: the unit of scores.
    """

    def __init__(
        self, settings: LoopSettings, baseline: Sequence[float], usual: float | None, fixed: float | None
    ):
        self._settings = settings
        values = np.sort(np.asarray(baseline, dtype=float))
        self._usual = usual = usual or _guessed_spread(values, fixed)
        states = _two_states(values, usual)
        self.spread = _spread(values, states, usual)
        if fixed is not None:
            self.value = fixed
        elif states is not None:
            self.value = _between(*states)
        elif settings.threshold == "adaptive":
            self.value = float(np.quantile(values, 1.0 - settings.target_rate))
        else:
            self.value = float(np.median(values)) + 1.5 * self.spread
        self.first = self.value
        self._history = list(baseline)
        self._stride = 1
        self._seen = 0
        self._elapsed = 0.0
        self._review_at = 1.0

    def learn(self, value: float, reward: bool, dt: float) -> None:
        """Take in one good window of training."""
        settings = self._settings
        if settings.threshold == "adaptive":
            # The pace does not depend on how far the value is, so a high period is not chased away.
            self.value += (reward - settings.target_rate) * self.spread * dt / settings.adapt_s
        elif settings.threshold == "auto":
            self._remember(value)
            self._elapsed += dt
            if self._elapsed >= self._review_at - TIME_TOLERANCE_S:
                self._review_at += max(1.0, round(self._elapsed / 30.0))
                if states := _two_states(np.sort(self._history), self._usual):
                    self.value = _between(*states)

    def _remember(self, value: float) -> None:
        """Keep an even sample of the whole session, so that no state is ever forgotten."""
        self._seen += 1
        if self._seen % self._stride == 0:
            self._history.append(value)
        while len(self._history) > _HISTORY:
            del self._history[::2]
            self._stride *= 2


def _guessed_spread(values: np.ndarray, fixed: float | None) -> float:
    """For a quantity that declares no usual spread, as a plug-in's: its own, or else a tenth of its size."""
    size = abs(fixed if fixed is not None else values[0])
    return (_deviation(values) if len(values) > 1 else 0.0) or 0.1 * float(size) or 1.0


def _two_states(values: np.ndarray, usual: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Sorted values as a low and a high state (Otsu 1979), or None unless the two are distinct."""
    n = len(values)
    if n < 10:
        return None
    counts = np.arange(1, n)
    sums = np.cumsum(values - values.mean())[:-1]
    cut = int(np.argmax(sums**2 / (counts * (n - counts)))) + 1
    low, high = values[:cut], values[cut:]
    if min(cut, n - cut) < 0.1 * n:
        return None
    distance = high[len(high) // 2] - low[cut // 2]
    within = np.hypot(_deviation(low), _deviation(high)) / np.sqrt(2.0)
    # Halving one normal distribution gives a distance of 2.2 times `within`, and a uniform one 2.7.
    distinct = distance > max(4.0 * within, 2.0 * usual) or distance > 5.0 * usual
    return (low, high) if distinct else None


def _between(low: np.ndarray, high: np.ndarray) -> float:
    """Above the middle, since the low state is the one with bursts that must not be rewarded."""
    return float(low[3 * len(low) // 4] + high[len(high) // 2]) / 2.0


def _deviation(values: np.ndarray) -> float:
    """The standard deviation of sorted values, from their quartiles."""
    last = len(values) - 1
    return float(values[round(0.75 * last)] - values[round(0.25 * last)]) / 1.349


def _spread(values: np.ndarray, states: tuple[np.ndarray, np.ndarray] | None, usual: float) -> float:
    if len(values) < 2:
        return usual
    # Overlapping windows make a short baseline look steadier than the person is.
    return max(_deviation(values if states is None else states[0]), usual)


class Trigger:
    """Dwell time and hysteresis: from a score, in spreads past the threshold, to a reward."""

    def __init__(self, dwell_s: float, hysteresis: float) -> None:
        self.dwell_s = dwell_s
        self.hysteresis = hysteresis
        self._past_since: float | None = None
        self._on = False

    def update(self, t: float, score: float) -> bool:
        if score > 0.0:
            if self._past_since is None:
                self._past_since = t
            self._on = self._on or t - self._past_since >= self.dwell_s - TIME_TOLERANCE_S
        else:
            self._past_since = None
            self._on = self._on and score > -self.hysteresis
        return self._on

    def reset(self) -> None:
        self._past_since = None
        self._on = False
