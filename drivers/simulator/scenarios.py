"""Scripts for a room: a lesson, a film, a flight, and people who learn from feedback."""

import math
import re
from collections.abc import Callable

from neurochorus.drivers.simulator.noise import generator
from neurochorus.drivers.simulator.person import SimulatedPerson
from neurochorus.drivers.simulator.room import SimulatedRoom

# A scenario plans one round from the time given, and returns the time at which that round ends.
Scenario = Callable[[SimulatedRoom, float], float]

_FIRST_MARKER_S = 5.0  # a listener needs a moment to find the marker stream
_LESSON = (  # marker, seconds, how gripping
    ("Film begins", 45, 1.0),
    ("Teacher explains", 30, 0.65),
    ("Worksheet", 40, 0.0),
    ("Experiment", 35, 1.0),
    ("Questions", 25, 0.45),
    ("Break", 25, 0.0),
)
_FILM = ((0, 0.1), (15, 1.0), (45, 0.1), (80, 1.0), (100, 0.1))  # from when, how gripping: see generated.js
_FILM_MARKER = re.compile(r"Film (?:starts|goes on from (?P<position>\d{1,5}\.\d+) s|(?P<stops>stops))")
_CRUISE_S = 40.0
_EVENT_EVERY_S = 22.0
_FLIGHT = (  # tags, workload, seconds
    ("Event/Alarm/Engine-fire", 1.0, 11),
    ("Event/Routine/Checklist", 0.0, 0),
    ("Event/Alarm/Stall-warning", 0.85, 8),
    ("Event/Radio/Clearance", 0.35, 5),
)
_LEARN_S, _FORGET_S = 40.0, 300.0
_LEARNT_GAIN = 1.5


def classroom(room: SimulatedRoom, start: float) -> float:
    """A lesson with gripping and dull parts. The last of four or more people drifts off in one of them."""
    for label, seconds, strength in _LESSON:
        room.add_marker(label, max(start, _FIRST_MARKER_S))
        room.set_strength(strength, start, over=3.0 if start else 0.0)
        if len(room.people) >= 4:
            away = label == "Experiment"
            room.people[-1].set(coupling=0.0 if away else 1.0, alpha=1.6 if away else 1.0, at=start, over=2.0)
        start += seconds
    return start


def film(room: SimulatedRoom, start: float) -> float:
    """A class with nothing in common until it has something to ``watch``."""
    room.set_strength(0.0, start)
    return math.inf


def watch(room: SimulatedRoom, label: str, at: float) -> None:
    """Follow a marker of the film player, as if it played its generated film. ``at`` may be in the past."""
    if not (match := _FILM_MARKER.fullmatch(label)):
        return
    room.set_strength(0.0)
    if not match["stops"]:
        shift = float(match["position"] or 0) - at
        room.stimulus.shift.set(shift, room.now)
        for position, strength in _FILM:
            room.set_strength(strength, max(position - shift, room.now))


def workload(room: SimulatedRoom, start: float) -> float:
    """A calm stretch for the baseline, then simulator events that tax each trainee to their own degree."""
    if not start:
        room.set_strength(0.5, 0.0)
        room.add_marker("Event/Phase/Cruise", _FIRST_MARKER_S)
        return _CRUISE_S
    for tags, load, seconds in _FLIGHT:
        room.add_marker(tags, start)
        for index, person in enumerate(room.people):
            rng = generator((index,), round(start))
            person.set(workload=load * rng.uniform(0.7, 1.0), at=start + rng.uniform(0.2, 0.8), over=1.5)
            person.set(workload=0.0, at=start + 2.5 + seconds, over=4.0)
        start += _EVENT_EVERY_S
    return start


def feedback(room: SimulatedRoom, start: float) -> float:
    """People at rest, each by themselves, with a little in common."""
    room.set_strength(0.5, start)
    return math.inf


SCENARIOS: dict[str, Scenario] = {
    "classroom": classroom,
    "feedback": feedback,
    "film": film,
    "workload": workload,
}


class Learner:
    """A person whose alpha grows while they are rewarded, and slowly sinks back when they are not."""

    def __init__(self, person: SimulatedPerson) -> None:
        self._person = person
        self._skill = 0.0

    def update(self, rewarded: float, seconds: float) -> None:
        """``rewarded`` is the share of the last ``seconds`` that was rewarded."""
        self._skill += (1 - self._skill) * (1 - math.exp(-rewarded * seconds / _LEARN_S))
        self._skill *= math.exp(-seconds / _FORGET_S)
        self._person.set(alpha=1 + _LEARNT_GAIN * self._skill, over=seconds)
