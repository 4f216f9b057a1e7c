"""A headset's signal with movement and muscle marked or removed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neurochorus.dsp.artifacts.blinks import without_blinks
from neurochorus.dsp.artifacts.kernels import TENSION, Watch, clean, new_watch
from neurochorus.dsp.artifacts.usual import UsualSignal, forget, learn, unknown_signal
from neurochorus.dsp.bundles import Bundle, Integers, opener
from neurochorus.dsp.kernel import kernel
from neurochorus.dsp.signal import GRID_RATE, Conditioner, Ring, grid_index
from neurochorus.dsp.signal.gate import MOVEMENT, MUSCLE
from neurochorus.dsp.signal.ring import OUT_OF_STEP, RingParts

_RING_S = 16  # the longest window, and what may wait to be measured
_VERDICTS_S = 128
_ROW = np.dtype(
    [(name, "i8") for name in ("parts", "grid_start", "grid_stop", "own_start", "own_stop")]
    + [("baseline_start", "f8"), ("baseline_s", "f8"), ("disturbed_until", "f8")]
)


class _Parts(NamedTuple):
    grid: RingParts
    own: RingParts
    cleaned_grid: RingParts
    cleaned_own: RingParts
    watch: Watch
    usual: UsualSignal
    counts: Integers


_parts_at = opener(_Parts)


class Cleaner:
    """Follows a conditioner. Its rings are the same to the bit where there is no artifact.

    ``grid`` has lost tension too. ``own`` has the conditioner's samples, and only more faults.
    """

    def __init__(self, signal: Conditioner, usual: UsualSignal) -> None:
        n_channels, own = len(signal.grid.samples), signal.own
        self.grid = Ring(n_channels, _RING_S * GRID_RATE + OUT_OF_STEP, repaired=signal.grid.repaired)
        self.own = Ring(n_channels, own.length, samples=own.samples, times=own.times)
        self.counts = np.zeros(TENSION + 1, np.int64)  # of samples, by verdict
        self.disturbed_until = -math.inf  # no later sample has a verdict
        self._signal, self._resumed = signal, -math.inf
        watch = new_watch(n_channels, _VERDICTS_S * GRID_RATE)
        self._moving, self._verdicts = watch.moving, watch.verdicts
        rings = signal.grid.bundle.parts, own.bundle.parts, self.grid.bundle.parts, self.own.bundle.parts
        self._bundle = Bundle(_Parts(*rings, watch, usual, self.counts))

    def worst(self, start: float, stop: float) -> int:
        """The gravest verdict between two times, or 0."""
        if self.disturbed_until <= start:
            return 0
        end, length = self.grid.end, len(self._verdicts)
        held = np.arange(max(grid_index(start), end - length), min(grid_index(stop), end))
        found = self._verdicts[held % length]
        return next((verdict for verdict in (MUSCLE, MOVEMENT, TENSION) if verdict in found), 0)

    def note_motion(self, start: float, stop: float) -> None:
        """A sensor says that the head moves between these times. Only samples yet to come are affected."""
        first = max(grid_index(start), self.grid.end)
        last = min(grid_index(stop), self.grid.end + len(self._moving) - GRID_RATE)
        if first < last:
            self._moving[np.arange(first, last) % len(self._moving)] = True

    def next_row(self, baseline_start: float, baseline_s: float) -> tuple[float, ...]:
        """The kernel's task of catching up with the conditioner."""
        signal, grid, own = self._signal, self.grid, self.own
        if signal.resumed != self._resumed:
            self._resumed, length = signal.resumed, len(self._verdicts)
            if grid.end < (first := grid_index(signal.resumed) - GRID_RATE):
                self._verdicts[np.arange(max(grid.end, first - length), first) % length] = 0
                grid.skip_to(first)
        spans = grid.end, signal.grid.end, own.end, signal.own.end
        grid.end, own.end = max(grid.end, signal.grid.end), signal.own.end
        return self._bundle.address, *spans, baseline_start, baseline_s, self.disturbed_until


def clean_all(cleaners: Sequence[Cleaner], baselines: Sequence[tuple[float, float]]) -> None:
    """Clean what is new. What is usual is learnt afresh from each baseline: its start and its seconds."""
    rows = np.array(
        [each.next_row(*baseline) for each, baseline in zip(cleaners, baselines, strict=True)], _ROW
    )
    _clean_all(rows)
    for each, until in zip(cleaners, rows["disturbed_until"].tolist(), strict=True):
        each.disturbed_until = until


@kernel
def _end_second(
    watch: Watch, usual: UsualSignal, counts: np.ndarray, end: int, baseline_start: float, baseline_s: float
) -> None:
    state = watch.states[0]
    quiet = state.calm > 1.25 * GRID_RATE and state.suspect < 16
    for i in range(end - GRID_RATE, end):
        at = i % len(watch.verdicts)
        counts[watch.verdicts[at]] += 1
        quiet &= watch.verdicts[at] | watch.moving[at] == 0
        watch.moving[at] = 0
    if usual.state[0].since != baseline_start <= end / GRID_RATE:
        forget(usual, baseline_start, baseline_s)
        state.verdict = state.calm = state.suspect = state.moved = state.tense = state.strained = 0
        watch.power.fill(0.0)
        watch.pattern.fill(0.0)
        watch.gains.fill(1.0)
    elif quiet:
        learn(usual, watch.second)


@kernel
def _clean_all(rows: np.ndarray) -> None:
    for row in rows:
        grid, own, cleaned_grid, cleaned_own, watch, usual, counts = _parts_at(row.parts)
        start = row.grid_start
        while start < row.grid_stop:
            stop = min(row.grid_stop, start - start % GRID_RATE + GRID_RATE)
            if clean(start, stop, grid, cleaned_grid, usual.weights, usual.levels, watch):
                row.disturbed_until = stop / GRID_RATE
            if stop % GRID_RATE == 0:
                _end_second(watch, usual, counts, stop, row.baseline_start, row.baseline_s)
            start = stop
        length = len(own.faults) // 2
        for i in range(row.own_start, row.own_stop):
            at = i % length
            on_grid = min(math.floor(own.times[at] * GRID_RATE + 1e-4), row.grid_stop - 1)
            verdict = watch.verdicts[on_grid % len(watch.verdicts)]
            fault = own.faults[at] or verdict * (verdict != TENSION)
            cleaned_own.faults[at] = cleaned_own.faults[at + length] = fault


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    clean_all([Cleaner(Conditioner(1, GRID_RATE), unknown_signal(1, None))], [(0.0, 0.0)])
    without_blinks(np.zeros((1, 4, GRID_RATE), np.float32), np.array([[1.0, 0, 0], *[[-1.0, 0, 0]] * 3]))
