"""Whether a head moves, by its gyroscope or accelerometer, in whatever unit they send."""

from collections import deque
from itertools import pairwise

import numpy as np

_SLOT_S = 0.25
_FIRST_SLOTS, _KEPT_SLOTS = 12, 240
_MOST_HELD = 2000
_TIMES_USUAL = 16.0  # of the variance


class MotionWatch:
    def __init__(self) -> None:
        self._held: list[tuple[np.ndarray, np.ndarray]] = []
        self._slot = np.nan
        self._before: np.ndarray | None = None
        self._variances: deque[np.ndarray] = deque(maxlen=_KEPT_SLOTS)
        self._usual: np.ndarray | None = None
        self._n_slots = 0

    def add(self, values: np.ndarray, stamps: np.ndarray) -> list[float]:
        """Take (axes, n). Returns the stamps at which a quarter of a second with motion has ended."""
        self._held.append((values, stamps))
        if stamps[-1] // _SLOT_S == self._slot and len(self._held) < _MOST_HELD:
            return []
        values, stamps = (np.concatenate(parts, axis=-1) for parts in zip(*self._held, strict=True))
        known = (np.abs(values) < 1e12).all(axis=0) & (np.abs(stamps) < 1e12)
        values, slots = values[:, known].astype(float), stamps[known] // _SLOT_S
        edges = [0, *(np.flatnonzero(np.diff(slots)) + 1).tolist()]
        self._slot = slots[-1] if len(slots) else np.nan
        rest = slice(max(edges[-1], len(slots) - _MOST_HELD), None)  # stamps may stand still
        self._held = [(values[:, rest], stamps[known][rest])]
        return [float(slots[a] + 1) * _SLOT_S for a, b in pairwise(edges) if self._moves(values[:, a:b])]

    def _moves(self, slot: np.ndarray) -> bool:
        """With the slot before it, since a slow sway changes little within one."""
        both, self._before = slot if self._before is None else np.hstack([self._before, slot]), slot
        variance = both.var(axis=1)
        moves = self._usual is not None and bool((variance > _TIMES_USUAL * self._usual).any())
        if not moves:
            self._variances.append(variance)
            self._n_slots += 1
            if self._n_slots % _FIRST_SLOTS == 0:
                self._usual = np.median(self._variances, axis=0)
        return moves
