"""Finds samples that a sender has sent before: packets twice, overlapping chunks, a buffer that is stuck."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Annotated, NamedTuple

import numpy as np

from neurochorus.dsp.bundles import Bundle, Matrix, Vector, joined, opener
from neurochorus.dsp.kernel import kernel

NEW, REPEATED, STUCK = range(3)
MEMORY_S = 8.5
_STUCK_S = 0.5  # by the stamps, with nothing new
_PROOF = 16  # values that change just as they did before; coarse ones often match by chance
_SAME_STAMP = 12  # counts as so many
_MOST_PENDING = 64
_STATE = np.dtype(
    [(name, "i8") for name in ("count", "pending", "expected", "evidence", "changed", "in_a_row")]
    + [("new_stamp", "f8")]
)
_ENTRY = np.dtype([("fingerprint", "f8"), ("sample", "i8")])


class _Parts(NamedTuple):
    period: float
    any_stamp: int
    state: Annotated[np.ndarray, _STATE, 1]
    past: Matrix  # each remembered sample's fingerprint and stamp
    latest: Annotated[np.ndarray, _ENTRY, 1]  # by fingerprint, the latest sample that has it
    previous: Vector
    weights: Vector


_parts_at = opener(_Parts)


class RepeatWatch(Bundle[_Parts]):
    """With ``any_stamp`` false, only a sample that also has its twin's stamp is a repeat."""

    def __init__(self, n_channels: int, rate: float, any_stamp: bool = True) -> None:
        length = math.ceil(MEMORY_S * rate) + _MOST_PENDING
        memory = np.zeros(1, _STATE), np.zeros((2, length)), np.array([(0.0, -1)], _ENTRY).repeat(4 * length)
        channels = np.zeros(n_channels), np.log(np.arange(n_channels) + math.e)
        super().__init__(_Parts(1 / rate, any_stamp, *memory, *channels))


def find_repeats(
    watches: Sequence[RepeatWatch], values: Sequence[np.ndarray], stamps: Sequence[np.ndarray]
) -> list[np.ndarray | None]:
    """For each watch's (channels, n): NEW, REPEATED or STUCK for each sample; or None if all are new."""
    bounds = [0, *accumulate(map(len, stamps))]
    verdicts, found = np.zeros(bounds[-1], np.uint8), np.empty(len(watches), bool)
    addresses = np.array([watch.address for watch in watches])
    _judge_all(addresses, np.array(bounds), joined(values), joined(stamps), verdicts, found)
    return [verdicts[bounds[k] : bounds[k + 1]] if any_ else None for k, any_ in enumerate(found.tolist())]


@kernel
def _judge_all(
    addresses: np.ndarray,
    bounds: np.ndarray,
    values: np.ndarray,
    stamps: np.ndarray,
    verdicts: np.ndarray,
    found: np.ndarray,
) -> None:
    at = 0
    for k in range(len(addresses)):
        parts, first, stop = _parts_at(addresses[k]), bounds[k], bounds[k + 1]
        found[k] = _judge(parts, values[at:], stamps[first:stop], verdicts[first:stop])
        at += len(parts.weights) * (stop - first)


@kernel
def _slot(fingerprint: float, latest: np.ndarray) -> int:
    """Of four in a row, the one that has this fingerprint, or else the oldest."""
    stirred = abs(fingerprint) * 7919.37
    oldest = first = int((stirred - np.floor(stirred)) * (len(latest) - 4))
    for slot in range(first, first + 4):
        if latest[slot].fingerprint == fingerprint:
            return slot
        oldest = slot if latest[slot].sample < latest[oldest].sample else oldest
    return oldest


@kernel
def _judge(parts: _Parts, values: np.ndarray, stamps: np.ndarray, verdicts: np.ndarray) -> bool:
    """Samples that follow a stretch of the past are pending, until that is proof or they part from it."""
    period, any_stamp, state, past, latest, previous, weights = parts
    s, length, found = state[0], past.shape[1], False
    for i in range(len(stamps)):
        fingerprint, changed = 0.0, 0
        for c in range(len(weights)):
            value = values[c * len(stamps) + i]
            value = value if abs(value) < 1e12 else 0.0
            fingerprint += weights[c] * value
            changed += value != previous[c]
            previous[c] = value
        following = any_stamp > 0 and 0 < s.expected < s.count and s.pending < _MOST_PENDING
        if following and past[0, s.expected % length] == fingerprint:
            s.expected, s.evidence = s.expected + 1, s.evidence + changed
        else:
            for _ in range(s.pending):
                at = s.count % length
                entry = latest[_slot(past[0, at], latest)]
                entry.fingerprint, entry.sample = past[0, at], s.count
                s.new_stamp, s.count, s.in_a_row = past[1, at], s.count + 1, 0
            s.pending = s.expected = s.evidence = 0
            entry = latest[_slot(fingerprint, latest)]
            twin = entry.sample
            if entry.fingerprint == fingerprint != 0 and twin >= s.count + _MOST_PENDING - length:
                s.expected, s.evidence = twin + 1, changed * any_stamp
                if abs(stamps[i] - past[1, twin % length]) < period / 2 and (changed or s.changed):
                    s.evidence = _SAME_STAMP + len(weights)
        s.changed = changed
        if s.evidence < _PROOF:
            past[0, (s.count + s.pending) % length] = fingerprint
            past[1, (s.count + s.pending) % length] = stamps[i]
            s.pending += 1
            continue
        brief = stamps[i] - s.new_stamp < _STUCK_S and s.in_a_row < length
        for k in range(max(i - s.pending, 0), i + 1):
            verdicts[k] = REPEATED if brief else STUCK
        s.pending, s.in_a_row, found = 0, s.in_a_row + 1, True
    return found
