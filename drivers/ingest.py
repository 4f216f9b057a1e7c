"""The frames of ``/ws/ingest``, turned into a stream's events. It has no socket, and reads no clock."""

import hashlib
import math
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from neurochorus.drivers.events import Chunk, ClockOffset, Column, StreamInfo
from neurochorus.drivers.profiles.recognition import MAX_CHANNELS
from neurochorus.drivers.timing.sample_clock import LARGEST_STAMP
from neurochorus.dsp.errors import InputError

COUNTER_MODULUS = 2**24  # float32 holds every count below it
PING_S = 0.25
_PINGS_A_PROBE, _FIRST_PINGS = 8, 4  # the quickest of so many gives an offset
_LONGEST_TRIP_S = 30.0

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=100)]


class Description(BaseModel):
    """A sender's first frame."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    source_id: Text
    name: Annotated[str, StringConstraints(strip_whitespace=True, max_length=100)] = ""
    channels: tuple[Text, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    rate: float = Field(gt=0)
    unit: Text = "uV"
    key: Text | None = None

    def info(self) -> StreamInfo:
        """A sender that returns with the same columns goes on as the same stream."""
        same = repr((self.source_id, self.channels, self.rate, self.unit))
        return StreamInfo(
            uid=f"ingest-{hashlib.sha256(same.encode()).hexdigest()[:24]}",
            name=self.name or self.source_id,
            rate=self.rate,
            columns=(*(Column(label, self.unit) for label in self.channels), Column("Ingest counter")),
            source_id=self.source_id,
            hostname=f"web:{self.source_id}",  # so that no other stream can look like it
            manufacturer="/ws/ingest",
        )


def _number(frame: dict[str, Any], key: str, what: str) -> float:
    value = frame.get(key)
    if type(value) not in (int, float) or not abs(value) < LARGEST_STAMP:  # type: ignore[arg-type]
        raise InputError(f"{key}: give {what}.")
    return value  # type: ignore[return-value]


class IngestStream:
    """One connection, after its first frame. Times called ``now`` are on the service's clock."""

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self.newest: float | None = None  # the last frame's ``t``
        self._rows: list[np.ndarray] = []
        self._stamps: list[np.ndarray] = []
        self._places = self._ages = np.zeros(0)
        self._pinged: dict[int, float] = {}
        self._n_pings = 0
        self._probes: list[ClockOffset] = []
        self._wanted = _FIRST_PINGS

    @property
    def synchronised(self) -> bool:
        return self._wanted != _FIRST_PINGS

    def ping(self, now: float) -> dict[str, int]:
        """The frame to send now."""
        self._n_pings += 1
        self._pinged[self._n_pings] = now
        self._pinged.pop(self._n_pings - round(_LONGEST_TRIP_S / PING_S), None)
        return {"ping": self._n_pings}

    def add_pong(self, frame: dict[str, Any], now: float) -> ClockOffset | None:
        t = _number(frame, "t", "the time of the answer, in seconds on the clock of the samples")
        if type(frame["pong"]) is not int or (sent := self._pinged.pop(frame["pong"], None)) is None:
            return None
        self._probes.append(ClockOffset(self.info.uid, (sent + now) / 2 - t, now - sent, now))
        if len(self._probes) < self._wanted:
            return None
        best = min(self._probes, key=lambda probe: probe.round_trip)
        self._probes, self._wanted = [], _PINGS_A_PROBE
        return ClockOffset(best.uid, best.offset, best.round_trip, now)

    def add_samples(self, frame: dict[str, Any]) -> int:
        """Keep a frame's samples for ``take``, and return how many it has."""
        t, n_channels = _number(frame, "t", "the last row's time, in seconds"), len(self.info.columns) - 1
        first = math.nan if frame.get("n") is None else _number(frame, "n", "a count of samples, or no n")
        if first < 0 or first % 1 > 0:
            raise InputError("n: give a count of samples, or no n.")
        try:
            given = np.array(frame.get("samples"), float)
        except (TypeError, ValueError, OverflowError):
            given = np.zeros(1)
        if given.shape == (0,):
            return 0
        if given.ndim != 2 or given.shape[1] != n_channels:
            raise InputError(f"samples: give a list of rows, each of {n_channels} numbers or nulls.")
        if len(given) != len(self._places):  # most frames have the same length
            self._places = np.arange(len(given), dtype=float)
            self._ages = self._places[::-1] / self.info.rate
        rows = np.empty((len(given), n_channels + 1), np.float32)
        rows[:, :-1] = np.minimum(np.maximum(given, -1e30), 1e30)
        rows[:, -1] = (first + self._places) % COUNTER_MODULUS
        self._rows.append(rows)
        self._stamps.append(t - self._ages)
        self.newest = t
        return len(rows)

    def take(self, now: float) -> Chunk | None:
        """The frames so far as one chunk, since a backlog in many would hold up the engine."""
        if not self._rows:
            return None
        chunk = Chunk(self.info.uid, np.concatenate(self._rows).T, np.concatenate(self._stamps), now)
        self._rows, self._stamps = [], []
        return chunk
