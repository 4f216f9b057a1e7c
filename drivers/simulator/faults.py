"""What can go wrong with a sender, and what that does to its samples."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.errors import InputError

FAULTS = {
    "killed": "the sender dies, and is started again afterwards",
    "garbage": "the same, with one garbage sample as it closes",
    "silent": "the outlet stays but sends nothing",
    "dropout": "the radio loses samples; EmotivPRO fills them in and flags them",
    "stall": "the network holds samples back, then delivers them in a burst",
    "sleep": "the tablet sleeps: no samples, and its clock stands still",
    "link_cut": "the host is unreachable, and returns with the same outlet",
    "nan": "every EEG value is NaN",
    "infinity": "every EEG value is infinite",
    "zeros": "every EEG value is zero",
    "flat": "one electrode is flat",
    "spike": "one sample is 700,000 uV",
    "hum": "100 uV of 50 Hz mains hum",
    "repeated_stamps": "all samples of a chunk have one stamp",
    "backward_stamps": "stamps are up to 40 ms late, so that they often run backwards",
    "tablet": "chunks are stamped on arrival at a tablet, with delays, stalls and dropouts",
    "epoch_stamps": "restarts with Unix time for stamps",
    "new_rate": "restarts at twice the rate",
    "lying_rate": "restarts declaring half its true rate",
    "zero_rate": "restarts declaring rate 0",
    "broken_metadata": "restarts with a header that describes too few columns",
    "no_metadata": "restarts, and never sends its header",
    "no_probes": "restarts, and never answers time probes",
}
STOPPING = frozenset({"killed", "garbage"})
RESTARTING = STOPPING | {
    "epoch_stamps", "new_rate", "lying_rate", "zero_rate", "broken_metadata", "no_metadata", "no_probes",
}  # fmt: skip
LOSING = frozenset({"silent", "dropout", "sleep", "link_cut"})
_CONSTANTS = {"nan": np.nan, "infinity": np.inf, "zeros": 0.0}


@dataclass(frozen=True, slots=True)
class Fault:
    """Something that goes wrong with a simulated headset.

    Parameters
    ----------
    kind : str
        One of those that ``neurochorus simulate --list`` shows.
    start, duration : float
        In seconds. By default, from the start and for ever.
    """

    kind: str
    start: float = 0.0
    duration: float = math.inf

    def __post_init__(self) -> None:
        if self.kind not in FAULTS:
            raise InputError(f"There is no fault {self.kind!r}. Choose from: {', '.join(FAULTS)}.")
        if not (0 <= self.start < math.inf and self.duration > 0):
            raise InputError(
                f"A fault cannot start at {self.start} s and last {self.duration} s. "
                "Give a start of 0 or more and a duration above 0."
            )

    @property
    def stop(self) -> float:
        return self.start + self.duration

    def span(self, times: np.ndarray) -> slice:
        """The part of the rising ``times`` during which the fault holds."""
        return slice(*np.searchsorted(times, (self.start, self.stop)))


def active(faults: Iterable[Fault], time: float) -> set[str]:
    return {fault.kind for fault in faults if fault.start <= time < fault.stop}


def slept(faults: Iterable[Fault], times: np.ndarray | float) -> np.ndarray | float:
    """How long the sender's clock has stood still by each time."""
    return sum(np.clip(times - fault.start, 0, fault.duration) for fault in faults if fault.kind == "sleep")


def add_artifact(fault: Fault, eeg: np.ndarray, times: np.ndarray, rate: float) -> None:
    """Apply a fault of the electrodes to ``eeg``, (n, channels) in microvolts."""
    during = fault.span(times)
    if fault.kind == "flat":
        eeg[during, 0] = 0
    elif fault.kind == "hum":
        eeg[during] += np.outer(np.sin(2 * np.pi * 50 * times[during]), np.linspace(50, 150, eeg.shape[1]))
    elif fault.kind == "spike":
        eeg[Fault("spike", fault.start, 1 / rate).span(times)] = 700_000


def overwrite(fault: Fault, eeg: np.ndarray, times: np.ndarray) -> None:
    """Apply a fault of the sending program to ``eeg``, which is in the sender's unit."""
    if fault.kind in _CONSTANTS:
        eeg[fault.span(times)] = _CONSTANTS[fault.kind]
