"""A room of simulated people who watch the same thing."""

import heapq
import math
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from neurochorus.drivers.events import ClockOffset, Column, Event, Opened, StreamInfo, TextChunk
from neurochorus.drivers.simulator.blocks import Host
from neurochorus.drivers.simulator.brain import Brain, Mix, Stimulus
from neurochorus.drivers.simulator.feed import PROBE_EVERY_S, ROUND_TRIP_S, Timed
from neurochorus.drivers.simulator.noise import generator
from neurochorus.drivers.simulator.person import Seat, SimulatedPerson, not_before


class SimulatedRoom:
    """Seeded, and the same however time is cut into calls.

    ``people`` is a number, for that many of ``Seat(**seat)``, or a list of seats. ``strength`` fixes the
    shared sources' strength, which otherwise rises and falls. ``clock`` is every sender's LSL clock at time
    0; by default each has its own, thousands of seconds off. ``unix`` is the Unix time at time 0.
    """

    def __init__(
        self,
        people: int | Sequence[Seat],
        seed: int = 0,
        *,
        strength: float | None = None,
        clock: float | None = None,
        unix: float = 1_800_000_000.0,
        **seat: Any,
    ) -> None:
        self.now = 0.0
        self.stimulus = Stimulus(seed, strength)
        self.people: list[SimulatedPerson] = []
        for index, place in enumerate([Seat(**seat)] * people if isinstance(people, int) else people):
            key = (seed, index + 1)
            own = float(generator(key, -1).integers(1000, 100_000)) if clock is None else clock
            host = Host(key, f"sim-host-{index + 1:02d}", own, unix, place.drift_ppm, [])
            brain = Brain(seed, index, self.stimulus, place.mix or Mix())
            self.people.append(SimulatedPerson(place, brain, host, lambda: self.now))
        self._markers = _Markers(seed, clock or 0.0)

    def events(self, until: float) -> list[Event]:
        """Everything that has arrived since the last call, in order of time."""
        self.now = not_before(self.now, until)
        timed: Timed = []
        for person in self.people:
            if person.due <= until:
                person.advance(until, timed)
        self._markers.advance(until, timed)
        timed.sort(key=itemgetter(0))
        return [event for _, event in timed]

    @property
    def due(self) -> float:
        """No headset sends anything before this time."""
        return min([person.due for person in self.people], default=math.inf)

    def sender_of(self, uid: str) -> SimulatedPerson | None:
        """The person whose headset a stream comes from, in any run. None for the markers."""
        return None if uid == self._markers.info.uid else self.people[int(uid.split("-")[2]) - 1]

    def eeg(self, start: float, stop: float) -> np.ndarray:
        """Clean microvolts, (people, channels, n), where all have the same rate and montage."""
        return np.stack([person.eeg(start, stop) for person in self.people])

    def set_strength(self, value: float, at: float | None = None, over: float = 0.0) -> None:
        """Hold the shared sources at ``value`` from ``at`` (by default, now)."""
        at = not_before(self.now, at)
        self.stimulus.level.set(value, at, over)
        for person in self.people:
            person.forget()

    def add_marker(self, label: str, at: float | None = None) -> None:
        """Send ``label`` on the stream ``sim-markers``, which opens when the first marker is added."""
        self._markers.add(label, not_before(self.now, at), self.now)


class _Markers:
    def __init__(self, seed: int, clock: float) -> None:
        name = "sim-markers"
        self.info = StreamInfo(
            f"{name}-{seed}", name, 0.0, (Column(),), "Markers", name, "sim-host", "string", simulated=True
        )
        self._clock = clock
        self._waiting: list[tuple[float, str]] = []
        self._probe = math.inf
        self._open = False

    def add(self, label: str, at: float, now: float) -> None:
        heapq.heappush(self._waiting, (at, label))
        if self._probe == math.inf:
            self._probe = now

    def advance(self, until: float, out: Timed) -> None:
        uid = self.info.uid
        while self._probe <= until:
            if not self._open:
                out.append((self._probe, Opened(self.info)))
                self._open = True
            out.append((self._probe, ClockOffset(uid, -self._clock, ROUND_TRIP_S, self._probe)))
            self._probe += PROBE_EVERY_S
        while self._waiting and self._waiting[0][0] <= until:
            at, label = heapq.heappop(self._waiting)
            out.append((at, TextChunk(uid, ((label,),), np.array([at + self._clock]), at)))
