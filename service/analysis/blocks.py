"""Keeps the scaled seconds that the live ISC saw, for analyses of a whole recording."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.signal import GRID_RATE


@dataclass(frozen=True)
class GroupSignal:
    """Everyone on one grid, from ``start`` seconds on: scaled, clipped, and zero wherever not ``good``."""

    ids: list[str]
    channels: tuple[str, ...]
    start: int
    data: list[np.ndarray]  # (channels, n) for each person; float16, so that an hour of 30 fits in memory
    good: np.ndarray  # (people, n)


class BlockStore:
    """Set ``engine.isc.on_block = store.add`` before the run."""

    def __init__(self) -> None:
        self._seconds: dict[int, tuple[tuple[str, ...], list[str], np.ndarray, np.ndarray]] = {}

    def add(
        self, t: int, channels: tuple[str, ...], ids: list[str], blocks: np.ndarray, good: np.ndarray
    ) -> None:
        if good.any():
            self._seconds[t] = (channels, ids, blocks.astype(np.float16), good)

    def take(self) -> GroupSignal | None:
        """The signal on the channels in use longest; None if nothing was kept. Empties the store."""
        if not self._seconds:
            return None
        channels = Counter(second[0] for second in self._seconds.values()).most_common(1)[0][0]
        seconds = {t: second for t, second in self._seconds.items() if set(channels) <= set(second[0])}
        self._seconds = {}
        ids = list(dict.fromkeys(id_ for _, present, _, _ in seconds.values() for id_ in present))
        start, n = min(seconds) - 1, (max(seconds) - min(seconds) + 1) * GRID_RATE
        data = {id_: np.zeros((len(channels), n), np.float16) for id_ in ids}
        good = np.zeros((len(ids), n), bool)
        for t in sorted(seconds):
            worn, present, blocks, block_good = seconds.pop(t)
            span = slice((t - 1 - start) * GRID_RATE, (t - start) * GRID_RATE)
            good[[ids.index(id_) for id_ in present], span] = block_good
            for id_, block in zip(present, blocks[:, [worn.index(label) for label in channels]], strict=True):
                data[id_][:, span] = block
        return GroupSignal(ids, channels, start, list(data.values()), good)
