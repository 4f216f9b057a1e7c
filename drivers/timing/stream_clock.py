"""When each sample of one stream was taken, on the service's clock."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from neurochorus.drivers.events import ClockOffset, StreamInfo
from neurochorus.drivers.timing.arrivals import ASTRAY_S, WITNESSES, ArrivalEnvelope, StampCheck
from neurochorus.drivers.timing.mapping import AHEAD, APPLIED, N_KEPT, N_LOST, STEP_S, new_mapping, respace
from neurochorus.drivers.timing.offsets import ProbeFit
from neurochorus.drivers.timing.placing import NO_COUNTER, ClockParts, Plan, place_all
from neurochorus.drivers.timing.sample_clock import LARGEST_STAMP, Placed, SampleClock, as_vector
from neurochorus.dsp.bundles import Bundle

Source = Literal["lsl", "wall", "arrival", "exact"]

FIRST_PROBE_S = 2.0  # it normally takes 0.64 s
FRESH_PROBE_S = 4.0  # one is due every 2 s
CATCH_UP_S = 1.0
AHEAD_S = 1.25  # replaying senders push a chunk before its time
BEHIND_S = 2.5  # stamps that stay further behind are not on the clock that the probes read
STEADY_S = 5.0
FALLING_S = 2.0
BUFFER_S = 400.0  # an outlet keeps 360 s
UNIX_STAMPS = 1e9
SURPRISE_S = 0.5
UNPROBED_S = 0.05  # nothing bounds the network's delay
POOR_S = 0.004
OLD_S = 0.3

NO_PROBES = (
    "The sender does not answer LSL time probes, so its samples are timed by their arrival. "
    "Allow UDP ports 16571-16604 through the firewalls of both computers."
)
FOREIGN_STAMPS = (
    "The sender's stamps are not on its LSL clock, so its samples are timed by their arrival. "
    "Switch it to LSL time (muselsl: --lsltime; BlueMuse: LSL local clock; a script: pace by the clock)."
)
STRAYING_STAMPS = (
    "The sender's stamps drift from its clock or have stepped, so its samples are timed by their arrival. "
    "Have it stamp each chunk with pylsl.local_clock(), not by counting samples."
)
OLD_STAMPS = (
    "The sender's samples arrive {:.1f} s after their stamps. Unless they really are that old, restart it: "
    "ISC needs true stamps."
)
SLOW_PROBES = (
    "Time probes to the sender are slow or have stopped. Move it nearer the access point, or use a cable."
)
UNEVEN_STAMPS = (
    "The sender's stamps are very uneven. Move the headset nearer its receiver, and close other apps. "
    "A script should pace itself by the clock, not by a fixed sleep."
)
FALLING_BEHIND = (
    "The sender's samples arrive ever later after their stamps. Either its link is too slow, "
    "or it sends more slowly than its stamps say: a script should pace itself by the clock."
)
UNSTAMPED = (
    "Its samples come without stamps, so they are timed by their arrival. "
    "A sender on LSL, which stamps them, is more exact."
)
SETTLING = "The sender's clock has just jumped or been measured anew. Wait a few seconds."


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
    """The chunk's last stamp; or the one before, if it stands alone like a closing outlet's garbage."""
    last = stamps.item(-1)
    if len(stamps) > 1 and not abs(last - stamps.item(-2)) < SURPRISE_S:
        return stamps.item(-2)
    return last


def _without_step(stamps: np.ndarray, by: float, period: float) -> np.ndarray:
    """If the stamps have stepped forward ``by`` so much within this chunk, its first ones are moved too."""
    steps = np.diff(stamps) - period
    if not (by > STEP_S and (found := np.flatnonzero(np.abs(steps - by) < by / 2)).size):
        return stamps
    return stamps + steps[found[0]] * (np.arange(len(stamps)) <= found[0])


class StreamClock:
    """A ``SampleClock`` and the relation of its sender's clock to the service's. It reads no clock itself.

    ``delay_s`` is the fixed delay from electrode to stamp. ``epoch`` is this computer's wall clock minus the
    service's clock, which places the Unix stamps of a sender on this computer. ``unseen_s`` is an error that
    neither stamps nor probes show.
    """

    def __init__(
        self,
        info: StreamInfo,
        rate: float,
        counter_modulus: int | None,
        delay_s: float = 0.0,
        epoch: float | None = None,
        unseen_s: float = 0.0,
    ) -> None:
        self._samples = SampleClock(rate, counter_modulus)
        self._period, self._delay_s, self._unseen_s = 1 / rate, delay_s, unseen_s
        declared = 1 / info.rate if info.rate > 0 else 0.0
        self._false_period = declared if abs(declared * rate - 1) > 1e-3 else None
        self._local = info.local
        self._epoch = epoch if info.local else None
        self._mapping = new_mapping()
        state = self._samples.state[: 0 if info.exact else 1]
        self._bundle = Bundle(ClockParts(state, self._mapping, self._period))
        self._source: Source | None = "exact" if info.exact else None
        self._fit: ProbeFit | None = None
        self._jumped: ProbeFit | None = None  # probes that the fit cannot explain; older data may yet come
        self._envelope = ArrivalEnvelope([(0.0, 0.0)])
        self._check, self._checks = StampCheck(), not info.inferred_arrivals
        self.strayed = False  # the stamps have left the clock that the probes read
        self._longest_chunk_s = 0.0
        self._review = False  # a probe has come that may change the source
        self._now = -math.inf
        self._lag = math.nan  # arrival minus time, of the last chunk
        self._steady_lag, self._steady_since = 0.0, math.inf
        self._worst_lag, self._behind_s = 0.0, 0.0  # since the lag was last small, or shrinking
        self._last_arrival = math.inf
        self._earliest_lag = -AHEAD_S  # that is no surprise

    def add_offset(self, event: ClockOffset) -> None:
        self._now = max(self._now, event.arrival)
        if not (abs(event.offset) < LARGEST_STAMP and 0 <= event.round_trip < 60):
            return
        if self._local and event.epoch is not None:
            self._epoch = event.epoch  # on Windows and macOS the two clocks drift apart
        if self._local and abs(event.offset) <= event.round_trip / 2 + 1e-4:
            event = ClockOffset(event.uid, 0.0, 0.0, event.arrival)  # one computer, one clock
        if self._fit and self._fit.explains(event):
            self._fit.add(event)
            self._jumped = None
        elif self._source != "lsl":
            self._fit = ProbeFit(event)
        elif self._jumped and self._jumped.explains(event):
            self._jumped.add(event)
        else:
            self._jumped = ProbeFit(event)
        self._review = self._source == "arrival" or self._jumped is not None

    def update(
        self,
        stamps: np.ndarray,
        counter: np.ndarray | None,
        arrival: float,
        now: float = -math.inf,
        newest: tuple[float, float] | None = None,
    ) -> Placed | None:
        """Plan one chunk and place it, or return None."""
        plan = self.plan(as_vector(stamps, "stamps"), counter, arrival, now, newest)
        return plan and Placed(*place_all([plan])[0][:2])

    def plan(
        self,
        stamps: np.ndarray,
        counter: np.ndarray | None,
        arrival: float,
        now: float,
        newest: tuple[float, float] | None,
    ) -> Plan | None:
        """How ``place_all`` is to place a chunk; or None, consuming nothing, if it must be offered again.

        ``now`` ends such a wait, after 4 s at most. ``newest`` is the last stamp and the arrival of the
        newest chunk that waits behind this one, if any does: it tells a backlog from a jump.
        """
        if self._source == "exact" or not len(stamps):
            return (self._bundle.address, len(stamps), 0, 0, 0, -self._delay_s, 0, 0), stamps, NO_COUNTER
        difference = arrival - _last_stamp(stamps)
        offset = self._offset(arrival)
        if abs(difference) < LARGEST_STAMP:
            if self._review or not self._is_usual(difference - offset):
                self._now = max(self._now, now, arrival)
                freshest = newest[1] - newest[0] if newest else difference
                if len(stamps) == 1 and freshest == difference and not self._review:
                    # One sample proves no jump. If no other follows, it was a closing outlet's garbage.
                    waited = self._now - arrival
                    return (
                        None
                        if waited < CATCH_UP_S
                        else self.plan(stamps * math.nan, None, arrival, now, None)
                    )
                if not self._decide(difference, freshest, arrival):
                    return None
                before, offset = offset, self._offset(arrival)
                stamps = _without_step(stamps, before - offset, self._period)
            self._longest_chunk_s = max(self._longest_chunk_s, len(stamps) * self._period)
            self._note_lag(difference, offset, arrival)
            offset = self._offset(arrival - min(max(self._lag, 0.0), BUFFER_S))  # of when it was taken
        if self._false_period is not None:
            stamps = respace(stamps, self._false_period, self._period)
        latest = arrival + AHEAD_S
        counter, drift, delay_s = (
            NO_COUNTER if counter is None else counter,
            self._envelope.drift,
            self._delay_s,
        )
        plausible = arrival - 2 * BUFFER_S - offset, latest - offset
        line = offset - delay_s, drift / (1 - drift), latest - delay_s
        return (self._bundle.address, len(stamps), len(counter), *plausible, *line), stamps, counter

    def _offset(self, now: float) -> float:
        if self._source == "lsl" and self._fit:
            return self._fit.at(now)
        if self._source == "wall" and self._epoch is not None:
            return -self._epoch
        return self._envelope.at(now) if self._source else math.nan

    def _is_usual(self, lag: float) -> bool:
        return self._earliest_lag < lag < self._lag + SURPRISE_S

    def _note_lag(self, difference: float, offset: float, arrival: float) -> None:
        """Keep track of how late chunks are."""
        lag = difference - offset
        if lag <= self._earliest_lag:
            return  # a garbage stamp, as later chunks have shown
        self._lag = lag
        self._watch_backlog(lag, arrival)
        if lag < BEHIND_S or abs(lag - self._steady_lag) > SURPRISE_S / 2:
            self._steady_lag, self._steady_since = lag, arrival
        elif arrival - self._steady_since > STEADY_S:  # no backlog lasts like this: the stamps have paused
            self._switch("arrival", difference, arrival)
        if not self._envelope.add(difference, arrival):
            return
        if self._source == "arrival":
            self._envelope.fit()
        elif self._checks and not self._jumped:
            self._check_stamps(difference, arrival)

    def _check_stamps(self, difference: float, arrival: float) -> None:
        seconds, fit = list(self._envelope.seconds), self._fit if self._source == "lsl" else None
        error, round_trip = (fit.uncertainty(arrival), fit.round_trip) if fit else (0.0, 0.0)
        error += self._samples.spread_s
        lags = [(at, least - self._offset(at)) for at, least in seconds]
        self._check.judge(lags, error, round_trip, self._longest_chunk_s)
        self._earliest_lag = max(self._check.at_least - error - 2 * ASTRAY_S, -AHEAD_S)
        if self._check.error_s > ASTRAY_S:
            self._switch("arrival", difference, arrival)
            self._envelope = ArrivalEnvelope([*seconds[-WITNESSES:], (arrival, difference)])
            self.strayed = True

    def _watch_backlog(self, lag: float, arrival: float) -> None:
        if lag < BEHIND_S or lag < self._worst_lag - SURPRISE_S:
            self._worst_lag, self._behind_s = lag, 0.0
        else:
            self._worst_lag = max(self._worst_lag, lag)
            self._behind_s += min(max(arrival - self._last_arrival, 0.0), CATCH_UP_S)  # silence is no proof
        self._last_arrival = arrival

    def _decide(self, difference: float, freshest: float, arrival: float) -> bool:
        """Choose the source for a chunk that is the first, or surprising, or after a probe. False to wait.

        ``difference`` is the chunk's arrival minus its stamp; ``freshest`` that of the newest chunk.
        """
        if self._source is None:
            return self._choose_first(difference, freshest, arrival)
        offset = self._offset(arrival)
        usual = self._is_usual(difference - offset)
        if self._review and self._probes_place(difference, freshest, arrival, usual):
            self._switch("lsl", difference, arrival)
            return True
        if usual and self._jumped and self._jumped.n_probes > 2:  # the clock jumped, but not the stamps
            self._switch("arrival", difference, arrival)
        if usual or self._is_usual(freshest - offset):
            return True  # a backlog that has caught up, or one garbage stamp
        # Late by the same amount are the samples of a tablet that slept, and those of a backlog.
        waited, late = self._now - arrival, 0 < difference - offset < 2 * BUFFER_S
        draining = late and freshest < difference - SURPRISE_S
        if self._source == "lsl" and self._fit:
            if late and self._fit.latest > arrival:
                return True  # the clock has not jumped, so the samples really are old
            if waited < FRESH_PROBE_S and (self._jumped or self._fit).latest <= arrival:
                return False
        elif draining and arrival - difference > UNIX_STAMPS:
            return True  # a wall clock does not stop in sleep
        elif waited < (FRESH_PROBE_S if draining else CATCH_UP_S):
            return False
        self.strayed |= self._source != "arrival" and abs(difference - offset) < BEHIND_S
        self._switch("arrival", freshest if draining else difference, arrival)
        self._lag = difference - self._offset(arrival)
        return True

    def _probes_place(self, difference: float, freshest: float, arrival: float, usual: bool) -> bool:
        """Whether the latest probes should take over, after a jump or from timing by arrival."""
        if self._jumped:
            lag = difference - self._jumped.at(arrival)
            shown = self._jumped.n_probes > 1 or not usual
            return shown and -AHEAD_S < lag < BUFFER_S
        self._review = False
        offset = self._fit.at(arrival) if self._fit else math.nan
        return not self.strayed and abs(freshest - offset) < CATCH_UP_S and difference - offset > -AHEAD_S

    def _choose_first(self, difference: float, freshest: float, arrival: float) -> bool:
        def places(offset: float) -> bool:
            return any(-AHEAD_S < each - offset < BEHIND_S for each in (difference, freshest))

        if self._epoch is not None and places(-self._epoch):
            self._switch("wall", difference, arrival)
        elif self._fit and places(self._fit.at(arrival)):
            self._switch("lsl", difference, arrival)
        elif self._fit or self._now - arrival >= FIRST_PROBE_S:
            alike = abs(freshest - difference) < BUFFER_S
            self._switch("arrival", min(difference, freshest) if alike else difference, arrival)
        return self._source is not None

    def _switch(self, source: Source, difference: float, arrival: float) -> None:
        before = self._offset(arrival)
        self._source, self._fit, self._jumped, self._review = source, self._jumped or self._fit, None, False
        self._envelope, self._check = ArrivalEnvelope([(arrival, difference)]), StampCheck()
        self._steady_since, self._earliest_lag = arrival, -AHEAD_S
        if abs(self._offset(arrival) - before) > STEP_S:
            self._samples = SampleClock(self._samples.rate, self._samples.counter_modulus)
            self._bundle = Bundle(self._bundle.parts._replace(state=self._samples.state))
        self._lag = max(difference - self._offset(arrival), 0.0)

    def report(self, now: float) -> ClockReport:
        self._now = max(self._now, now)
        mapping, samples = self._mapping, self._samples
        loss = float(mapping[N_LOST] / max(mapping[N_LOST] + mapping[N_KEPT], 1.0))
        if self._source == "exact":
            return ClockReport(0.0, 0.0, 0.0, loss, 0.0, "exact", None)
        if self._source is None or (stamps_ms := samples.uncertainty_ms) is None:
            return ClockReport(None, None, None, loss, None, self._source or "lsl", None)
        link_s, reason = self._link_uncertainty(now)
        link_s, reason = link_s + self._unseen_s, reason or (UNSTAMPED if self._unseen_s else None)
        offset = self._offset(now)
        pending = abs(offset - self._delay_s - mapping[APPLIED]) + mapping[AHEAD]
        uncertainty_ms = float(math.hypot(stamps_ms, 1e3 * link_s) + 1e3 * pending)
        if uncertainty_ms > 1e3 * POOR_S and (reason is None or stamps_ms > 1e3 * link_s):
            reason = UNEVEN_STAMPS if stamps_ms > 1e3 * (pending + self._check.error_s) else SETTLING
        if reason is None and self._check.at_least > OLD_S:
            reason = OLD_STAMPS.format(self._check.at_least)
        if (drift_ppm := samples.drift_ppm) is not None:
            drift_ppm -= (1e6 + drift_ppm) * self._envelope.drift
        return ClockReport(offset, drift_ppm, samples.jitter_ms, loss, uncertainty_ms, self._source, reason)

    def _link_uncertainty(self, now: float) -> tuple[float, str | None]:
        fit = self._fit
        if self._behind_s > FALLING_S:
            return self._lag, FALLING_BEHIND
        if self._source == "wall":
            return self._check.error_s, None
        if fit is None or (self._source == "arrival" and now > fit.latest + 3 * FRESH_PROBE_S):
            return UNPROBED_S + self._envelope.uncertainty, NO_PROBES
        if self._source == "arrival":
            reason = STRAYING_STAMPS if self.strayed else FOREIGN_STAMPS
            return 0.001 + fit.best_round_trip + self._envelope.uncertainty, reason
        if self._jumped:
            return abs(self._jumped.at(now) - fit.at(now)), SETTLING
        seconds = fit.uncertainty(now)
        return seconds + self._check.error_s, SLOW_PROBES if seconds > POOR_S else None
