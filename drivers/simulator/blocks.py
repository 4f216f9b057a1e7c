"""Turns a brain into the rows that a sender pushes: its columns, its stamps and the times they leave."""

import math
from dataclasses import dataclass

import numpy as np

from neurochorus.drivers.simulator.brain import Brain, Scalp
from neurochorus.drivers.simulator.faults import LOSING, Fault, add_artifact, overwrite, slept
from neurochorus.drivers.simulator.noise import BLOCK_S, Key, generator
from neurochorus.drivers.simulator.senders import Sender
from neurochorus.drivers.timing.trace import DROPOUTS_PER_S, tablet_trace

_PUSH_DELAY_S = 0.001  # the scale of the delay before a sender that stamps at the push gets its samples


@dataclass(frozen=True, slots=True)
class Host:
    """The computer or tablet that a headset is attached to."""

    key: Key
    name: str
    clock: float  # its LSL clock at time 0
    unix: float  # Unix time at time 0
    drift_ppm: float  # of the headset's crystal
    faults: list[Fault]


@dataclass(frozen=True, slots=True)
class Block:
    samples: np.ndarray  # (n, columns)
    stamps: np.ndarray
    sent: np.ndarray  # when each sample leaves the host; never falls
    end: float  # no sample of a later block leaves before this


class Blocks:
    """The output of one run of one outlet. A block depends only on its number, and can be made again."""

    def __init__(
        self, sender: Sender, brain: Brain, host: Host, start: float, key: Key, declared: float
    ) -> None:
        self._sender, self._host, self._start, self._key = sender, host, start, key
        self._scalp = Scalp(brain, sender.sites, sender.rate) if sender.sites else None
        self._nominal_step = 1 / declared if declared else 0.0
        self._first = round(start * sender.rate)
        chunk = max(sender.chunk, 1)
        self._length = chunk * math.ceil(BLOCK_S * sender.rate / chunk)
        # People's blocks end at different moments, so that a large room has no peak of work.
        self._short = chunk * int(generator(key, -1).integers(self._length // chunk))
        contents = [field.content for field in sender.fields]
        first_eeg = contents.index("eeg") if sender.sites else 0
        self._eeg = slice(first_eeg, first_eeg + len(sender.sites))
        self._others = [(column, content) for column, content in enumerate(contents) if content != "eeg"]

    def times(self, indices: np.ndarray) -> np.ndarray:
        """When the samples of this run are truly taken."""
        return self._start + indices / (self._sender.rate * (1 + self._host.drift_ppm * 1e-6))

    def block(self, number: int) -> Block:
        stop = (number + 1) * self._length - self._short
        indices = np.arange(max(stop - self._length, 0), stop)
        times = self.times(indices)
        # A stall or sleep that began earlier still acts, and one that begins later holds the last chunk.
        faults = [
            fault for fault in self._host.faults if fault.stop > times[0] and fault.start <= times[-1] + 1
        ]
        samples, kept = self._rows(indices, times, faults, generator((*self._key, 0), number))
        stamps, sent = self._timing(times, faults, generator((*self._key, 1), number))
        for fault in faults:
            if fault.kind == "tablet":
                self._through_tablet(fault.span(times), times, stamps, sent, kept, number)
        for fault in sorted(faults, key=lambda fault: fault.start):
            if fault.kind == "stall":
                sent[fault.span(sent)] = fault.stop
        if self._sender.epoch_stamps:
            stamps += self._host.unix
        else:
            stamps += self._host.clock - slept(self._host.faults, times)
        if not kept.all():
            samples, stamps, sent = samples[kept], stamps[kept], sent[kept]
        return Block(samples, stamps, sent, times[-1])

    def _rows(
        self, indices: np.ndarray, times: np.ndarray, faults: list[Fault], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        sender = self._sender
        samples = np.zeros((len(times), len(sender.fields)), "f8" if sender.format == "double64" else "f4")
        if self._scalp:
            samples[:, self._eeg] = self._converted(
                self._scalp.eeg(self._first + indices[0], times), times, faults
            )
        flag = None
        for column, content in self._others:
            if content == "counter":
                samples[:, column] = indices % (sender.modulus or round(sender.rate))
            elif content == "unix":
                samples[:, column] = self._host.unix + times
            elif content == "noise":
                samples[:, column] = rng.normal(0, 300, len(times))
            elif content == "level":
                samples[:, column] = rng.integers(2, 5, len(times))
            elif content == "one":
                samples[:, column] = 1
            elif content == "filled":
                flag = column
        kept = np.ones(len(times), bool)
        for fault in faults:
            during = fault.span(times)
            if fault.kind == "dropout" and flag is not None:
                samples[during, flag] = 1
                samples[during, self._eeg] = sender.offset
            elif fault.kind in LOSING:
                kept[during] = False
        return samples, kept

    def _converted(self, eeg: np.ndarray, times: np.ndarray, faults: list[Fault]) -> np.ndarray:
        sender = self._sender
        for fault in faults:
            add_artifact(fault, eeg, times, sender.rate)
        eeg = eeg / sender.microvolts_per_unit + sender.offset
        if sender.step:
            eeg = np.round(eeg / sender.step) * sender.step
        if sender.rail:
            eeg = np.clip(eeg, -sender.rail, sender.rail)
        for fault in faults:
            overwrite(fault, eeg, times)
        return eeg

    def _timing(
        self, times: np.ndarray, faults: list[Fault], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        sender, order = self._sender, np.arange(len(times))
        last = self._last_of_chunk(order, rng)
        stamps, sent = times.copy(), times[last]
        if sender.stamped == "push":
            delay = np.minimum(rng.gamma(1.5, _PUSH_DELAY_S, len(times)), 0.9 / sender.rate)
            sent = sent + delay[last]
            stamps = sent - (last - order) * self._nominal_step
        lateness = rng.uniform(0, 0.04, len(times)) if faults else None
        for fault in faults:
            during = fault.span(times)
            if fault.kind == "repeated_stamps":
                stamps[during] = stamps[last[during]]
            elif fault.kind == "backward_stamps" and lateness is not None:
                stamps[during] += lateness[last[during]]
        return stamps, sent

    def _through_tablet(
        self,
        during: slice,
        times: np.ndarray,
        stamps: np.ndarray,
        sent: np.ndarray,
        kept: np.ndarray,
        number: int,
    ) -> None:
        rate, rng = self._sender.rate, generator((*self._key, 2), number)
        seconds = len(times) / rate
        dropouts = rng.poisson(DROPOUTS_PER_S * seconds)
        trace = tablet_trace(seconds, rate, int(rng.integers(2**31)), drift_ppm=0.0, dropouts=dropouts)
        inside = (trace.index >= during.start) & (trace.index < during.stop)
        index, taken = trace.index[inside], trace.true_times[inside]
        arrived = np.zeros(len(times), bool)
        arrived[index] = True
        kept[during] &= arrived[during]
        # A stall ends with its block, so that the next block's chunks do not overtake it.
        arrivals = np.minimum(trace.arrivals[inside], seconds + 3 / rate)
        sent[during] = times[during]
        sent[index] += arrivals - taken
        stamps[index] = sent[index] + (trace.stamps - trace.arrivals)[inside]
        np.maximum.accumulate(sent, out=sent)

    def _last_of_chunk(self, order: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each sample, the one with which it is pushed."""
        if chunk := self._sender.chunk:
            return order - order % chunk + (chunk - 1)
        ends = np.minimum(np.cumsum(rng.integers(1, 9, len(order))), order[-1])
        return ends[np.searchsorted(ends, order)]
