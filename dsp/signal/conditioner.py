"""A headset's way from raw microvolts to the two rings that the measures read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neurochorus.dsp.bundles import Bundle, Matrix, Samples, joined, opener
from neurochorus.dsp.kernel import kernel
from neurochorus.dsp.signal.gate import Gate, GateLimits, GateParts, pass_gate
from neurochorus.dsp.signal.repair import Repair, mix, new_repair, repair
from neurochorus.dsp.signal.repeats import RepeatWatch, find_repeats
from neurochorus.dsp.signal.resample import DELAY_S, GRID_RATE, grid_index, polyphase_taps, store_and_resample
from neurochorus.dsp.signal.ring import OUT_OF_STEP, Ring, RingParts, cut
from neurochorus.dsp.signal.scrambling import ROWS, is_scrambled

# Microvolts (channels, n); their times; and the samples lost before each one, negative for one to drop.
Piece = tuple[np.ndarray, np.ndarray, np.ndarray]

SLICE_S = 2.0  # the most that one call takes, so that readers of the rings miss nothing
_FILLED_GAP_S = 1.0
_OWN_S = 5.0
_GRID_S = 24
_ROW = np.dtype([("parts", "i8"), ("n", "i8"), ("own_end", "i8"), ("grid_end", "i8"), ("time", "f8")])


class _Parts(NamedTuple):
    gate: GateParts
    repair: Repair
    own: RingParts
    grid: RingParts
    taps: Samples
    delay: int
    mixing: Matrix = np.zeros((0, 0))
    mixing_start: float = math.inf


_parts_at = opener(_Parts)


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
        n_own, n_grid = math.ceil(_OWN_S * rate), _GRID_S * GRID_RATE + OUT_OF_STEP
        self.own = Ring(n_channels, n_own, times=np.zeros(2 * n_own))
        self.grid = Ring(n_channels, n_grid, repaired=np.zeros((n_channels, 2 * n_grid), bool))
        self.time = -math.inf  # of the newest sample
        self.began = math.inf  # the time of the first sample
        self.resumed = -math.inf  # when samples began, or began again after a long gap
        stages = self.gate.parts, new_repair(n_channels, rate, positions)
        rings = self.own.bundle.parts, self.grid.bundle.parts
        self.bundle = Bundle(_Parts(*stages, *rings, polyphase_taps(rate), round(DELAY_S * rate)))

    def own_times(self, start: int, stop: int) -> np.ndarray:
        """When the own samples ``start`` to ``stop`` were taken. They must still be in the ring."""
        at = start % self.own.length
        return self.own.times[at : at + stop - start]

    def repaired(self, start: int, stop: int) -> np.ndarray:
        """Which values (channels, n) of good grid samples are predictions from other channels."""
        at = start % self.grid.length
        return self.grid.repaired[:, at : at + stop - start]

    def set_spatial_filter(self, matrix: np.ndarray, start: float) -> None:
        """Multiply each sample taken from ``start`` on by ``matrix`` (channels x channels)."""
        mixing = np.array(matrix, np.float64, order="C")
        self.bundle = Bundle(self.bundle.parts._replace(mixing=mixing, mixing_start=start))

    def resume(self, first: np.ndarray, time: float, missing: int) -> None:
        """Take the sample (channels, 1) that follows a gap, and mark those before it as lost."""
        if time - self.time <= _FILLED_GAP_S:
            lost = min(
                max(missing, round((time - self.time) * self.rate) - 1), int(_FILLED_GAP_S * self.rate)
            )
            times = np.linspace(self.time, time, lost + 2)[1:]
        else:
            times = time - np.arange(int(_FILLED_GAP_S * self.rate) - 1, -1, -1) / self.rate
            index = grid_index(times[0])
            self.grid.skip_to(index if math.isinf(self.time) else max(index, self.grid.end))
            self.began, self.resumed = min(self.began, time), time
        raw = np.hstack([np.full((len(first), len(times) - 1), np.nan), first])
        _append([self], [(raw, times, np.zeros(len(times), np.int64))], whole=True)


def condition(signals: Sequence[Conditioner], pieces: Sequence[Piece]) -> list[int]:
    """Give each the leading samples of its piece, up to a gap or ``SLICE_S``. Returns how many: 1 or more."""
    taken = _append(signals, pieces, whole=False)
    for signal, (raw, times, missing), n in zip(signals, pieces, taken, strict=True):
        if not n and missing[0] >= 0 and times[0] > signal.time:
            signal.resume(raw[:, :1], float(times[0]), int(missing[0]))
    return [n or 1 for n in taken]


def _append(signals: Sequence[Conditioner], pieces: Sequence[Piece], whole: bool) -> list[int]:
    raws, times, missing = zip(*pieces, strict=True)
    rows = np.array(
        [
            (each.bundle.address, len(stamps), each.own.end, each.grid.end, each.time)
            for each, stamps in zip(signals, times, strict=True)
        ],
        _ROW,
    )
    _condition(rows, joined(raws), np.concatenate(times), np.concatenate(missing), whole)
    taken = []
    for each, row in zip(signals, rows.tolist(), strict=True):
        _, n, each.own.end, each.grid.end, each.time = row
        taken.append(n)
    return taken


@kernel
def _unbroken(times: np.ndarray, missing: np.ndarray, previous: float, period: float) -> int:
    """How many leading samples follow ``previous`` and each other without a gap, within one slice."""
    for i in range(len(times)):
        if missing[i] != 0 or times[i] - previous > 2.5 * period or times[i] - times[0] > SLICE_S:
            return i
        previous = times[i]
    return len(times)


@kernel
def _condition(
    rows: np.ndarray, raws: np.ndarray, all_times: np.ndarray, missing: np.ndarray, whole: bool
) -> None:
    """Brings each row up to date; its ``n`` becomes the number of samples taken."""
    at = value = 0
    for row in rows:
        parts, n = _parts_at(row.parts), row.n
        n_channels, times = len(parts.gate.channels), all_times[at : at + n]
        raw = raws[value : value + n_channels * n].reshape(n_channels, n)
        if not whole:
            row.n = _unbroken(times, missing[at:], row.time, 1 / parts.gate.rate) * (times[0] > row.time)
        at, value, times = at + n, value + n_channels * n, times[: row.n]
        if not row.n:
            continue
        samples, faults = np.empty((n_channels, row.n), np.float32), np.empty((n_channels, row.n), np.uint8)
        remaining = np.zeros(row.n, np.uint8)
        pass_gate(parts.gate, raw, row.own_end, samples, faults)
        repair(parts.repair, samples, faults, remaining)
        mix(samples, times, parts.mixing, parts.mixing_start)
        own, grid = parts.own, parts.grid
        row.grid_end = store_and_resample(
            samples, faults, remaining, times, parts.taps, parts.delay, own, row.own_end, grid, row.grid_end
        )
        row.own_end, row.time = row.own_end + row.n, times[-1]


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    find_repeats([RepeatWatch(1, GRID_RATE)], [np.zeros((1, 1))], [np.zeros(1)])
    is_scrambled(np.zeros((ROWS, 1)))
    signal = Conditioner(1, GRID_RATE)
    signal.resume(np.zeros((1, 1)), 0.0, 0)
    cut([signal.grid], [0], 1, 0.0)
