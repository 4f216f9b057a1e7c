"""One open EEG stream, from its chunks to a headset's clean signal."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset, StreamInfo
from neurochorus.drivers.profiles import Layout
from neurochorus.drivers.timing import (
    RESTAMPED,
    ClockReport,
    DropoutMask,
    Plan,
    RateMeter,
    Restamper,
    StreamClock,
)
from neurochorus.dsp.artifacts import Cleaner, MotionWatch, unknown_signal
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import Conditioner, GateLimits, Piece
from neurochorus.service.core.montage import Montage
from neurochorus.service.engine.chunks import ChunkJoiner
from neurochorus.service.engine.intake import Intake, Samples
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
    """Chunks wait in ``joined`` for the intake, in ``_received`` until the clock can place them, and in
    ``_placed`` for their turn. It makes the decisions; ``signal_path`` calls the kernels.
    """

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
        self.joined: list[list[Chunk]] = []
        self.ended = False  # no more will come, so nothing is to be waited for
        self._device_id, self._wearer, self._context = device_id, wearer, context
        self._delay_s = layout.delay_s if options.delay_ms is None else options.delay_ms / 1000
        self._montage = Montage.of(layout.labels, layout.named)
        checks = context.limits.sender_faults
        self.intake = Intake(layout, self._montage, self.declared_rate, checks, keeps_all=bool(context.taps))
        self._joiner = ChunkJoiner()
        self._dropouts = DropoutMask(0.0)
        self._received: deque[tuple[np.ndarray, np.ndarray, np.ndarray | None, float]] = deque()
        self._placed: deque[Piece] = deque()
        self._first_arrival = math.inf
        self._motion_columns = motion_columns(layout.columns)
        self.motion: dict[str, MotionWatch] = {}  # by the uid of the stream that carries it
        self._motion_stamps: deque[float] = deque(maxlen=1000)
        self._stamp_to_time = math.nan
        if info.exact and (problem := rate_problem(self.declared_rate)):
            raise InputError(problem)

    @property
    def waiting(self) -> bool:
        return bool(self.joined or self._received or self._placed)

    def report(self, now: float) -> ClockReport | None:
        report = self.clock.report(now) if self.clock else None
        return (
            replace(report, offset_s=None, reason=RESTAMPED) if report and self.restamper.active else report
        )

    def add_offset(self, event: ClockOffset) -> None:
        self.last_offset = event
        if self.clock:
            self.clock.add_offset(event)

    def receive(self, chunk: Chunk) -> bool:
        """True if there is work to do."""
        if chunk.samples.shape != (len(self.layout.columns), len(chunk.stamps)):
            raise InputError(
                f"A chunk of {self.info.name} has the shape {chunk.samples.shape}. Give a row for each "
                f"of its {len(self.layout.columns)} columns, with a value for each stamp."
            )
        if chunks := [chunk] if self._context.taps else self._joiner.add(chunk):  # a tap wants every sample
            self.joined.append(chunks)
        return bool(chunks)

    def accept(self, samples: Samples, repeats: np.ndarray | None, arrival: float, afresh: bool) -> None:
        """Take joined chunks. With ``afresh``, they have shown the earlier ones to be worthless."""
        sent, eeg, stamps, counter = self.intake.without_mistakes(samples, repeats)
        if not len(stamps):
            return
        if not self.info.exact:
            restamped = self.restamper.active
            stamps = self.restamper.mend(stamps, arrival)
            if self.restamper.active and not restamped:
                self.meter, afresh = RateMeter(self.declared_rate), True
            self.meter.update(stamps, counter, arrival)
        rate = self.meter.steady_rate if self.meter.wrong else self.declared_rate
        if afresh or self.headset is None or rate != self.headset.signal.rate:
            self._restart(rate, len(sent), arrival)
        if self.headset:
            self.headset.loss_cause = self.intake.loss_cause
            self._received.append((eeg, stamps, counter, arrival))
            if self._motion_columns and len(stamps) == len(sent):
                self.add_motion(self.info.uid, sent.T[self._motion_columns], stamps)

    def add_motion(self, uid: str, values: np.ndarray, stamps: np.ndarray) -> None:
        """A sensor's samples (axes, n), stamped by the same clock as the EEG."""
        if self._context.cleaned:
            watch = self.motion.get(uid) or self.motion.setdefault(uid, MotionWatch())
            self._motion_stamps.extend(watch.add(values, stamps))

    def plan(self, now: float) -> Plan | None:
        """How to give times to the oldest samples that have none, if that can be done yet."""
        if not (self._received and self.clock):
            return None
        rate_known = self.info.exact or self.meter.measured is not None
        if not (rate_known or self.ended or now > self._first_arrival + _RATE_CHECK_S):
            return None
        (_, stamps, counter, arrival), last = self._received[0], self._received[-1]
        newest = (last[1].item(-1), last[3]) if len(self._received) > 1 else None
        return self.clock.plan(stamps, counter, arrival, now + 10 if self.ended else now, newest)

    def place(self, times: np.ndarray, missing: np.ndarray, doubts: np.ndarray | None) -> bool:
        """Take the outcome of the last plan. True if more samples wait for one."""
        assert self.headset is not None
        eeg, stamps, _, _ = self._received.popleft()
        if settled := self._dropouts.add((eeg, times, missing), doubts):
            self._placed.append(settled)
        if not (self._received or self._dropouts.held) and missing.item(-1) >= 0:
            stamp, time = stamps.item(-1), times.item(-1)
            tick_s = self.headset.thinning.tick_s or self._context.tick_s
            self._joiner.note_newest(stamp, time, self.headset.signal.rate, tick_s)
            self._stamp_to_time = time - stamp
        self._look_ahead()
        return bool(self._received)

    def skip_to_newest(self) -> None:
        """Leave unmeasured all but the last windows that the placed samples complete."""
        if self.headset and self._placed:
            self.headset.skipped_until = float(self._placed[-1][1][-1]) - _NEWEST_S

    @property
    def next_piece(self) -> Piece:
        return self._placed[0]

    def move_on(self, taken: int) -> None:
        """The conditioner has taken so many samples of ``next_piece``."""
        assert self.headset is not None
        eeg, times, missing = self._placed.popleft()
        for tap in self._context.taps:
            tap(self.headset, eeg[:, :taken], times[:taken], missing[:taken])
        if taken < len(times):
            self._placed.appendleft((eeg[:, taken:], times[taken:], missing[taken:]))
        while self._motion_stamps and self.headset.cleaner:
            if abs(time := self._motion_stamps.popleft() + self._stamp_to_time) < 1e12:
                self.headset.cleaner.note_motion(time, time + _AFTER_MOTION_S)
        self._look_ahead()

    def _look_ahead(self) -> None:
        assert self.headset is not None
        self.next_time = math.inf
        while self._placed:
            eeg, times, missing = self._placed[0]
            if missing.item(0) >= 0:
                self.next_time, self.headset.heard_until = times.item(0), math.inf
                return
            self._placed.popleft()
            if (kept := np.flatnonzero(missing >= 0)).size:
                self._placed.appendleft((eeg[:, kept[0] :], times[kept[0] :], missing[kept[0] :]))
        starting = self._first_arrival + _RATE_CHECK_S + self._context.epoch
        self.headset.heard_until = self.headset.signal.time if self.headset.signal.own.end else starting

    def _restart(self, rate: float | None, n_samples: int, arrival: float) -> None:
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
        began = arrival - (n_samples - 1.5) / rate + context.epoch
        cleaner = None
        if context.cleaned:
            self._wearer.usual = self._wearer.usual or unknown_signal(len(montage.labels), montage.positions)
            cleaner = Cleaner(signal, self._wearer.usual)
        self.headset = Headset(self._device_id, montage, signal, self._wearer, cleaner, joined=began)
        self._first_arrival = arrival
        self._look_ahead()
