"""Whether a sender's true rate is the one that it declares."""

import math
import statistics
from collections import deque
from itertools import accumulate, combinations
from typing import NamedTuple

import numpy as np

RATES = (100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 2000, 2048)
SPAN_S = 0.3  # long enough that a delay of 10 ms hardly changes a span's rate
VERDICT_S, STEADY_S, PROOF_S = 1.6, 5.0, 10.0
SPREAD = 0.08  # rates this close count as one
JITTER_S = 0.03
SURPLUS_S, OUTRUN_S = 0.2, 1.3  # of samples beyond the time that has passed, by stamps and by arrival
TOLERANCE = 1.15  # the sample clock follows a rate within this factor
EXACT_S = 2e-6


class _Span(NamedTuple):
    seconds: float
    samples: int
    counted: float  # with those that the counter shows to be lost


def _agreed_rate(spans: list[_Span], wander: float = 0.02) -> float | None:
    """The slope of the line on which most chunks lie (Theil-Sen). A stall returns to it; loss does not."""
    if not spans:
        return None
    seconds = [0.0, *accumulate(span.seconds for span in spans)]
    points = list(zip([0, *accumulate(span.samples for span in spans)], seconds, strict=True))
    period = statistics.median((t2 - t1) / (n2 - n1) for (n1, t1), (n2, t2) in combinations(points, 2))
    delays = [t - n * period for n, t in points]
    usual, slack = statistics.median(delays), max(JITTER_S, wander * seconds[-1])
    on_line = sum(abs(delay - usual) < slack for delay in delays)
    return 1 / period if on_line >= 0.7 * len(points) else None


def _nearest_standard(rate: float) -> float:
    return float(min(RATES, key=lambda standard: abs(math.log(rate / standard))))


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


class _Pushes:
    """The seconds a sample of each push, while samples are too few. Loss leaves many pushes on time; a
    sender that is slow, such as a script that sleeps between pushes, leaves none.
    """

    def __init__(self, declared_rate: float) -> None:
        self._period = 1 / declared_rate if 0 < declared_rate < math.inf else 0.0
        self._periods: deque[float] = deque(maxlen=2000)
        self._first = self._last = math.nan

    def forget(self) -> None:
        self._periods.clear()
        self._first = self._last = math.nan

    def add(self, stamps: np.ndarray) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(stamps, prepend=self._last)
            # liblsl counts back from a push's last stamp, and regular stamps skip whole samples.
            starts = np.flatnonzero(np.abs(steps - self._period) > EXACT_S)
            excess = steps[starts] - self._period
            skipped = np.abs((excess + EXACT_S) % self._period) < 2 * EXACT_S
            sizes = np.diff(starts, append=len(stamps))
            self._periods.extend((self._period + np.where(skipped, 0.0, excess / sizes)).tolist())
        self._last = float(stamps[-1])
        if not self._first <= self._last:
            self._first = self._last

    def all_slow(self, rate: float) -> bool:
        """Whether three in four went a quarter of the way from the declared period to that of ``rate``."""
        if len(self._periods) < 6 or not self._last - self._first > VERDICT_S - SPAN_S:
            return False
        periods = sorted(self._periods)
        return periods[len(periods) // 4] > (3 * self._period + 1 / rate) / 4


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
        self._pushes = _Pushes(declared_rate)
        self._outrun = False
        self._n_spans = 0
        self._doubted_s = 0.0  # since the declared rate last held
        self._counter = math.nan

    def update(
        self, stamps: np.ndarray, counter: np.ndarray | None = None, arrival: float | None = None
    ) -> None:
        """Count a chunk. ``arrival`` also exposes a sender that makes up stamps from the declared rate."""
        counted: float = len(stamps)
        if not (n := len(stamps)):
            return
        if counter is not None:
            last = counter.item(-1)
            counted, self._counter = max(counted, last - self._counter), last
        if self._declared and not (self._by_stamps.on_time or self.wrong):
            self._pushes.add(stamps)
        else:
            self._pushes.forget()
        if arrival is not None and self._by_arrival.add(arrival, n, n):
            self._judge_arrival()
        if self._by_stamps.add(stamps.item(-1), n, counted) and not self._outrun:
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
        self._doubted_s += self._by_stamps.spans[-1].seconds
        if self._by_stamps.on_time and self.steady_rate and not self.wrong and self._n_spans % 8:
            self._doubted_s = 0.0
            return  # nothing new, and 200 headsets ask
        recent = self._by_stamps.latest(VERDICT_S)
        rate, steady = _agreed_rate(recent), _agreed_rate(self._by_stamps.latest(STEADY_S))
        if rate is None:
            return
        if steady and abs(rate / steady - 1) > SPREAD:
            steady = None
        self.measured = steady or rate
        # A rate near the tolerance must not swing between right and wrong: each swing restarts the filters.
        tolerance = 1 + SPREAD if self.wrong else TOLERANCE
        if self._declared and 1 / tolerance < rate / self.declared_rate < tolerance:
            self.wrong, self._doubted_s = False, 0.0
            if steady or self.steady_rate:
                self.steady_rate = self.declared_rate
        elif self.wrong or self._contradicts(rate, recent):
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
        if self._pushes.all_slow(rate):
            return True
        # Random loss is even for a moment, so the rate must have held ever since the doubt began.
        halved = any(abs(rate * factor / declared - 1) < 0.04 for factor in (2, 4, 8))  # the usual mistake
        if self._doubted_s < (VERDICT_S if halved else PROOF_S):
            return False
        held = _agreed_rate(
            pace.latest(min(self._doubted_s, PROOF_S) - 1e-6), wander=0.006 if halved else 0.0
        )
        return held is not None and abs(held / _nearest_standard(held) - 1) < (0.03 if halved else 0.012)
