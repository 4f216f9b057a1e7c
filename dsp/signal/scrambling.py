"""Whether a sender lays each chunk out channel by channel, where LSL expects sample by sample.

In true data, no other column foretells a value at another time better than its own column does. In scrambled
data some do: the next value as sent, the next channel's, or the first of the next chunk.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from neurochorus.dsp.kernel import kernel, vector_kernel

ROWS = 192
_MOST_ROWS = 16  # of the chunks whose seams are looked for, and of whole cycles of mains hum
_ORDER = 12
_MOST_LAG = 128  # values
_CLEARED, _SELDOM_S = 4, 8.0


class ScramblingWatch:
    """Judges one block after another until ``_CLEARED`` in a row are sound, and from then on seldom."""

    def __init__(self, rate: float) -> None:
        self._scrambled = False
        self._rate = rate
        self._held: list[np.ndarray] = []
        self._count = self._sound = 0

    def update(self, samples: np.ndarray) -> bool:
        """Take float64 (n, columns) as sent. True while they count as scrambled."""
        self._count += len(samples)
        if self._count > 0:
            self._held.append(samples[-self._count :].copy())
        if self._count >= ROWS:
            if is_scrambled(np.concatenate(self._held)[:ROWS]):
                self._scrambled, self._sound = self._sound < _CLEARED, 0  # once cleared, it takes two
            else:
                self._sound += 1
                self._scrambled &= self._sound < _CLEARED
            pause_s = _SELDOM_S if self._sound >= _CLEARED else 1.5
            self._held, self._count = [], min(ROWS - round(pause_s * self._rate), 0)
        return self._scrambled


@kernel
def _foretells(flat: np.ndarray, own: np.ndarray, width: int, lag: int, first: int, every: int) -> bool:
    """Whether values ``lag`` apart, in different rows, are closer than either is to its own column's."""
    n = before = after = 0
    later, own_later = flat[lag:], own[lag:]
    if every == 1 and lag >= width:  # most of the work, in a loop that the compiler can vectorise
        n = len(own_later)
        for k in range(n):
            step = abs(later[k] - flat[k])
            before, after = before + (step < own[k]), after + (step < own_later[k])
    for k in range(first, 0 if n else len(own_later), every):
        if lag >= width or k % width + lag >= width:
            step = abs(later[k] - flat[k])
            n, before, after = n + 1, before + (step < own[k]), after + (step < own_later[k])
    return min(before, after) > 0.5 * n + max(0.08 * n, 2.5 * math.sqrt(n))


def is_scrambled(rows: np.ndarray) -> bool:
    """For float64 (``ROWS``, columns), as sent."""
    if not (np.abs(rows) < 1e12).all():
        return False
    flat, width, n = rows.flatten(), rows.shape[1], ROWS - _MOST_ROWS
    lag = _best_lag(flat, width)
    own = np.abs(rows[lag : lag + n] - rows[:n])
    if not _any_foretells(flat, own.ravel(), width):
        return False
    # A steady rhythm is foretold by any column that is in phase, and better still by its own past.
    past = sliding_window_view(rows - rows.mean(axis=0), _MOST_ROWS + 1, axis=0).transpose(1, 0, 2)
    given, wanted = past[..., 1 : _ORDER + 1], past[..., :1]
    gram = given.mT @ given
    gram += (1e-9 * gram[:, :1, :1] + 1e-30) * np.eye(_ORDER)
    misses = np.abs(wanted - given @ np.linalg.solve(gram, given.mT @ wanted))[..., 0]
    own *= np.minimum(1.25 * misses.mean(axis=1) / (own.mean(axis=0) + 1e-30), 1)
    return _any_foretells(flat, own.ravel(), width)


@vector_kernel
def _best_lag(flat: np.ndarray, width: int) -> int:
    """After how many rows a column is nearest to its own value."""
    best, least = 1, math.inf
    for lag in range(1, _MOST_ROWS + 1):
        later, total = flat[lag * width :], 0.0
        for k in range(len(flat) - _MOST_ROWS * width):
            total += math.sqrt(abs(later[k] - flat[k]))
        if total < least:
            best, least = lag, total
    return best


@kernel
def _any_foretells(flat: np.ndarray, own: np.ndarray, width: int) -> bool:
    found = False
    for lag in range(1, min(_MOST_LAG, _MOST_ROWS * width) + 1):
        found |= lag % width != 0 and _foretells(flat, own, width, lag, 0, 1)
    for rows in range(2, _MOST_ROWS + 1 if width > 1 else 2):
        for phase in range(rows):
            found |= _foretells(flat, own, width, rows * (width - 1) + 1, phase, rows)
    return found
