"""Stamps for a sender whose own are no times in seconds."""

import math

import numpy as np

from neurochorus.drivers.timing.sample_clock import LARGEST_STAMP

LONGEST_STEP_S = 0.2  # a stamp in milliseconds moves further with each sample, at any rate in use
PROOF_S, PROOF_CHUNKS = 1.5, 3  # a gap or a garbage stamp spoils only a chunk or two
FOREIGN_S = 1e8  # no LSL clock or wall clock reads this, so the stream's clock goes by arrival
RESTAMPED = (
    "The sender's stamps are not times in seconds, so its samples are timed by their arrival. "
    "Have it give pylsl.local_clock(), or no stamp at all."
)


class Restamper:
    """Replaces stamps in milliseconds, sample numbers, a constant or NaN by the time of arrival.

    ``active`` turns true, for good, with the first chunk that is restamped.
    """

    def __init__(self, declared_rate: float) -> None:
        self.active = False
        self._period = 1 / declared_rate if 0 < declared_rate < math.inf else 0.0
        self._last = math.nan
        self._odd_chunks, self._odd_s, self._arrival = 0, 0.0, math.inf

    def mend(self, stamps: np.ndarray, arrival: float) -> np.ndarray:
        """The stamps to use for a chunk that is not empty."""
        if not self.active:
            last = stamps.item(-1)
            step, self._last = (last - self._last) / len(stamps), last
            if 0 < step < LONGEST_STEP_S and abs(last) < LARGEST_STAMP:
                self._odd_chunks, self._odd_s, self._arrival = 0, 0.0, math.inf
                return stamps
            # Stamps repeat after a stall, and leap after a dropout: the silence between is no proof.
            waited, self._arrival = max(arrival - self._arrival, 0.0), arrival
            self._odd_s += min(waited, 2 * len(stamps) * self._period + LONGEST_STEP_S)
            self._odd_chunks += 1
            self.active = self._odd_chunks >= PROOF_CHUNKS and self._odd_s >= PROOF_S
            if not self.active:
                return stamps
        return arrival + FOREIGN_S - self._period * np.arange(len(stamps) - 1, -1, -1)
