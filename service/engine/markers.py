"""Marker streams, put on the service's clock."""

from collections import deque

import numpy as np

from neurochorus.drivers.events import Chunk, StreamInfo, TextChunk
from neurochorus.drivers.files.markers import is_typed_as_markers
from neurochorus.service.core.messages import Message
from neurochorus.service.core.rate_limit import RateLimit

LONGEST_LABEL = 1000
MOST_A_SECOND = 100
_BURST_S = 5
_SAME_S = 0.005
_PROBE_WAIT_S = 2.5
_OLDEST_S, _FURTHEST_AHEAD_S = 400.0, 2.0


def is_our_output(info: StreamInfo) -> bool:
    return info.manufacturer == "neurochorus" and not info.simulated


def is_marker_stream(info: StreamInfo) -> bool:
    if is_our_output(info):
        return False
    return is_typed_as_markers(info) or (info.format == "string" and info.type.upper() != "EEG")


class MarkerStream:
    """Each sample of an irregular stream is a marker; in a regular numeric one, each change to non-zero."""

    def __init__(self, info: StreamInfo, epoch: float) -> None:
        self.info = info
        self.offset: float | None = 0.0 if info.exact else None
        self.dropped = 0
        self._epoch = epoch
        self._waiting: deque[tuple[str, float, float]] = deque()
        self._previous = np.zeros((len(info.columns), 1))
        self._limit = RateLimit(MOST_A_SECOND, _BURST_S * MOST_A_SECOND)

    def receive(self, chunk: Chunk | TextChunk) -> None:
        at = range(len(chunk.stamps)) if isinstance(chunk, TextChunk) else self._onsets(chunk.samples)
        allowed = len(at) if self.info.exact else self._limit.take(chunk.arrival, len(at))
        self.dropped += len(at) - allowed
        for i in at[:allowed]:
            parts = chunk.samples[i] if isinstance(chunk, TextChunk) else map(_number, chunk.samples[:, i])
            if label := ", ".join(part for part in parts if part.strip())[:LONGEST_LABEL]:
                self._waiting.append((label, float(chunk.stamps[i]), chunk.arrival))

    def take(self, now: float) -> list[Message]:
        """The markers that can be given a time by ``now``."""
        messages = []
        while self._waiting and (self.offset is not None or now > self._waiting[0][2] + _PROBE_WAIT_S):
            label, stamp, arrival = self._waiting.popleft()
            t = round(self._time(stamp, arrival) + self._epoch, 6)
            messages.append({"kind": "marker", "t": t, "label": label, "source": self.info.name})
        return messages

    def _onsets(self, samples: np.ndarray) -> list[int]:
        if not self.info.rate:
            return list(range(samples.shape[1]))
        values = np.nan_to_num(samples)
        changed = (values != np.hstack([self._previous, values[:, :-1]])).any(axis=0)
        self._previous = values[:, -1:]
        return np.flatnonzero(changed & values.any(axis=0)).tolist()

    def _time(self, stamp: float, arrival: float) -> float:
        """By the sender's LSL clock; if the stamp is not on that clock, the arrival is the best there is."""
        if self.info.exact:
            return stamp
        offsets = [] if self.offset is None else [self.offset]
        for offset in offsets + [-self._epoch] * self.info.local:
            if -_FURTHEST_AHEAD_S < arrival - (stamp + offset) < _OLDEST_S:
                return stamp + offset
        return arrival


class RepeatFilter:
    """Recordings that are played together each carry the same markers, and an event must count once."""

    def __init__(self) -> None:
        self._recent: deque[tuple[str, float, StreamInfo]] = deque(maxlen=MOST_A_SECOND)

    def first_of(self, markers: list[Message], info: StreamInfo) -> list[Message]:
        """Those of one stream's markers that no other stream has just given."""
        fresh = []
        for marker in markers:
            label, t = marker["label"], marker["t"]
            if not any(
                seen == label and abs(at - t) < _SAME_S and _may_repeat(info, other)
                for seen, at, other in self._recent
            ):
                self._recent.append((label, t, info))
                fresh.append(marker)
        return fresh


def _may_repeat(one: StreamInfo, other: StreamInfo) -> bool:
    """Not within one file, where a blink and a key can both be ``1``."""
    one_file = one.exact and other.exact and one.source_id == other.source_id != ""
    return one.uid != other.uid and not one_file


def _number(value: np.number) -> str:
    if not np.isfinite(value):
        return ""
    return str(int(value)) if value == int(value) and abs(value) < 1e18 else str(value)
