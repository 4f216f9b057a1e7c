"""Simulated people with a known ground truth, wearing emulated headsets that can fail."""

from neurochorus.drivers.simulator.brain import LIFELIKE, Brain, Mix, Stimulus, canonical_maps
from neurochorus.drivers.simulator.faults import FAULTS, Fault
from neurochorus.drivers.simulator.person import Seat, SimulatedPerson
from neurochorus.drivers.simulator.room import SimulatedRoom
from neurochorus.drivers.simulator.senders import EPOC, SENDERS

__all__ = [
    "EPOC",
    "FAULTS",
    "LIFELIKE",
    "SENDERS",
    "Brain",
    "Fault",
    "Mix",
    "Seat",
    "SimulatedPerson",
    "SimulatedRoom",
    "Stimulus",
    "canonical_maps",
]
