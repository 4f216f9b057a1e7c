"""For files with a sender's own stamps: when to hand each sample on, and the offsets that go with it."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from neurochorus.drivers.files.stream import Block, Offset

JUMP_S = 5.0
OFFSET_EVERY_S = 2.0  # as often as LSL measures one
_NEIGHBOURS = 3


def plausible(times: np.ndarray, jump_s: float = JUMP_S, before: float = math.nan) -> np.ndarray:
    """False for times that stand far from their neighbours, like the garbage of a closing outlet."""
    finite = np.abs(times) < 1e12
    kept = times[finite]
    lead = [] if math.isnan(before) else [before] * _NEIGHBOURS
    if len(kept) > 1 and np.abs(np.diff(np.r_[lead, kept])).max() > jump_s:
        padded = np.pad(np.r_[lead, kept], (_NEIGHBOURS - len(lead), _NEIGHBOURS), mode="reflect")
        typical = np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1), axis=1)
        finite[finite] = np.abs(kept - typical) <= jump_s * _NEIGHBOURS
    elif len(kept) == 1 and abs(kept[0] - before) > jump_s:
        finite[:] = False
    return finite


def carried_forward(values: np.ndarray, good: np.ndarray, before: float) -> np.ndarray:
    """Each value that is not good is replaced by the last good one."""
    return np.r_[before, values][np.maximum.accumulate(np.where(good, np.arange(1, len(good) + 1), 0))]


def steady_offsets(offset: float, after: float, until: float, round_trip: float = 0.0) -> list[Offset]:
    """One offset, repeated through ``(after, until]``, so that it never looks stale."""
    ticks = range(math.floor(after / OFFSET_EVERY_S) + 1, math.floor(until / OFFSET_EVERY_S) + 1)
    return [Offset(offset, tick * OFFSET_EVERY_S, round_trip) for tick in ticks]


def interleave(block: Block, offsets: Iterable[Offset]) -> Iterator[Block | Offset]:
    """The block, cut so that each offset comes just before the first sample that arrives with or after it."""
    done = 0
    for offset in offsets:
        at = int(np.searchsorted(block.arrivals, offset.arrival))
        if at > done:
            yield block.part(done, at)
            done = at
        yield offset
    if done < len(block.stamps):
        yield block.part(done, len(block.stamps))
