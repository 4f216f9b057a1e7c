"""Senders with known sample times, for the timing tests."""

import random
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset


def plain_tablet_trace(seed):
    """The tablet trace again, packet by packet and with other random numbers: true times, stamps, counter."""
    rng = random.Random(seed)
    period = (1 + rng.uniform(-100e-6, 100e-6)) / 128
    lost = set()
    for _ in range(20):
        first = rng.randrange(600 * 128)
        lost.update(range(first, first + rng.randint(4, 3 * 128)))
    taken = [k for k in range(600 * 128) if k not in lost]
    index, stamps, arrival = [], [], 0.0
    for start in range(0, len(taken) - 3, 4):
        packet = taken[start : start + 4]
        delay = rng.gammavariate(1.5, 0.006) + (rng.uniform(0.05, 0.2) if rng.random() < 0.01 else 0)
        arrival = max(arrival, packet[-1] * period + delay)
        index += packet
        stamps += [arrival - back / 128 for back in (3, 2, 1, 0)]
    index = np.array(index)
    return index * period, np.array(stamps), index % 128


def error_ms(times, true_times):
    """The design's figure: the 95th percentile of the error after 30 s, less its median."""
    error = (times - true_times)[true_times > 30]
    return 1e3 * np.percentile(np.abs(error - np.median(error)), 95)


@dataclass
class Link:
    """What lies between a sender's sample times and the service. All times are the service's."""

    offset: float = -5000.0  # service time minus the sender's LSL clock
    drift: float = 0.0
    stamp_shift: float = 0.0  # of the stamps from that clock
    jumps: dict = field(default_factory=dict)  # when: by how much the sender's clock falls behind
    cuts: dict = field(default_factory=dict)  # start: end; chunks queue and probes fail
    probes: tuple = (0.0, np.inf)  # when they are answered
    probe_phase: float = 0.64
    delay: float = 0.001  # mean, each way, beyond 0.2 ms
    drain: float = np.inf  # how many times real time a backlog flows
    seed: int = 0

    def sender_time(self, t):
        return t * (1 + self.drift) - self.offset - sum(by * (t >= at) for at, by in self.jumps.items())

    def events(self, pushes, stamps, chunk, samples, uid="a"):
        """Chunks pushed at ``pushes`` (one time a sample), and time probes, in order of arrival."""
        rng, events, arrival = np.random.default_rng(self.seed), [], -np.inf
        stamps = self.sender_time(stamps) + self.stamp_shift
        for start in range(0, len(stamps) - chunk + 1, chunk):
            part, sent = slice(start, start + chunk), pushes[start + chunk - 1]
            sent = max([sent] + [end for begin, end in self.cuts.items() if begin <= sent < end])
            arrival = max(arrival + chunk / 128 / self.drain, sent + 2e-4 + rng.exponential(self.delay))
            events.append(Chunk(uid, samples[:, part], stamps[part], float(arrival)))
        for t in np.arange(self.probe_phase, arrival + 3, 2.0).tolist():
            if self.probes[0] <= t < self.probes[1] and not any(a <= t < b for a, b in self.cuts.items()):
                out, back = min((2e-4 + rng.exponential(self.delay, (8, 2))).tolist(), key=sum)
                events.append(ClockOffset(uid, t - self.sender_time(t) + (back - out) / 2, out + back, t))
        return sorted(events, key=lambda event: event.arrival)


def passes(events, step=0.05, linger=5.0):
    """(now, events) as a service that polls every ``step`` would see them."""
    waiting = deque(sorted(events, key=lambda event: event.arrival))
    for now in np.arange(0, waiting[-1].arrival + linger, step).tolist():
        due = []
        while waiting and waiting[0].arrival <= now:
            due.append(waiting.popleft())
        yield now, due
