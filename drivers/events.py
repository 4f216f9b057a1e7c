"""What every source (LSL, a file, the simulator) hands to the engine and the recorder.

Two clocks appear. *Stamps* are the sender's own, untouched. ``arrival`` is on the service's clock:
``pylsl.local_clock()`` when live, seconds from the start for files and simulated time.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, slots=True)
class Column:
    """One column of a stream, as its sender describes it. Any part may be empty."""

    label: str = ""
    unit: str = ""
    type: str = ""


@dataclass(frozen=True, slots=True)
class StreamInfo:
    """A stream's metadata. All of its text is the sender's, and untrusted."""

    uid: str  # one run of one outlet, or one stream of one file
    name: str
    rate: float  # as declared, in Hz; 0 for an irregular stream
    columns: tuple[Column, ...]
    type: str = "EEG"
    source_id: str = ""
    hostname: str = ""
    format: str = "float32"  # LSL's name: float32, double64, int32, string, ...
    manufacturer: str = ""
    simulated: bool = False
    local: bool = False  # sent from this computer, so its wall clock is ours
    exact: bool = False  # stamps are the true sample times on the service's clock, as in an EDF file
    inferred_arrivals: bool = False  # a file does not say when its chunks arrived, so they prove nothing
    profile: str = ""  # set by a file reader that knows what wrote the file
    device_id: str = ""  # the id that the source asks for, such as a file's stem
    wearer: str = ""  # in a recording, the id of a person who took the headset over from another
    problem: str = ""  # what is wrong with the header, and the remedy
    xml: str = ""  # the header as LSL delivered it, for the recorder


@dataclass(frozen=True, slots=True)
class Opened:
    """A stream begins. It comes before any other event of that stream, and again if it is reopened."""

    info: StreamInfo

    @property
    def uid(self) -> str:
        return self.info.uid


@dataclass(slots=True)
class Chunk:
    """Samples of a numeric stream, as received. The receiver may keep the arrays but not change them."""

    uid: str
    samples: np.ndarray  # (columns, n), in the stream's own type and units; NaN where a cell was empty
    stamps: np.ndarray  # (n,) float64
    arrival: float


@dataclass(frozen=True, slots=True)
class TextChunk:
    """Samples of a string stream: markers, as a rule."""

    uid: str
    samples: tuple[tuple[str, ...], ...]  # one tuple of columns for each stamp
    stamps: np.ndarray
    arrival: float


@dataclass(frozen=True, slots=True)
class ClockOffset:
    """A fresh LSL time correction: service time = stamp + ``offset``. A stale one is never repeated."""

    uid: str
    offset: float
    round_trip: float  # of the best probe, in seconds; 0 if unknown
    arrival: float
    epoch: float | None = None  # this computer's wall clock less the service's, now; None unless live


@dataclass(frozen=True, slots=True)
class Refused:
    """A stream is on the network but could not be opened. ``reason`` names the cause and the remedy."""

    info: StreamInfo
    reason: str

    @property
    def uid(self) -> str:
        return self.info.uid


@dataclass(frozen=True, slots=True)
class Closed:
    """A stream has ended, its link is dead, or a refused stream has gone."""

    uid: str
    reason: str


Event = Opened | Chunk | TextChunk | ClockOffset | Refused | Closed
