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
    """Simulated people and their headsets. It is seeded, and the same however time is cut into calls.

    Parameters
    ----------
    people : int or sequence of Seat
        A number, for that many of ``Seat(**seat)``, or a list of seats.
    seed : int
        The same seed gives the same EEG.
    strength : float, optional
        Fixes the strength of the sources that all share, which otherwise rises and falls.
    clock : float, optional
        Every sender's LSL clock at time 0, in seconds. By default each has its own, thousands of seconds off.
    unix : float
        The Unix time at time 0.
    **seat
        Everyone's equipment, such as ``sender``, ``rate`` in Hz, ``labels`` and ``chunk``. By default, the 14
        electrodes of ``EPOC`` at 128 Hz.

    Attributes
    ----------
    people : list
        Change one with ``set(coupling=, alpha=, workload=, at=, over=)``, in seconds from the start, or
        ``inject(fault)``. ``brain.shared_strength(t)`` is the truth about their shared response.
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
        """Let time pass.

        Parameters
        ----------
        until : float
            Seconds from the start.

        Returns
        -------
        list
            Everything that has arrived since the last call, in order of time, for ``Engine.process``.
        """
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
        """The clean signal, where all have the same rate and montage.

        Parameters
        ----------
        start, stop : float
            Seconds from the start.

        Returns
        -------
        array (people, channels, samples)
            In microvolts.
        """
        return np.stack([person.eeg(start, stop) for person in self.people])

    def set_strength(self, value: float, at: float | None = None, over: float = 0.0) -> None:
        """Hold the shared sources at one strength.

        Parameters
        ----------
        value : float
            0 is nothing shared, and 1 a gripping stimulus.
        at : float, optional
            From when, in seconds. By default, now.
        over : float
            Seconds that the change takes.
        """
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
