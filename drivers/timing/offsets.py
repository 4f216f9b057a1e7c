"""Relates a sender's LSL clock to the service's, by time probes."""

import math
from collections import deque

import numpy as np

from neurochorus.drivers.events import ClockOffset

PROBES_KEPT = 60  # two minutes
HOST_DRIFT = 5e-5  # what is expected of a computer's clock before the probes say more
NOISE_FLOOR_S = 1e-4
JUMP_S = 0.02


class ProbeFit:
    """A line through recent LSL time corrections, trusting most those with a short round trip."""

    def __init__(self, first: ClockOffset) -> None:
        self._origin = first.offset
        self._probes: deque[tuple[float, float, float]] = deque(maxlen=PROBES_KEPT)
        self.drift = 0.0
        self.add(first)

    @property
    def n_probes(self) -> int:
        return len(self._probes)

    def at(self, now: float) -> float:
        return self._level + self.drift * (now - self.latest)

    def explains(self, probe: ClockOffset) -> bool:
        """False if the sender's clock has jumped. A probe errs by at most half its round trip."""
        allowed = JUMP_S + probe.round_trip / 2 + self.uncertainty(probe.arrival)
        return abs(probe.offset - self.at(probe.arrival)) < allowed

    def add(self, probe: ClockOffset) -> None:
        self.latest, self.round_trip = probe.arrival, probe.round_trip
        self._probes.append((probe.arrival, probe.offset - self._origin, probe.round_trip))
        arrivals, offsets, round_trips = np.array(self._probes).T
        x = arrivals - self.latest
        weights = 1 / (round_trips / 4 + NOISE_FLOOR_S) ** 2
        total = weights.sum()
        mean_x, mean_offset = weights @ x / total, weights @ offsets / total
        x -= mean_x
        self.drift = float((weights * x) @ offsets / ((weights * x) @ x + HOST_DRIFT**-2))
        self._level = float(self._origin + mean_offset - self.drift * mean_x)
        misses = offsets - mean_offset - self.drift * x
        self._scatter = math.sqrt(weights @ misses**2 / total / len(x))
        self.best_round_trip = float(round_trips.min())

    def uncertainty(self, now: float) -> float:
        """Unequal paths hide up to half the best round trip; and the clocks drift on without probes."""
        return self.best_round_trip / 2 + 2 * self._scatter + HOST_DRIFT * max(now - self.latest - 4, 0.0)
