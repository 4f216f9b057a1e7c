"""A simulated person with their headset and its sender."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from neurochorus.drivers.electrodes import electrode
from neurochorus.drivers.events import StreamInfo
from neurochorus.drivers.simulator.blocks import Host
from neurochorus.drivers.simulator.brain import Brain, Mix, Scalp
from neurochorus.drivers.simulator.faults import RESTARTING, STOPPING, Fault, active
from neurochorus.drivers.simulator.feed import Feed, Timed
from neurochorus.drivers.simulator.senders import SENDERS, Sender
from neurochorus.dsp.errors import InputError

_RESTART_S = 0.5
_RATES = (16, 16384)


@dataclass(frozen=True, slots=True)
class Seat:
    """One person's equipment. Whatever is left as None is as the sender has it."""

    sender: str = "plain"
    rate: float | None = None
    labels: Sequence[str] | None = None
    chunk: int | None = None
    name: str | None = None
    source_id: str | None = None
    sides: bool = False  # whether the sender's motion, quality and band-power streams are sent too
    start: float = 0.0
    drift_ppm: float = 0.0
    mix: Mix | None = None
    faults: Sequence[Fault] = ()

    def outlets(self) -> tuple[Sender, ...]:
        """The EEG outlet, then the side streams."""
        if self.sender not in SENDERS:
            raise InputError(f"There is no sender {self.sender!r}. Choose from: {', '.join(SENDERS)}.")
        sender = SENDERS[self.sender]
        if self.labels is not None:
            sender = sender.on(_sites(self.labels))
        if self.rate is not None and not _RATES[0] <= self.rate <= _RATES[1]:
            raise InputError(f"Cannot simulate {self.rate} Hz. Give a rate from {_RATES[0]} to {_RATES[1]}.")
        sender = replace(
            sender,
            rate=self.rate or sender.rate,
            chunk=self.chunk or sender.chunk,
            name=_literal(self.name, sender.name),
            source_id=_literal(self.source_id, sender.source_id),
        )
        return (sender, *sender.sides) if self.sides else (sender,)


def _literal(text: str | None, otherwise: str) -> str:
    return otherwise if text is None else text.replace("{", "{{").replace("}", "}}")


def _sites(labels: Sequence[str]) -> list[str]:
    sites = [electrode(label) or "" for label in labels]
    if not sites or "" in sites or len(set(sites)) < len(sites):
        raise InputError(
            f"Cannot simulate the channels {list(labels)}. Give 10-05 electrode names, each once."
        )
    return sites


class SimulatedPerson:
    """``brain`` holds the ground truth; ``set`` and ``inject`` change what is still to come."""

    def __init__(self, seat: Seat, brain: Brain, host: Host, now: Callable[[], float]) -> None:
        self.seat, self.brain, self._host = seat, brain, host
        self._outlets = seat.outlets()
        self.labels, self.rate = self._outlets[0].sites, float(self._outlets[0].rate)
        self._now, self._runs = now, 0
        self.due = 0.0  # nothing happens before this
        self._restarts: list[float] = []
        self._feeds: list[Feed] = []
        for fault in seat.faults:
            self.inject(fault)
        self._launch(seat.start)

    @property
    def info(self) -> StreamInfo:
        """The EEG stream of the latest run."""
        return self._latest.info

    @property
    def faults(self) -> tuple[Fault, ...]:
        return tuple(self._host.faults)

    def true_times(self, indices: np.ndarray) -> np.ndarray:
        """When the samples of the latest run are taken, counting lost ones too."""
        return self._latest.blocks.times(indices)

    def eeg(self, start: float, stop: float) -> np.ndarray:
        """Clean microvolts, (channels, n), at multiples of the sample period and free of any fault."""
        indices = np.arange(round(start * self.rate), round(stop * self.rate))
        eeg = Scalp(self.brain, self.labels, self.rate).eeg(int(indices[0]), indices / self.rate)
        return np.ascontiguousarray(eeg.T, np.float64)

    def set(
        self,
        *,
        coupling: float | None = None,
        alpha: float | None = None,
        workload: float | None = None,
        at: float | None = None,
        over: float = 0.0,
    ) -> None:
        """Change the person from ``at`` (by default, now), gradually ``over`` some seconds.

        A change replaces those of the same quantity that were set for later: set them in order of time.
        """
        brain, at = self.brain, not_before(self._now(), at)
        for control, value in ((brain.coupling, coupling), (brain.alpha, alpha), (brain.workload, workload)):
            if value is not None:
                control.set(value, at, over)
        self.forget()

    def inject(self, fault: Fault) -> None:
        not_before(self._now(), fault.start)
        self._host.faults.append(fault)
        if fault.kind in RESTARTING:
            for time in (fault.start, fault.stop):
                if time > self.seat.start or (self._runs and time == self.seat.start):
                    heapq.heappush(self._restarts, time)
        self.forget()

    def forget(self) -> None:
        self.due = 0.0
        for feed in self._feeds:
            feed.forget()

    def advance(self, until: float, out: Timed) -> None:
        while self._restarts and self._restarts[0] <= until:
            time = heapq.heappop(self._restarts)
            for feed in self._feeds:
                feed.advance(math.nextafter(time, -math.inf), out)
                feed.close(time, out)
            self._launch(time, _RESTART_S if time > self.seat.start else 0.0)
        for feed in self._feeds:
            if feed.due <= until:
                feed.advance(until, out)
        self.due = min([feed.due for feed in self._feeds] + self._restarts[:1], default=math.inf)

    def _launch(self, time: float, delay: float = 0.0) -> None:
        self._runs += 1
        self._feeds = [
            Feed(sender, self.brain, self._host, time + delay, (*self._host.key, self._runs, number))
            for number, sender in enumerate(self._outlets)
        ]
        self._latest = self._feeds[0]
        if active(self._host.faults, time) & STOPPING:
            self._feeds = []


def not_before(now: float, at: float | None) -> float:
    if at is not None and not at >= now:
        raise InputError(f"The simulation is at {now} s, so nothing can change at {at} s. Give a later time.")
    return now if at is None else at
