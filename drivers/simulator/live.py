"""A simulated room, sent through real LSL in real time."""

import time
from collections.abc import Callable

from neurochorus.drivers.events import Opened, Refused
from neurochorus.drivers.lsl.faulty import Description, FaultyOutlet
from neurochorus.drivers.lsl.library import local_clock
from neurochorus.drivers.lsl.outlets import Outlet, Publisher, Sink
from neurochorus.drivers.simulator.faults import active, slept
from neurochorus.drivers.simulator.person import SimulatedPerson
from neurochorus.drivers.simulator.room import SimulatedRoom

_BEYOND_LIBLSL = {"sleep", "no_probes", "no_metadata", "broken_metadata"}
_SLEEP_S = (0.002, 0.05)  # between passes: the shortest and the longest
_LONGEST_PASS_S = 1.0


def stream(room: SimulatedRoom, origin: float, carry_on: Callable[[], bool]) -> None:
    """Send ``room``, made with ``clock=origin``, while ``carry_on()``. That may also steer the room."""
    expected = sum(len(person.seat.outlets()) for person in room.people)
    publisher = Publisher(expected, lambda event: _sink(event, room, origin))
    try:
        while carry_on():
            for event in room.events(min(local_clock() - origin, room.now + _LONGEST_PASS_S)):
                if isinstance(event, Opened) and not carry_on():  # opening hundreds takes seconds
                    return
                publisher.publish((event,))
            time.sleep(min(max(origin + room.due - local_clock(), _SLEEP_S[0]), _SLEEP_S[1]))
    finally:
        publisher.close()


def _sink(event: Opened | Refused, room: SimulatedRoom, origin: float) -> Sink:
    person = room.sender_of(event.uid)
    if person is None or not _BEYOND_LIBLSL & {fault.kind for fault in person.faults}:
        return Outlet(event.info)
    description: Description = "whole"
    if isinstance(event, Refused):
        description = "withheld"
    elif "broken_metadata" in active(person.faults, room.now):
        description = "too_short"
    return FaultyOutlet(event.info, lambda: _clock(person, origin), description)


def _clock(person: SimulatedPerson, origin: float) -> float | None:
    now = local_clock()
    if active(person.faults, now - origin) & {"sleep", "no_probes"}:
        return None
    return now - float(slept(person.faults, now - origin))
