"""The recent past of one signal."""

import numpy as np

from neurochorus.dsp.signal.gate import LOSS


class Ring:
    """Samples by running index. Each is stored twice, ``length`` apart, so any stretch is one view."""

    def __init__(self, n_channels: int, length: int) -> None:
        self.length = length
        self.samples = np.zeros((n_channels, 2 * length), np.float32)
        self.faults = np.full(2 * length, LOSS, np.uint8)
        self.end = 0  # index of the next sample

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
