"""The last half minute of ISC as one test."""

from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.isc.scoring import against_chance

SUSTAINED_S = 30


@dataclass(frozen=True)
class Sustained:
    isc: float
    chance: float  # the 95 % level
    p: float
    window_s: int  # how much of the half minute had a value


class SustainedTest:
    """Pools windows that adjoin and do not overlap, and their surrogates likewise.

    Each was scored with filters that had not seen it, so under chance they are independent. Pooling costs
    next to nothing, and people may differ from window to window.
    """

    def __init__(self, window_s: int) -> None:
        self._window_s, self._n_windows = window_s, round(SUSTAINED_S / window_s)
        self._windows: dict[int, tuple[float, np.ndarray]] = {}  # by their end: a weight; ISC and surrogates
        self._since: int | None = None

    def add(self, t: int, isc: float, surrogates: np.ndarray, n_pairs: int) -> Sustained | None:
        """Take the window that ends at ``t``. None for the first half minute, or with too many gaps."""
        first = t - (self._n_windows - 1) * self._window_s
        self._windows = {end: window for end, window in self._windows.items() if end >= first}
        self._since = t if self._since is None or not self._windows else self._since
        # Every window is shifted by the same amounts, so their surrogates are paired off anew.
        self._windows[t] = n_pairs, np.append(isc, np.roll(surrogates, t))
        pooled = [self._windows[end] for end in range(first, t + 1, self._window_s) if end in self._windows]
        if first < self._since or 3 * len(pooled) < 2 * self._n_windows:
            return None
        mean = np.average([values for _, values in pooled], axis=0, weights=[weight for weight, _ in pooled])
        return Sustained(float(mean[0]), *against_chance(mean[0], mean[1:]), len(pooled) * self._window_s)
