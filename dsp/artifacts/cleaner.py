"""One headset's signal with movement and muscle marked or removed."""

import math

import numpy as np

from neurochorus.dsp.artifacts.blinks import without_blinks
from neurochorus.dsp.artifacts.kernels import STATE, TENSION, clean, new_memory
from neurochorus.dsp.artifacts.usual import UsualSignal
from neurochorus.dsp.signal import GRID_RATE, Conditioner, Ring, grid_index
from neurochorus.dsp.signal.gate import MOVEMENT, MUSCLE

_RING_S = 16  # the longest window, and what may wait to be measured
_VERDICTS_S = 128


class Cleaner:
    """Follows a conditioner's grid. ``ring`` is the same to the bit where there is no artifact."""

    def __init__(self, signal: Conditioner, usual: UsualSignal) -> None:
        n_channels = len(signal.grid.samples)
        self.ring = Ring(n_channels, _RING_S * GRID_RATE)
        self.counts = np.zeros(TENSION + 1, np.int64)  # of samples, by verdict
        self.disturbed_until = -math.inf  # no later sample has a verdict
        self._signal, self._usual = signal, usual
        self._verdicts = np.zeros(_VERDICTS_S * GRID_RATE, np.uint8)
        self._moving = np.zeros(len(self._verdicts), bool)
        self._state = np.zeros(1, STATE)
        self._power, self._pattern, self._gains = (
            np.zeros((5, n_channels)),
            np.zeros(n_channels),
            np.ones(n_channels),
        )
        self._second = np.zeros((GRID_RATE, 3, n_channels))
        self._arrays = (
            *(signal.grid.samples, signal.grid.faults, signal.repaired(0, 2 * signal.grid.length)),
            *(self._moving, usual.weights, usual.levels, self._state, new_memory(n_channels), self._power),
            *(self._pattern, self._gains, self._second, self.ring.samples, self.ring.faults, self._verdicts),
        )

    def advance(self, baseline_start: float = math.inf, baseline_s: float = math.inf) -> None:
        """Clean what is new on the grid. What is usual is learnt afresh from the start of each baseline."""
        ring, end = self.ring, self._signal.grid.end
        if ring.end < (resumed := grid_index(self._signal.resumed) - GRID_RATE if end else 0):
            self._verdicts[
                np.arange(max(ring.end, resumed - len(self._verdicts)), resumed) % len(self._verdicts)
            ] = 0
            ring.skip_to(resumed)
        while ring.end < end:
            stop = min(end, ring.end - ring.end % GRID_RATE + GRID_RATE)
            if clean(ring.end, stop, *self._arrays):
                self.disturbed_until = stop / GRID_RATE
            ring.end = stop
            if stop % GRID_RATE == 0:
                self._end_second(baseline_start, baseline_s)

    def verdicts(self, indices: np.ndarray) -> np.ndarray:
        """For samples of the grid: the fault ``MOVEMENT`` or ``MUSCLE``, ``TENSION``, or 0."""
        indices = indices.astype(np.int64)
        held = (indices < self.ring.end) & (indices >= self.ring.end - len(self._verdicts))
        return self._verdicts[indices % len(self._verdicts)] * held

    def worst(self, start: float, stop: float) -> int:
        """The gravest verdict between two times, or 0."""
        if self.disturbed_until <= start:
            return 0
        found = self.verdicts(np.arange(grid_index(start), grid_index(stop)))
        return next((verdict for verdict in (MUSCLE, MOVEMENT, TENSION) if verdict in found), 0)

    def note_motion(self, start: float, stop: float) -> None:
        """A sensor says that the head moves between these times. Only samples yet to come are affected."""
        first = max(grid_index(start), self.ring.end)
        last = min(grid_index(stop), self.ring.end + len(self._moving) - GRID_RATE)
        if first < last:
            self._moving[np.arange(first, last) % len(self._moving)] = True

    def _end_second(self, baseline_start: float, baseline_s: float) -> None:
        first = self.ring.end - GRID_RATE
        span = slice(at := first % len(self._verdicts), at + GRID_RATE)
        counts = np.bincount(self._verdicts[span], minlength=len(self.counts))
        self.counts += counts
        state = self._state[0]
        quiet = counts[0] == GRID_RATE and state["calm"] > 1.25 * GRID_RATE and state["suspect"] < 16
        if self._usual.since != baseline_start <= self.ring.end / GRID_RATE:
            self._usual.restart(baseline_start, baseline_s)
            self._state[:], self._power[:], self._pattern[:], self._gains[:] = 0, 0.0, 0.0, 1.0
        elif quiet and not self._moving[span].any():
            self._usual.learn(self._second)
        self._moving[span] = False


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    signal = Conditioner(1, GRID_RATE)
    signal.push(np.zeros((1, 1)), np.zeros(1), np.zeros(1, np.int64))
    signal.push(np.zeros((1, 1)), np.full(1, 2.0), np.zeros(1, np.int64))
    Cleaner(signal, UsualSignal(1, None)).advance()
    without_blinks(np.zeros((1, 4, GRID_RATE), np.float32), np.array([[1.0, 0, 0], *[[-1.0, 0, 0]] * 3]))
