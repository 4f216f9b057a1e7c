"""One headset's way from raw microvolts to the two rings that the measures read."""

import math

import numpy as np

from neurochorus.dsp.kernel import kernel
from neurochorus.dsp.signal.gate import Gate, GateLimits
from neurochorus.dsp.signal.repair import Repair, mix
from neurochorus.dsp.signal.repeats import RepeatWatch
from neurochorus.dsp.signal.resample import DELAY_S, GRID_RATE, grid_index, polyphase_taps, store_and_resample
from neurochorus.dsp.signal.ring import Ring
from neurochorus.dsp.signal.scrambling import ROWS, is_scrambled

SLICE_S = 2.0  # the most that one call takes, so that readers of the rings miss nothing
_FILLED_GAP_S = 1.0
_OWN_S = 5.0
_GRID_S = 24


@kernel
def _unbroken(times: np.ndarray, missing: np.ndarray, previous: float, period: float) -> int:
    """How many leading samples follow ``previous`` and each other without a gap, within one slice."""
    for i in range(len(times)):
        if missing[i] != 0 or times[i] - previous > 2.5 * period or times[i] - times[0] > SLICE_S:
            return i
        previous = times[i]
    return len(times)


class Conditioner:
    """Gate, high-pass at 0.5 Hz and repair on the headset's own samples; then 45 Hz low-pass onto the grid.

    ``own`` counts the headset's samples, lost ones included, except that a gap of over a second counts
    as one second. Sample ``i`` of ``grid`` belongs to the time ``i / GRID_RATE``.
    """

    def __init__(
        self,
        n_channels: int,
        rate: float,
        positions: np.ndarray | None = None,
        limits: GateLimits | None = None,
        rails: tuple[float, float] | None = None,
    ) -> None:
        self.rate = rate
        self.gate = Gate(n_channels, rate, limits or GateLimits(), rails)
        self.own = Ring(n_channels, math.ceil(_OWN_S * rate))
        self.grid = Ring(n_channels, _GRID_S * GRID_RATE)
        self.time = -math.inf  # of the newest sample
        self.began = math.inf  # the time of the first sample
        self.resumed = -math.inf  # when samples began, or began again after a long gap
        self._own_times = np.zeros(2 * self.own.length)
        self._repaired = np.zeros(self.grid.samples.shape, bool)
        self._repair = Repair(n_channels, rate, positions)
        self._taps = polyphase_taps(rate)
        self._delay = round(DELAY_S * rate)
        self._spatial_filter: tuple[np.ndarray, float] | None = None

    def own_times(self, start: int, stop: int) -> np.ndarray:
        """When the own samples ``start`` to ``stop`` were taken. They must still be in the ring."""
        at = start % self.own.length
        return self._own_times[at : at + stop - start]

    def repaired(self, start: int, stop: int) -> np.ndarray:
        """Which values (channels, n) of good grid samples are predictions from other channels."""
        at = start % self.grid.length
        return self._repaired[:, at : at + stop - start]

    def set_spatial_filter(self, matrix: np.ndarray, start: float) -> None:
        """Multiply each sample taken from ``start`` on by ``matrix`` (channels x channels)."""
        self._spatial_filter = (np.array(matrix, np.float64, order="C"), start)

    def push(self, raw: np.ndarray, times: np.ndarray, missing: np.ndarray) -> int:
        """Take leading samples, up to a gap or ``SLICE_S``, and return how many: at least one.

        ``raw`` is (channels, n) float64 in microvolts; ``missing`` counts the samples lost before each
        one, and is negative for a sample to drop.
        """
        n = _unbroken(times, missing, self.time, 1 / self.rate) if times[0] > self.time else 0
        if n == len(times):
            self._append(np.ascontiguousarray(raw), times)
        elif n:
            self._append(raw[:, :n].copy(), times[:n])
        elif missing[0] >= 0 and times[0] > self.time:
            self._bridge(float(times[0]), int(missing[0]))
            self._append(raw[:, :1].copy(), times[:1])
        return max(n, 1)

    def _bridge(self, time: float, missing: int) -> None:
        """Mark the samples before ``time`` as lost."""
        if time - self.time <= _FILLED_GAP_S:
            lost = min(
                max(missing, round((time - self.time) * self.rate) - 1), int(_FILLED_GAP_S * self.rate)
            )
            times = np.linspace(self.time, time, lost + 2)[1:-1]
        else:
            times = time - np.arange(int(_FILLED_GAP_S * self.rate) - 1, 0, -1) / self.rate
            first = grid_index(times[0])
            self.grid.skip_to(first if math.isinf(self.time) else max(first, self.grid.end))
            self.began, self.resumed = min(self.began, time), time
        self._append(np.full((len(self.own.samples), len(times)), np.nan), times.copy())

    def _append(self, raw: np.ndarray, times: np.ndarray) -> None:
        samples, channel_faults = self.gate.process(raw)
        faults = self._repair.process(samples, channel_faults)
        if self._spatial_filter:
            mix(samples, times, *self._spatial_filter)
        own, grid = self.own, self.grid
        grid.end = store_and_resample(
            *(samples, channel_faults, faults, times, self._taps, self._delay),
            *(own.samples, own.faults, self._own_times, own.end),
            *(grid.samples, grid.faults, self._repaired, grid.end),
        )
        own.end += len(times)
        self.time = float(times[-1])


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    RepeatWatch(1, GRID_RATE).verdicts(np.zeros((1, 1)), np.zeros(1))
    is_scrambled(np.zeros((ROWS, 1)))
    conditioner = Conditioner(1, GRID_RATE)
    conditioner.set_spatial_filter(np.eye(1), 0.0)
    for time in (0.0, 1 / GRID_RATE):
        conditioner.push(np.zeros((1, 1)), np.array([time]), np.zeros(1, np.int64))
