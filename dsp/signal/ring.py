"""The recent past of one signal."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np

from neurochorus.dsp.bundles import Bundle, Codes, Samples, Vector, opener
from neurochorus.dsp.kernel import kernel
from neurochorus.dsp.signal.gate import LOSS

OUT_OF_STEP = 40  # added to a round length, or all channels would compete for the same lines of the cache
_WINDOW = np.dtype([("ring", "i8"), ("ring_end", "i8"), ("start", "i8")])


class RingParts(NamedTuple):
    samples: Samples
    faults: Codes
    times: Vector = np.zeros(0)  # only of a headset's own samples
    repaired: Annotated[np.ndarray, "?", 2] = np.zeros((0, 0), bool)  # only on the grid; of any length


ring_at = opener(RingParts)


class Ring:
    """Samples by running index. Each is stored twice, ``length`` apart, so any stretch is one view."""

    def __init__(self, n_channels: int, length: int, **given: np.ndarray) -> None:
        samples, faults = np.zeros((n_channels, 2 * length), np.float32), np.full(2 * length, LOSS, np.uint8)
        self.bundle = Bundle(RingParts(samples, faults)._replace(**given))
        self.samples, self.faults, self.times, self.repaired = self.bundle.parts
        self.length = length
        self.end = 0  # index of the next sample

    @classmethod
    def of(cls, samples: np.ndarray, bad: np.ndarray, repaired: np.ndarray) -> Self:
        """A grid that holds a whole stretch, from index 0."""
        ring = cls(*samples.shape, repaired=np.ascontiguousarray(np.tile(repaired, 2)))
        ring.samples[:], ring.faults[:], ring.end = np.tile(samples, 2), np.tile(bad, 2), len(bad)
        return ring

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Samples (channels, n) and their faults (n,), 0 for good. What is not held counts as lost.

        The arrays may be views: copy what must outlive the next write.
        """
        first, last = max(start, self.end - self.length), min(stop, self.end)
        if (first, last) == (start, stop):
            at = start % self.length
            return self.samples[:, at : at + stop - start], self.faults[at : at + stop - start]
        samples = np.zeros((len(self.samples), stop - start), np.float32)
        faults = np.full(stop - start, LOSS, np.uint8)
        if first < last:
            held = slice(first - start, last - start)
            samples[:, held], faults[held] = self.read(first, last)
        return samples, faults

    def skip_to(self, index: int) -> None:
        """Count everything from the present end up to ``index`` as lost."""
        slots = np.arange(max(self.end, index - self.length), index) % self.length
        for copy in (slots, slots + self.length):
            self.samples[:, copy] = 0
            self.faults[copy] = LOSS
        self.end = index


def cut(
    rings: Sequence[Ring], starts: Sequence[int], length: int, most_bad: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A window from each of some grids with as many channels: (n, channels, length).

    Also which channels (n, channels) have more than ``most_bad`` samples repaired, and which windows (n,)
    have more than that many faults or are no longer held. Those are not filled in.
    """
    rows = [(ring.bundle.address, ring.end, start) for ring, start in zip(rings, starts, strict=True)]
    shape = len(rows), len(rings[0].samples)
    found = np.empty((*shape, length), np.float32), np.zeros(shape, bool), np.ones(len(rows), bool)
    _cut(np.array(rows, _WINDOW), most_bad, *found)
    return found


@kernel
def _count(flags: np.ndarray) -> int:
    count = 0
    for i in range(len(flags)):
        count += flags[i] != 0
    return count


@kernel
def _cut(
    rows: np.ndarray, most_bad: float, windows: np.ndarray, repaired: np.ndarray, spoilt: np.ndarray
) -> None:
    _, n_channels, n = windows.shape
    for w in range(len(rows)):
        ring, start, end = ring_at(rows[w].ring), rows[w].start, rows[w].ring_end
        length = len(ring.faults) // 2
        at, at_repaired = start % length, start % (ring.repaired.shape[1] // 2)
        if end - length <= start <= end - n and _count(ring.faults[at : at + n]) <= most_bad:
            spoilt[w] = False
            for c in range(n_channels):
                source, target = ring.samples[c, at : at + n], windows[w, c]
                for i in range(n):
                    target[i] = source[i]
                repaired[w, c] = _count(ring.repaired[c, at_repaired : at_repaired + n]) > most_bad
