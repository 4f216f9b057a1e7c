"""One open EEG stream, from its chunks to a headset's clean signal."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset, StreamInfo
from neurochorus.drivers.profiles import Layout
from neurochorus.drivers.timing import RESTAMPED, ClockReport, DropoutMask, RateMeter, Restamper, StreamClock
from neurochorus.dsp.artifacts import Cleaner, MotionWatch, UsualSignal
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import Conditioner, GateLimits
from neurochorus.service.core.montage import Montage
from neurochorus.service.engine.chunks import ChunkJoiner
from neurochorus.service.engine.intake import Intake
from neurochorus.service.engine.motion import motion_columns
from neurochorus.service.engine.settings import HIGHEST_RATE, LOWEST_RATE, DeviceOptions
from neurochorus.service.measures.headset import Headset, Wearer

_NEWEST_S = 0.1
_AFTER_MOTION_S = 1.0
_RATE_CHECK_S = 2.4  # the first samples wait this long at most for the declared rate to be confirmed

Tap = Callable[[Headset, np.ndarray, np.ndarray, np.ndarray], None]  # raw EEG, times, samples lost before


@dataclass(frozen=True)
class StreamContext:
    """What all of an engine's streams share."""

    epoch: float  # message time less service time
    live: bool
    limits: GateLimits
    tick_s: float  # every window ends on a multiple of this
    cleaned: bool  # whether the artifact stage is on
    taps: list[Tap] = field(default_factory=list)


def rate_problem(rate: float) -> str | None:
    if LOWEST_RATE <= rate <= HIGHEST_RATE:
        return None
    return (
        f"its rate of {rate:g} Hz is outside {LOWEST_RATE:g} to {HIGHEST_RATE:g} Hz: "
        "have the sender send raw EEG at a rate in that range"
    )


class EegStream:
    """Chunks wait in ``_received`` until the clock can place them, then in ``_placed`` for their turn."""

    def __init__(
        self,
        device_id: str,
        info: StreamInfo,
        layout: Layout,
        options: DeviceOptions,
        wearer: Wearer,
        context: StreamContext,
    ) -> None:
        self.info, self.layout = info, layout
        self.declared_rate = options.rate or info.rate
        self.meter = RateMeter(self.declared_rate)
        self.restamper = Restamper(info.rate)
        self.headset: Headset | None = None
        self.clock: StreamClock | None = None
        self.last_offset: ClockOffset | None = None
        self.next_time = math.inf  # of the first placed sample that waits
        self._device_id, self._wearer, self._context = device_id, wearer, context
        self._delay_s = layout.delay_s if options.delay_ms is None else options.delay_ms / 1000
        self._montage = Montage.of(layout.labels, layout.named)
        checks = context.limits.sender_faults
        self.intake = Intake(layout, self._montage, self.declared_rate, checks, keeps_all=bool(context.taps))
        self._joiner = ChunkJoiner(context.tick_s)
        self._dropouts = DropoutMask(0.0)
        self._received: deque[tuple[np.ndarray, np.ndarray, np.ndarray | None, float]] = deque()
        self._placed: deque[tuple[np.ndarray, np.ndarray, np.ndarray]] = deque()
        self._first_arrival = math.inf
        self._motion_columns = motion_columns(layout.columns)
        self.motion: dict[str, MotionWatch] = {}  # by the uid of the stream that carries it
        self._motion_stamps: deque[float] = deque(maxlen=1000)
        self._stamp_to_time = math.nan
        if info.exact and (problem := rate_problem(self.declared_rate)):
            raise InputError(problem)

    @property
    def waiting(self) -> bool:
        return bool(self._received or self._placed)

    def report(self, now: float) -> ClockReport | None:
        report = self.clock.report(now) if self.clock else None
        return (
            replace(report, offset_s=None, reason=RESTAMPED) if report and self.restamper.active else report
        )

    def add_offset(self, event: ClockOffset) -> None:
        self.last_offset = event
        if self.clock:
            self.clock.add_offset(event)

    def receive(self, piece: Chunk) -> None:
        chunk = piece if self._context.taps else self._joiner.add(piece)  # a tap wants the last samples too
        if chunk is None:
            return
        (eeg, stamps, counter), afresh = self.intake.take(chunk), self.intake.afresh
        if not len(stamps):
            return
        if not self.info.exact:
            restamped = self.restamper.active
            stamps = self.restamper.mend(stamps, chunk.arrival)
            if self.restamper.active and not restamped:
                self.meter, afresh = RateMeter(self.declared_rate), True
            self.meter.update(stamps, counter, chunk.arrival)
        rate = self.meter.steady_rate if self.meter.wrong else self.declared_rate
        if afresh or self.headset is None or rate != self.headset.signal.rate:
            self._restart(rate, chunk)
        if self.headset:
            self.headset.loss_cause = self.intake.loss_cause
            self._received.append((eeg, stamps, counter, chunk.arrival))
            if self._motion_columns and len(stamps) == len(chunk.stamps):
                self.add_motion(chunk.uid, chunk.samples[self._motion_columns], stamps)

    def add_motion(self, uid: str, values: np.ndarray, stamps: np.ndarray) -> None:
        """A sensor's samples (axes, n), stamped by the same clock as the EEG."""
        if self._context.cleaned:
            watch = self.motion.get(uid) or self.motion.setdefault(uid, MotionWatch())
            self._motion_stamps.extend(watch.add(values, stamps))

    def place(self, now: float, final: bool = False) -> None:
        """Give times to the chunks that can have them. With ``final``, no more will come: do not wait."""
        if not self.headset or not self.clock:
            return
        rate_known = self.info.exact or self.meter.measured is not None
        while self._received and (final or rate_known or now > self._first_arrival + _RATE_CHECK_S):
            eeg, stamps, counter, arrival = self._received[0]
            newest = (
                (float(self._received[-1][1][-1]), self._received[-1][3]) if len(self._received) > 1 else None
            )
            placed = self.clock.update(stamps, counter, arrival, now + 10 if final else now, newest)
            if placed is None:
                break
            self._received.popleft()
            times = placed.times + self._context.epoch
            if settled := self._dropouts.add((eeg, times, placed.missing), self.clock.doubts):
                self._placed.append(settled)
            if not (self._received or self._dropouts.held) and placed.missing[-1] >= 0:
                self._stamp_to_time = float(times[-1] - stamps[-1])
                self._joiner.note_newest(float(stamps[-1]), float(times[-1]), self.headset.signal.rate)
        self._look_ahead()

    def skip_to_newest(self) -> None:
        """Leave unmeasured all but the last windows that the placed samples complete."""
        if self.headset and self._placed:
            self.headset.skipped_until = float(self._placed[-1][1][-1]) - _NEWEST_S

    def advance(self, until: float) -> None:
        """Condition the placed samples up to about ``until``; the measures must run before the next call."""
        while self.headset and self.next_time <= until:
            eeg, times, missing = self._placed.popleft()
            taken = self.headset.signal.push(eeg, times, missing)
            for tap in self._context.taps:
                tap(self.headset, eeg[:, :taken], times[:taken], missing[:taken])
            if self.headset.cleaner:
                self._clean(self.headset.cleaner)
            if taken < len(times):
                self._placed.appendleft((eeg[:, taken:], times[taken:], missing[taken:]))
            self._look_ahead()

    def _clean(self, cleaner: Cleaner) -> None:
        while self._motion_stamps:
            if abs(time := self._motion_stamps.popleft() + self._stamp_to_time) < 1e12:
                cleaner.note_motion(time, time + _AFTER_MOTION_S)
        cleaner.advance(self._wearer.baseline.start, self._wearer.baseline.duration_s)

    def _look_ahead(self) -> None:
        assert self.headset is not None
        self.next_time = math.inf
        while self._placed:
            eeg, times, missing = self._placed[0]
            if missing[0] >= 0:
                self.next_time, self.headset.heard_until = float(times[0]), math.inf
                return
            self._placed.popleft()
            if (kept := np.flatnonzero(missing >= 0)).size:
                self._placed.appendleft((eeg[:, kept[0] :], times[kept[0] :], missing[kept[0] :]))
        starting = self._first_arrival + _RATE_CHECK_S + self._context.epoch
        self.headset.heard_until = self.headset.signal.time if self.headset.signal.own.end else starting

    def _restart(self, rate: float | None, chunk: Chunk) -> None:
        """Begin again at another rate; or, while the true one is unknown or unusable, measure nothing."""
        self._received.clear()
        self._placed.clear()
        self.headset = self.clock = None
        self.next_time = math.inf
        if rate is None or rate_problem(rate):
            return
        context, montage = self._context, self._montage
        wall_clock = context.epoch if context.live else None
        self.clock = StreamClock(
            self.info,
            rate,
            self.layout.counter_modulus(rate),
            self._delay_s,
            wall_clock,
            self.layout.uncertainty_s,
        )
        self._dropouts = DropoutMask(rate)
        if self.last_offset:
            self.clock.add_offset(self.last_offset)
        signal = Conditioner(len(montage.labels), rate, montage.positions, context.limits, self.layout.rails)
        if self._wearer.eye_filter and self._wearer.eye_filter_in_signal:
            signal.set_spatial_filter(self._wearer.eye_filter.matrix, -math.inf)
        began = chunk.arrival - (len(chunk.stamps) - 1.5) / rate + context.epoch
        cleaner = None
        if context.cleaned:
            self._wearer.usual = self._wearer.usual or UsualSignal(len(montage.labels), montage.positions)
            cleaner = Cleaner(signal, self._wearer.usual)
        self.headset = Headset(self._device_id, montage, signal, self._wearer, cleaner, joined=began)
        self._first_arrival = chunk.arrival
