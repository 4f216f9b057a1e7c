"""When each sample of one stream was taken, on the service's clock."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from neurochorus.drivers.events import ClockOffset, StreamInfo
from neurochorus.drivers.timing.mapping import (
    AHEAD,
    APPLIED,
    KEPT,
    new_mapping,
    pass_exact,
    to_service_clock,
)
from neurochorus.drivers.timing.offsets import ArrivalEnvelope, ProbeFit
from neurochorus.drivers.timing.sample_clock import LARGEST_STAMP, Placed, SampleClock, as_vector

Source = Literal["lsl", "wall", "arrival", "exact"]

FIRST_PROBE_S = 2.0  # it normally takes 0.64 s
FRESH_PROBE_S = 4.0  # one is due every 2 s
CATCH_UP_S = 1.0
AHEAD_S = 1.25  # replaying senders push a chunk before its time
BEHIND_S = 5.0
SURPRISE_S = 0.5
UNPROBED_S = 0.05  # nothing bounds the network's delay
POOR_S = 0.004

NO_PROBES = (
    "The sender does not answer LSL time probes, so its samples are timed by their arrival. "
    "Allow UDP ports 16571-16604 through the firewalls of both computers."
)
FOREIGN_STAMPS = (
    "The sender's stamps are not on its LSL clock, so its samples are timed by their arrival. "
    "Switch it to LSL time (muselsl: --lsltime; BlueMuse: LSL local clock)."
)
SLOW_PROBES = (
    "Time probes to the sender are slow or have stopped. Move it nearer the access point, or use a cable."
)
UNEVEN_STAMPS = (
    "The sender's stamps are very uneven. Move the headset nearer its receiver, and close other apps."
)


@dataclass(frozen=True, slots=True)
class ClockReport:
    """A stream's clock figures; None where not yet known."""

    offset_s: float | None  # service time = stamp + offset
    drift_ppm: float | None
    jitter_ms: float | None
    loss: float
    uncertainty_ms: float | None
    source: Source
    reason: str | None  # why the clock is poor, with the remedy


def _last_stamp(stamps: np.ndarray) -> float:
    """The chunk's last stamp; or, if that stands alone like the garbage of a closing outlet, the one before."""
    last = float(stamps[-1])
    if len(stamps) > 1 and not abs(last - stamps[-2]) < SURPRISE_S:
        return float(stamps[-2])
    return last


class StreamClock:
    """A ``SampleClock`` and the relation of its sender's clock to the service's. It reads no clock itself.

    ``delay_s`` is the fixed delay from electrode to stamp. ``epoch`` is this computer's wall clock minus the
    service's clock, which places the Unix stamps of a sender on this computer.
    """

    def __init__(
        self,
        info: StreamInfo,
        rate: float,
        counter_modulus: int | None,
        delay_s: float = 0.0,
        epoch: float | None = None,
    ) -> None:
        self._samples = SampleClock(rate, counter_modulus)
        self._period, self._delay_s = 1 / rate, delay_s
        self._exact, self._local = info.exact, info.local
        self._epoch = epoch if info.local else None
        self._mapping = new_mapping()
        self._source: Source | None = None
        self._newest_fit: ProbeFit | None = None
        self._fit: ProbeFit | None = None  # the one in use: data from before a jump may still be on its way
        self._envelope = ArrivalEnvelope(0.0, 0.0)
        self._now = -math.inf
        self._lag = math.nan  # arrival minus time, of the last chunk
        self._steady_lag, self._steady_since = 0.0, math.inf
        self._exact_counts = np.zeros(2)

    def add_offset(self, event: ClockOffset) -> None:
        self._now = max(self._now, event.arrival)
        if not (abs(event.offset) < LARGEST_STAMP and 0 <= event.round_trip < 60):
            return
        if self._local and abs(event.offset) <= event.round_trip / 2 + 1e-4:
            event = ClockOffset(event.uid, 0.0, 0.0, event.arrival)  # one computer, one clock
        if self._newest_fit and self._newest_fit.explains(event):
            self._newest_fit.add(event)
        else:
            self._newest_fit = ProbeFit(event)

    def update(
        self,
        stamps: np.ndarray,
        counter: np.ndarray | None,
        arrival: float,
        now: float = -math.inf,
        newest: tuple[float, float] | None = None,
    ) -> Placed | None:
        """Place a chunk; or return None, consuming nothing, if it must be offered again later.

        ``now`` ends such a wait, after 4 s at most. ``newest`` is the last stamp and the arrival of the
        newest chunk that waits behind this one: it shows at once that a backlog has caught up.
        """
        stamps = as_vector(stamps, "stamps")
        if self._exact or not len(stamps):
            return self._place_exact(stamps)
        self._now = max(self._now, now, arrival)
        difference = arrival - _last_stamp(stamps)
        offset = self._offset(arrival)
        if abs(difference) < LARGEST_STAMP:
            lag = difference - offset
            usual = -AHEAD_S < lag < self._lag + SURPRISE_S and self._fit is self._newest_fit
            if not usual and not self._reconsider(difference, arrival, newest):
                return None
            offset = self._note_lag(difference, arrival)
        elif self._source is None:
            return Placed(arrival - 1e6 + 1e-6 * np.arange(len(stamps)), np.full(len(stamps), -1))
        latest = arrival + AHEAD_S
        earliest = max(self._mapping[KEPT] - BEHIND_S, arrival - 1e3)
        placed = self._samples.place(stamps, counter, earliest - offset, latest - offset)
        to_service_clock(
            self._mapping, placed.times, placed.missing, offset - self._delay_s, self._period, latest + 1
        )
        return placed

    def _place_exact(self, stamps: np.ndarray) -> Placed:
        times, missing = stamps - self._delay_s, np.empty(len(stamps), np.int64)
        pass_exact(self._mapping, times, missing, self._period)
        self._exact_counts *= math.exp(-len(stamps) * self._period / 30)
        self._exact_counts += (np.maximum(missing, 0).sum(), len(stamps))
        return Placed(times, missing)

    def _offset(self, now: float) -> float:
        if self._source == "lsl" and self._fit:
            return self._fit.at(now)
        if self._source == "wall" and self._epoch is not None:
            return -self._epoch
        return self._envelope.offset if self._source else math.nan

    def _note_lag(self, difference: float, arrival: float) -> float:
        """Keep track of how late chunks are. Returns the offset to apply."""
        offset = self._offset(arrival)
        if not difference - offset > -AHEAD_S:
            return offset  # a garbage stamp, as later chunks have shown
        self._lag = difference - offset
        if abs(self._lag - self._steady_lag) > SURPRISE_S / 2 or self._lag < 2 * CATCH_UP_S:
            self._steady_lag, self._steady_since = self._lag, arrival
        elif arrival - self._steady_since > BEHIND_S:  # no backlog lasts like this: the stamps have paused
            self._switch("arrival", difference, arrival)
        if self._source == "arrival":
            self._envelope.add(difference, arrival, may_rise=self._lag < SURPRISE_S)
            return self._envelope.offset
        return offset

    def _reconsider(self, difference: float, arrival: float, newest: tuple[float, float] | None) -> bool:
        """Choose how to place a chunk that is the first, or surprising, or follows a jump. False to wait."""
        freshest = newest[1] - newest[0] if newest else difference
        waited, fit = self._now - arrival, self._newest_fit
        if self._source is None:
            return self._choose_first(difference, freshest, arrival)
        lag = difference - self._offset(arrival)
        usual = -AHEAD_S < lag < self._lag + SURPRISE_S
        if fit and fit is not self._fit:
            new_lag = difference - fit.at(arrival)
            if -AHEAD_S < new_lag < (CATCH_UP_S if self._source == "arrival" and usual else 400):
                if self._source != "wall" and not (usual and new_lag < min(lag, 0.0) - SURPRISE_S / 2):
                    self._switch("lsl", difference, arrival)
                    return True
            elif self._source != "lsl":
                self._fit = fit
        if usual:
            return True
        later_lag = freshest - self._offset(arrival)
        if -AHEAD_S < later_lag < max(self._lag + SURPRISE_S, lag - SURPRISE_S):
            return True  # a backlog that is catching up, or one garbage stamp
        if self._source == "lsl" and fit:
            if fit.latest > arrival and lag > 0 and fit is self._fit:
                return True  # the clock has not jumped, so the samples really are old
            if waited < FRESH_PROBE_S and fit.latest <= arrival:
                return False
        elif waited < CATCH_UP_S:
            return False
        self._switch("arrival", difference, arrival)
        return True

    def _choose_first(self, difference: float, freshest: float, arrival: float) -> bool:
        fit = self._newest_fit
        if self._epoch is not None and -AHEAD_S < difference + self._epoch < BEHIND_S:
            self._switch("wall", difference, arrival)
        elif fit and any(-AHEAD_S < each - fit.at(arrival) < BEHIND_S for each in (difference, freshest)):
            self._switch("lsl", difference, arrival)
        elif fit or self._now - arrival >= FIRST_PROBE_S:
            near = abs(freshest - difference) < BEHIND_S
            self._switch("arrival", min(difference, freshest) if near else difference, arrival)
        return self._source is not None

    def _switch(self, source: Source, difference: float, arrival: float) -> None:
        before = self._offset(arrival)
        self._source, self._fit = source, self._newest_fit
        self._envelope = ArrivalEnvelope(difference, arrival)
        self._steady_since = arrival
        if abs(self._offset(arrival) - before) > SURPRISE_S / 2:
            self._samples = SampleClock(self._samples.rate, self._samples.counter_modulus)
        self._lag = max(difference - self._offset(arrival), 0.0)

    def report(self, now: float) -> ClockReport:
        self._now = max(self._now, now)
        if self._exact:
            lost, kept = self._exact_counts
            return ClockReport(0.0, 0.0, 0.0, float(lost / max(lost + kept, 1.0)), 0.0, "exact", None)
        samples = self._samples
        if self._source is None or (stamps_ms := samples.uncertainty_ms) is None:
            return ClockReport(None, None, None, 0.0, None, self._source or "lsl", None)
        link_s, reason = self._link_uncertainty(now)
        if reason is None and stamps_ms > 1e3 * POOR_S:
            reason = UNEVEN_STAMPS
        offset = self._offset(now)
        pending = abs(offset - self._delay_s - self._mapping[APPLIED]) + self._mapping[AHEAD]
        uncertainty_ms = float(math.hypot(stamps_ms, 1e3 * link_s) + 1e3 * pending)
        return ClockReport(
            offset, samples.drift_ppm, samples.jitter_ms, samples.loss, uncertainty_ms, self._source, reason
        )

    def _link_uncertainty(self, now: float) -> tuple[float, str | None]:
        fit = self._newest_fit
        if self._source == "wall":
            return 0.0, None
        if fit is None:
            return UNPROBED_S + self._envelope.uncertainty, NO_PROBES
        if self._source == "lsl":
            seconds = fit.uncertainty(now)
            return seconds, SLOW_PROBES if seconds > POOR_S else None
        return 0.001 + fit.best_round_trip + self._envelope.uncertainty, FOREIGN_STAMPS
