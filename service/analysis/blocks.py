"""Keeps the scaled seconds that the live ISC saw, for analyses of a whole recording."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from neurochorus.dsp.signal import GRID_RATE

# To a typical standard deviation. No sample exceeds 8 of those, and rounding adds 0.04 % to the variance.
_STEPS = 15
Channels = tuple[str, ...]


@dataclass(frozen=True)
class GroupSignal:
    """Everyone on one grid, from ``start`` seconds on: scaled, clipped, and zero wherever not ``good``."""

    ids: list[str]
    channels: Channels
    start: int
    data: list[np.ndarray]  # (channels, n) for each person
    good: np.ndarray  # (people, n)


@dataclass
class _Seconds:
    """Of one person on one set of channels. Whole buffers give their memory back; small arrays would not."""

    ends: list[int] = field(default_factory=list)
    samples: bytearray = field(default_factory=bytearray)
    good: bytearray = field(default_factory=bytearray)


class BlockStore:
    """Set ``engine.isc.on_block = store.add`` before the run."""

    def __init__(self) -> None:
        self._people: defaultdict[str, defaultdict[Channels, _Seconds]] = defaultdict(
            lambda: defaultdict(_Seconds)
        )
        self._ends: defaultdict[Channels, set[int]] = defaultdict(set)

    def add(self, t: int, channels: Channels, ids: list[str], blocks: np.ndarray, good: np.ndarray) -> None:
        if not good.any():
            return
        self._ends[channels].add(t)
        steps = np.rint(blocks * _STEPS).clip(-127, 127).astype(np.int8)
        for id_, block, block_good in zip(ids, steps, good, strict=True):
            kept = self._people[id_][channels]
            kept.ends.append(t)
            kept.samples += block.tobytes()
            kept.good += block_good.tobytes()

    def take(self, any_unit: bool = False) -> GroupSignal | None:
        """The signal on the channels in use longest; None if nothing was kept. Empties the store.

        It is float16 on the live ISC's scale, or with ``any_unit`` int8, in half the memory.
        """
        if not self._ends:
            return None
        channels = max(self._ends, key=lambda worn: len(self._ends[worn]))
        usable = [worn for worn in self._ends if set(channels) <= set(worn)]
        ends = set[int]().union(*(self._ends[worn] for worn in usable))
        ids = [id_ for id_, kept in self._people.items() if not kept.keys().isdisjoint(usable)]
        start, n_seconds = min(ends) - 1, max(ends) - min(ends) + 1
        data, good = [], np.zeros((len(ids), n_seconds, GRID_RATE), bool)
        for id_, own_good in zip(ids, good, strict=True):
            samples = np.zeros((len(channels), n_seconds, GRID_RATE), np.int8)
            for worn, kept in self._people.pop(id_).items():
                if worn in usable:
                    at = np.array(kept.ends) - 1 - start
                    blocks = np.frombuffer(kept.samples, np.int8).reshape(-1, len(worn), GRID_RATE)
                    samples[:, at] = blocks.swapaxes(0, 1)[[worn.index(label) for label in channels]]
                    own_good[at] = np.frombuffer(kept.good, bool).reshape(-1, GRID_RATE)
            joined = samples.reshape(len(channels), -1)
            data.append(joined if any_unit else joined / np.float16(_STEPS))
        self._people.clear()
        self._ends.clear()
        return GroupSignal(ids, channels, start, data, good.reshape(len(ids), -1))
