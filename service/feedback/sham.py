"""A yoked sham: another person's training, played back in this person's own range.

What is played back is the other person's scores, not their bare rewards. The sham puts them through the same
dwell time and hysteresis, so it gives the same rewards, its value and level agree with them, and it recovers
from bad signal exactly as a true loop does.
"""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field

from neurochorus.service.feedback.threshold import TIME_TOLERANCE_S

MAX_ROWS = 72_000  # two hours at ten windows a second
_BLEND_S = 0.3


@dataclass(slots=True)
class TrainingHistory:
    """The good windows of one loop's training."""

    dwell_s: float
    hysteresis: float
    ended: bool = False
    delay_s: float = 0.0  # a running loop's window may arrive this late
    times: array = field(default_factory=lambda: array("d"))
    trained: array = field(default_factory=lambda: array("d"))  # seconds of good training so far
    scores: array = field(default_factory=lambda: array("f"))  # spreads past the threshold
    shifts: array = field(default_factory=lambda: array("f"))  # spreads by which the threshold has moved
    inhibited: array = field(default_factory=lambda: array("b"))

    def append(self, t: float, trained_s: float, score: float, shift: float, inhibited: bool = False) -> None:
        if len(self.times) >= MAX_ROWS:
            self.ended = True
            return
        self.times.append(t)
        self.trained.append(trained_s)
        self.scores.append(score)
        self.shifts.append(shift)
        self.inhibited.append(inhibited)

    def length_s(self, t: float) -> float:
        """How much can be played at ``t``, however the other's samples were chunked."""
        rows = (
            len(self.times) if self.ended else bisect_right(self.times, t - self.delay_s + TIME_TOLERANCE_S)
        )
        return self.trained[rows - 1] if rows else 0.0

    def at(self, position_s: float) -> tuple[float, float, bool]:
        row = min(bisect_left(self.trained, position_s - TIME_TOLERANCE_S), len(self.trained) - 1)
        return self.scores[row], self.shifts[row], bool(self.inhibited[row])


class ShamPlayer:
    """Plays a history in step with the sham's own good windows.

    Where the history runs out, it is played backwards for a while. Before it begins, the person's own
    baseline is played. So the feedback never freezes or jumps, and never follows the person.
    """

    def __init__(self, history: TrainingHistory, baseline_scores: Sequence[float]) -> None:
        self._history = history
        self._filler = list(reversed(baseline_scores)) + list(baseline_scores) or [-1.0]
        self._filled = 0
        self._position: float | None = None
        self._turn_at: float | None = None  # set while playing backwards
        self._retreat_s = 2.0
        self._last = baseline_scores[-1] if baseline_scores else None
        self._offset = 0.0

    def next(self, t: float, dt: float) -> tuple[float, float, bool]:
        """The score, the threshold's shift and whether an inhibit holds, at the window's end ``t``."""
        length = self._history.length_s(t)
        if self._position is not None:
            self._position = self._advance(self._position, dt, length)
        elif length >= 1.0:
            self._position = 0.0
            self._offset = 0.0 if self._last is None else self._last - self._history.at(0.0)[0]
        else:
            self._last = self._filler[self._filled % len(self._filler)]
            self._filled += 1
            return self._last, 0.0, False
        self._offset *= math.exp(-dt / _BLEND_S)
        score, shift, inhibited = self._history.at(self._position)
        return score + self._offset, shift, inhibited

    def _advance(self, position: float, dt: float, length: float) -> float:
        if self._turn_at is None and position + dt > length + TIME_TOLERANCE_S:
            self._turn_at = 0.0 if self._history.ended else max(0.0, position - self._retreat_s)
            self._retreat_s = min(2.0 * self._retreat_s, length)
        if self._turn_at is not None and position - dt < self._turn_at - TIME_TOLERANCE_S:
            self._turn_at = None
        return position + dt if self._turn_at is None else position - dt
