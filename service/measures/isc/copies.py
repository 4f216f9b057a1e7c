"""Keeps track of headsets whose signal is a copy of another's."""

from collections.abc import Mapping

import numpy as np

from neurochorus.dsp.isc.duplicates import lookalikes, same_signal
from neurochorus.dsp.signal import GRID_RATE

Window = tuple[np.ndarray, np.ndarray]  # samples (channels, n) and faults (n,)

_ENOUGH_TO_COMPARE = 0.4  # share of the window that both must have
_CLEARED_AFTER = 8  # comparisons that fail in a row: one artifact, gated differently in the two, spoils five


class Copies:
    def __init__(self) -> None:
        self.original_of: dict[str, str] = {}
        self._failures: dict[str, int] = {}

    def update(self, windows: Mapping[str, Window]) -> None:
        """``windows`` are in order of joining; of two that are one signal, the first is the original."""
        ids = list(windows)
        known = {copy: first for copy, first in self.original_of.items() if {copy, first} <= windows.keys()}
        suspects = dict(known)
        if len(ids) > 1:
            # Every third channel is enough for a fingerprint, and a repaired one changes it little.
            sketches = np.array([samples[::3].sum(axis=0) for samples, _ in windows.values()])
            suspects = {ids[later]: ids[first] for later, first in lookalikes(sketches, GRID_RATE)} | known
        failures = {}
        for copy, first in suspects.items():
            failures[copy] = self._failures[copy] if copy in known else _CLEARED_AFTER
            good = (windows[copy][1] == 0) & (windows[first][1] == 0)
            if good.mean() >= _ENOUGH_TO_COMPARE:
                same = same_signal(windows[first][0] * good, windows[copy][0] * good, GRID_RATE)
                failures[copy] = 0 if same else failures[copy] + 1
        self._failures = failures
        self.original_of = {
            copy: first for copy, first in suspects.items() if failures[copy] < _CLEARED_AFTER
        }
