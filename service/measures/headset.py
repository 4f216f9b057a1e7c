"""What a measure sees of one headset: its clean signal, and what is known of its wearer."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from neurochorus.dsp.artifacts import Cleaner, UsualSignal
from neurochorus.dsp.eyes import EyeFilter
from neurochorus.dsp.signal import GRID_RATE, STARTING_S, Conditioner, Ring
from neurochorus.service.core.montage import Montage


class Baseline:
    """The median of each quantity over a stretch of good windows."""

    def __init__(self, levels: Mapping[str, float] | None = None, taken: float = 0.0) -> None:
        self.levels = dict(levels or {})
        self.taken = taken  # when the last level was set
        self.start = math.inf
        self.duration_s = 60.0
        self._gathered: dict[str, list[float]] = {}

    @property
    def state(self) -> Literal["none", "running", "set"]:
        if self._gathered or (self.start < math.inf and not self.levels):
            return "running"
        return "set" if self.levels else "none"

    def begin(self, start: float, duration_s: float) -> None:
        """Forget the old levels, and gather ``duration_s`` of good windows that end after ``start``."""
        self.levels, self._gathered = {}, {}
        self.start, self.duration_s = start, duration_s

    def repeat(self, start: float) -> None:
        """Take it again from ``start``, if there is one."""
        if self.state != "none":
            self.begin(start, self.duration_s)

    def level(self, quantity: str, value: float | None, t: float, step_s: float) -> float | None:
        """The baseline of ``quantity``, or None while there is none. ``value`` counts while one is taken."""
        level = self.levels.get(quantity)
        if level is None and value is not None and t > self.start:
            gathered = self._gathered.setdefault(quantity, [])
            gathered.append(value)
            if len(gathered) * step_s >= self.duration_s - 1e-9:
                self.levels[quantity] = statistics.median(self._gathered.pop(quantity))
                self.taken = t
        return level


@dataclass
class Wearer:
    """What is learnt about a person on one set of channels. It outlives a restart of their headset."""

    channels: tuple[str, ...] = ()
    baseline: Baseline = field(default_factory=Baseline)
    usual: UsualSignal | None = None  # what artifacts are judged against
    eye_filter: EyeFilter | None = None
    eye_filter_start: float = -math.inf
    eye_filter_in_signal: bool = False  # otherwise only ISC applies it


class Stretch(NamedTuple):
    """Consecutive samples of the common grid."""

    samples: np.ndarray  # (channels, n), float32 microvolts
    faults: np.ndarray  # (n,), 0 where the sample is good
    repaired: np.ndarray  # (channels, n), true where a value is predicted from other channels


@dataclass(frozen=True)
class Thinning:
    """What is left out to relieve an overloaded computer."""

    steps_s: Mapping[str, float] = field(default_factory=dict)  # by measure, the least time between windows
    tick_s: float = 0.0  # how long samples may wait, if all measures are thinned

    def stride(self, name: str, step_s: float) -> int:
        return max(math.ceil(self.steps_s.get(name, 0.0) / step_s - 1e-9), 1)


@dataclass(eq=False)
class Headset:
    """A device while it streams without a break: a restart, or a new rate or montage, makes a new one."""

    id: str
    montage: Montage
    signal: Conditioner
    wearer: Wearer
    cleaner: Cleaner | None = None  # None if the artifact stage is off
    joined: float = 0.0  # when it began to send
    heard_until: float = -math.inf  # how far samples are known to reach; later than ``signal`` if some wait
    skipped_until: float = -math.inf  # under overload, earlier windows are not measured
    thinning: Thinning = Thinning()
    uncertainty_ms: float = 0.0  # of its samples' times
    timing_problem: str | None = None  # why its samples cannot be lined up with the others'
    loss_cause: str = "loss"  # or why the newest samples, though they came, count as lost
    state: dict[str, Any] = field(default_factory=dict)  # each measure's own, under the measure's name
    _ticks: dict[str, int] = field(default_factory=dict)  # by measure, its next step's number

    def read(self, first: int, stop: int) -> Stretch:
        """Views of the rings: copy what must outlive this pass."""
        return Stretch(*self.signal.grid.read(first, stop), self.signal.repaired(first, stop))

    def read_cleaned(self, first: int, stop: int) -> Stretch:
        """Likewise, with movement and muscle removed or marked as faults."""
        return Stretch(
            *(self.cleaner or self.signal).grid.read(first, stop), self.signal.repaired(first, stop)
        )

    @property
    def own(self) -> Ring:
        """The headset's own samples and their faults, movement and muscle included."""
        return (self.cleaner or self.signal).own

    def explain(self, fault: str, start: float) -> str:
        """The reason to publish for a window from ``start`` on. The gate's first moments are no loss."""
        if fault != "loss":
            return fault
        return "starting" if start < self.signal.began + STARTING_S else self.loss_cause

    def step_of(self, name: str, step_s: float) -> float:
        """The time between this headset's windows of a measure, which overload may have lengthened."""
        return step_s * self.thinning.stride(name, step_s) if self.thinning.steps_s else step_s

    def due_times(self, name: str, step_s: float, window_s: float = 0.0) -> list[float]:
        """The multiples of ``step_s`` that the signal has passed since the last call with this ``name``.

        The first is one window after the signal began. Left out are those inside a long gap, and those
        given up under overload.
        """
        signal, first = self.signal, self._ticks.get(name)
        if first is None:
            first = math.ceil((signal.resumed + max(window_s, step_s)) / step_s - 1e-3)
        elif first * step_s < signal.resumed:
            first = math.ceil(signal.resumed / step_s)
        if first * step_s < self.skipped_until:
            first = math.ceil(self.skipped_until / step_s)
        stop = int((signal.grid.end + 1e-3) / (step_s * GRID_RATE) // 1) + 1
        self._ticks[name] = stop if stop > first else first
        stride = self.thinning.stride(name, step_s) if self.thinning.steps_s else 1
        if stop == first + 1 and stride == 1:  # as nearly always, live
            return [round(first * step_s * 1e4) / 1e4]
        return [round(tick * step_s * 1e4) / 1e4 for tick in range(first + -first % stride, stop, stride)]
