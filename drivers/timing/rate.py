"""Whether a sender's true rate is the one that it declares."""

import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

STANDARD_RATES = (
    100,
    125,
    128,
    160,
    200,
    220,
    240,
    250,
    256,
    300,
    400,
    500,
    512,
    600,
    1000,
    1024,
    2000,
    2048,
)
SPAN_S = 0.3  # long enough that a delay of 10 ms hardly changes a span's rate
VERDICT_S, STEADY_S = 1.6, 5.0
TOLERANCE = 1.15  # the sample clock follows a rate within this factor


class _Span(NamedTuple):
    seconds: float
    samples: int
    counted: float  # with those that the counter shows to be lost

    @property
    def rate(self) -> float:
        return self.samples / self.seconds


def _agreed_rate(spans: list[_Span], spread: float) -> float | None:
    """The rate that most spans share. Loss, stalls and bursts give each span another."""
    middle = statistics.median(span.rate for span in spans)
    close = [span for span in spans if abs(span.rate / middle - 1) < spread]
    if len(close) < max(0.6 * len(spans), 2):
        return None
    return sum(span.samples for span in close) / sum(span.seconds for span in close)


def _nearest_standard(rate: float) -> float:
    return float(min(STANDARD_RATES, key=lambda standard: abs(math.log(rate / standard))))


class RateMeter:
    """Counts samples against the last stamp of each chunk, the only one that liblsl does not make up.

    ``measured`` is the rate in Hz (None at first), ``wrong`` whether it contradicts the declared one, and
    ``steady_rate`` the rate to use, once it has held for 5 s.
    """

    def __init__(self, declared_rate: float) -> None:
        self.declared_rate = declared_rate
        self.measured: float | None = None
        self.steady_rate: float | None = None
        self.wrong = not 0 < declared_rate < math.inf
        self._declared = not self.wrong
        self._spans: deque[_Span] = deque(maxlen=32)
        self._start = math.nan
        self._samples = 0
        self._counted = 0.0
        self._counter = math.nan
        self._behind_s = 0.0  # what a backlog may yet make up

    def update(self, stamps: np.ndarray, counter: np.ndarray | None = None) -> None:
        n = len(stamps)
        if not n:
            return
        self._samples += n
        if counter is not None:
            last = float(counter[-1])
            advance, self._counter = last - self._counter, last
            self._counted += advance if advance > n else n
        seconds = float(stamps[-1]) - self._start
        if -3 < seconds < SPAN_S:
            return
        if 0 < seconds < 10:
            self._judge(_Span(seconds, self._samples, self._counted))
        elif 0 < seconds < 400:
            self._behind_s += seconds
        self._start, self._samples, self._counted = float(stamps[-1]), 0, 0.0

    def _latest(self, seconds: float) -> list[_Span] | None:
        spans = []
        for span in reversed(self._spans):
            spans.append(span)
            seconds -= span.seconds
            if seconds <= 0 and len(spans) >= 2:
                return spans
        return None

    def _judge(self, span: _Span) -> None:
        self._spans.append(span)
        if self._declared:
            behind = (
                self._behind_s * (1 - span.seconds / 100) + span.seconds - span.samples / self.declared_rate
            )
            self._behind_s = max(behind, -1.0)
        recent, held = self._latest(VERDICT_S), self._latest(STEADY_S)
        if recent is None:
            return
        rate, steady = _agreed_rate(recent, 0.08), held and _agreed_rate(held, 0.08)
        self.measured = steady or rate or self.measured
        if rate and self._declared:
            if 1 / TOLERANCE < rate / self.declared_rate < TOLERANCE:
                self.wrong = False
            elif self._contradicts(rate, recent):
                self.wrong = True
        if not self.wrong:
            self.steady_rate = self.declared_rate if steady else self.steady_rate
        elif steady and rate and abs(rate / steady - 1) < 0.08:
            standard = _nearest_standard(steady)
            self.steady_rate = standard if abs(steady / standard - 1) < 0.02 else float(round(steady)) or None
        else:
            self.steady_rate = None

    def _contradicts(self, rate: float, spans: list[_Span]) -> bool:
        if rate > self.declared_rate:
            return self._behind_s < -0.2
        counted = sum(span.counted for span in spans) / sum(span.seconds for span in spans)
        lossy = counted > 1.1 * rate and counted < TOLERANCE * self.declared_rate
        return not lossy and abs(rate / _nearest_standard(rate) - 1) < 0.04
