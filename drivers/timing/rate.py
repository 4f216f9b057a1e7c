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
VERDICT_S, STEADY_S, SLIGHT_S = 1.6, 5.0, 10.0
SPREAD, JITTER_S = 0.08, 0.035  # by either, a span may differ from the others
SURPLUS_S, OUTRUN_S = 0.2, 1.3  # of samples beyond the time that has passed, by stamps and by arrival
TOLERANCE = 1.15  # the sample clock follows a rate within this factor


class _Span(NamedTuple):
    seconds: float
    samples: int
    counted: float  # with those that the counter shows to be lost


def _is_near(span: _Span, rate: float, spread: float = SPREAD) -> bool:
    return abs(span.samples / rate - span.seconds) < max(spread * span.seconds, JITTER_S)


def _agreed_rate(spans: list[_Span], share: float = 0.6) -> float | None:
    """The rate that most spans share. Loss, stalls and bursts give each span another."""
    if not spans:
        return None
    middle = statistics.median(span.samples / span.seconds for span in spans)
    if sum(_is_near(span, middle) for span in spans) < max(share * len(spans), 2):
        return None
    # A late chunk lengthens one span and shortens the next, so the sum should keep both.
    close = [span for span in spans if _is_near(span, middle, 3 * SPREAD)]
    return sum(span.samples for span in close) / sum(span.seconds for span in close)


def _nearest_standard(rate: float) -> float:
    return float(min(STANDARD_RATES, key=lambda standard: abs(math.log(rate / standard))))


def _usable_rate(measured: float, in_use: float | None) -> float | None:
    """A standard rate if one is near. The one in use stays while it fits, since a change restarts filters."""
    if in_use and abs(measured / in_use - 1) < SPREAD:
        return in_use
    standard = _nearest_standard(measured)
    return standard if abs(measured / standard - 1) < 0.02 else float(round(measured)) or None


class _Pace:
    """The rate of a stream by one clock."""

    def __init__(self, declared_rate: float) -> None:
        self._period = 1 / declared_rate if 0 < declared_rate < math.inf else 0.0
        self.spans: deque[_Span] = deque(maxlen=40)
        self._start, self._samples, self._counted = math.nan, 0, 0.0
        self.on_time = False  # whether the last span had the declared rate
        self.behind_s = 0.0  # what a backlog may yet make up; negative with more samples than time

    def add(self, time: float, samples: int, counted: float) -> bool:
        """Count a chunk that ended at ``time``. True if that completes a span."""
        self._samples += samples
        self._counted += counted
        seconds = time - self._start
        if -3 < seconds < SPAN_S:
            return False
        if 0 < seconds < 400:
            shortfall = seconds - self._samples * self._period
            self.on_time = abs(shortfall) < SPREAD * seconds
            if self.on_time:  # loss is never made up, and a crystal's error is no backlog
                self.behind_s *= 0.99 if self.behind_s > 0 else 0.5
            self.behind_s = max(self.behind_s + shortfall, -3.0)
        if whole := 0 < seconds < 10:
            self.spans.append(_Span(seconds, self._samples, self._counted))
        self._start, self._samples, self._counted = time, 0, 0.0
        return whole

    def latest(self, seconds: float) -> list[_Span]:
        """The spans of the last ``seconds``, or none if the stream is younger."""
        spans = []
        for span in reversed(self.spans):
            spans.append(span)
            seconds -= span.seconds
            if seconds <= 0 and len(spans) >= 2:
                return spans
        return []


class RateMeter:
    """Counts samples against the last stamp of each chunk, the only one that liblsl does not make up.

    ``measured`` is the rate in Hz (None at first), ``wrong`` whether it contradicts the declared one, and
    ``steady_rate`` the rate to use, once it has held for 5 s.
    """

    def __init__(self, declared_rate: float) -> None:
        self.declared_rate = declared_rate
        self.measured: float | None = None
        self.steady_rate: float | None = None
        self._declared = 0 < declared_rate < math.inf
        self.wrong = not self._declared
        self._by_stamps, self._by_arrival = _Pace(declared_rate), _Pace(declared_rate)
        self._outrun = False
        self._n_spans = 0
        self._counter = math.nan

    def update(
        self, stamps: np.ndarray, counter: np.ndarray | None = None, arrival: float | None = None
    ) -> None:
        """Count a chunk. ``arrival`` also exposes a sender that makes up stamps from the declared rate."""
        counted: float = len(stamps)
        if not (n := len(stamps)):
            return
        if counter is not None:
            last = float(counter[-1])
            counted, self._counter = max(counted, last - self._counter), last
        if arrival is not None and self._by_arrival.add(arrival, n, n):
            self._judge_arrival()
        if self._by_stamps.add(float(stamps[-1]), n, counted) and not self._outrun:
            self._judge_stamps()

    def _judge_arrival(self) -> None:
        """Too few samples may be a slow link, but no link delivers more than were taken."""
        if (
            self._by_arrival.behind_s > -OUTRUN_S
            or self._by_stamps.behind_s < -SURPLUS_S
            or not self._declared
        ):
            self._outrun = False
        elif rate := _agreed_rate(self._by_arrival.latest(VERDICT_S)):
            self._outrun = rate > TOLERANCE * self.declared_rate
            if self._outrun:
                self.wrong, self.measured, self.steady_rate = True, rate, None

    def _judge_stamps(self) -> None:
        self._n_spans += 1
        if self._by_stamps.on_time and self.steady_rate and not self.wrong and self._n_spans % 8:
            return  # nothing new, and 200 headsets ask
        recent = self._by_stamps.latest(VERDICT_S)
        rate, steady = _agreed_rate(recent), _agreed_rate(self._by_stamps.latest(STEADY_S))
        if rate is None:
            return
        if steady and abs(rate / steady - 1) > SPREAD:
            steady = None
        self.measured = steady or rate
        if self._declared and 1 / TOLERANCE < rate / self.declared_rate < TOLERANCE:
            self.wrong = False
            if steady or self.steady_rate:
                self.steady_rate = self.declared_rate
        elif not self._declared or self._contradicts(rate, recent):
            self.wrong = True
            if steady:
                self.steady_rate = _usable_rate(steady, self.steady_rate)
            elif self.steady_rate == self.declared_rate:
                self.steady_rate = None

    def _contradicts(self, rate: float, recent: list[_Span]) -> bool:
        """Too many samples may be a backlog and too few may be loss: rule both out."""
        pace, declared = self._by_stamps, self.declared_rate
        if rate > declared:
            return pace.behind_s < -SURPLUS_S
        counted = sum(s.counted for s in recent) / sum(s.samples for s in recent)
        if 1.05 < counted < TOLERANCE * declared / rate:
            return False
        if rate > 0.6 * declared:  # a little loss is common, and can be even for a while
            lasting = _agreed_rate(pace.latest(SLIGHT_S), share=0.85)
            return lasting is not None and abs(lasting / _nearest_standard(lasting) - 1) < 0.012
        even = sum(_is_near(s, rate, 3 * SPREAD) or _is_near(s, declared) for s in pace.spans)
        return even >= 0.8 * len(pace.spans) and abs(rate / _nearest_standard(rate) - 1) < 0.04
