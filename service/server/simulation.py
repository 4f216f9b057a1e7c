"""A simulated room as the command line describes it."""

import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from neurochorus.drivers.lsl import local_clock
from neurochorus.drivers.simulator import EPOC, FAULTS, SENDERS, Fault, Seat, SimulatedRoom, canonical_maps
from neurochorus.drivers.simulator.live import stream
from neurochorus.drivers.simulator.scenarios import SCENARIOS
from neurochorus.dsp.errors import InputError
from neurochorus.service.server.listener import ServiceListener

_NUMBER = r"\d+(?:\.\d+)?"
_FAULT = re.compile(rf"([a-z_-]+)(?::(\d+|all))?(?:@({_NUMBER}))?(?:\+({_NUMBER}))?")
_ONLY_IN_SIMULATED_TIME = "link_cut"
_PLAN_AHEAD_S = 2.0


class Simulation:
    """Sends a simulated room over LSL. Its clock starts when it is made."""

    def __init__(
        self, seats: Sequence[Seat], seed: int, scenario: str | None, learn_from: str | None
    ) -> None:
        if scenario is not None and scenario not in SCENARIOS:
            raise InputError(f"There is no scenario {scenario!r}. Choose from: {', '.join(SCENARIOS)}.")
        canonical_maps(EPOC)  # loads the electrode positions, which takes a while
        self._origin, unix = local_clock(), time.time()
        self.room = SimulatedRoom(seats, seed, clock=self._origin, unix=unix)
        self._listener = ServiceListener(learn_from, self.room, unix) if learn_from else None
        self._scenario, self._planned = SCENARIOS.get(scenario or ""), 0.0

    def send(self, stopped: Callable[[], bool], duration: float | None = None) -> None:
        def carry_on() -> bool:
            if self._scenario and self._planned < self.room.now + _PLAN_AHEAD_S:
                self._planned = self._scenario(self.room, self._planned)
            if self._listener:
                self._listener.update_room()
            return not stopped() and (duration is None or local_clock() < self._origin + duration)

        stream(self.room, self._origin, carry_on)
        if self._listener:
            self._listener.close()


def seats(people: int, kinds: Sequence[Seat], faults: Sequence[str], seed: int) -> list[Seat]:
    """One seat each, cycling through ``kinds``, with a random start and clock drift as in a real room."""
    rng = np.random.default_rng(seed)
    return [
        replace(
            kinds[index % len(kinds)], start=rng.uniform(0, 0.25), drift_ppm=rng.uniform(-50, 50), faults=own
        )
        for index, own in enumerate(parse_faults(faults, people))
    ]


def parse_faults(texts: Sequence[str], people: int) -> list[list[Fault]]:
    """Each person's faults."""
    faults: list[list[Fault]] = [[] for _ in range(people)]
    for text in texts:
        if not (match := _FAULT.fullmatch(text)):
            raise InputError(f"--fault is {text!r}. Write KIND:WHO@START+SECONDS, such as nan:2@10+5.")
        kind, who, start, seconds = match.groups()
        fault = Fault(kind.replace("-", "_"), float(start or 0), float(seconds or math.inf))
        if fault.kind == _ONLY_IN_SIMULATED_TIME:
            raise InputError("A sender cannot cut its own link. Use `silent` or `killed`, or unplug it.")
        if who != "all" and not 1 <= float(who or 1) <= people:
            raise InputError(f"--fault {text} names person {who}. Give 1 to {people}, or raise --people.")
        for own in faults if who == "all" else [faults[int(who or 1) - 1]]:
            own.append(fault)
    return faults


def catalogue() -> Iterator[str]:
    yield "Senders:"
    for name, sender in SENDERS.items():
        columns = f"{len(sender.sites)} EEG of {len(sender.fields)} columns"
        sides = f", side streams: {len(sender.sides)}" if sender.sides else ""
        yield f"  {name:19}{columns}, {sender.rate:g} Hz, {sender.format}{sides}"
    yield "Faults:"
    yield from (
        f"  {name:19}{meaning}" for name, meaning in FAULTS.items() if name != _ONLY_IN_SIMULATED_TIME
    )
