"""What all routes share: a thread that tries again, a state in plain words, and streams as events."""

import logging
import math
import threading
import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset, Closed, Column, Event, Opened, Refused, StreamInfo
from neurochorus.drivers.lsl.library import local_clock, unix_time_at_zero
from neurochorus.dsp.errors import InputError

log = logging.getLogger(__name__)

State = Literal["starting", "waiting", "running", "failed"]
Emit = Callable[[Event], None]
Wanted = Callable[[StreamInfo], str | None]

FLUSH_S = 0.01  # samples that come one by one are handed on together, since a chunk's cost is mostly fixed
_OFFSET_S = 2.0  # as often as LSL measures one
_FIRST_RETRY_S, _LAST_RETRY_S = 1.0, 15.0


def stream_info(name: str, rate: float, columns: Iterable[Column], **more: Any) -> StreamInfo:
    return StreamInfo(str(uuid.uuid4()), name, rate, tuple(columns), **{"format": "double64", **more})


def eeg_columns(labels: Iterable[str]) -> list[Column]:
    return [Column(label, "microvolts", "EEG") for label in labels]


class Feed:
    """One open stream. Its stamps are on this computer's LSL clock or, with ``unix``, its wall clock."""

    def __init__(self, info: StreamInfo, emit: Emit, refusal: str | None, unix: bool) -> None:
        self.info, self.refused = info, refusal is not None
        self._emit, self._unix = emit, unix
        self._rows: list[Sequence[float]] = []
        self._stamps: list[float] = []
        self._offset_at = -math.inf
        emit(Opened(info) if refusal is None else Refused(info, refusal))

    def add(self, row: Sequence[float], stamp: float) -> None:
        """Hold one sample until ``flush``."""
        self._rows.append(row)
        self._stamps.append(stamp)

    def flush(self) -> None:
        if self._rows:
            self.send(np.array(self._rows, np.float64).T, np.array(self._stamps, np.float64))
            self._rows, self._stamps = [], []

    def send(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        if self.refused:
            return
        if (now := local_clock()) > self._offset_at + _OFFSET_S:
            self._offset_at = now
            self._emit(ClockOffset(self.info.uid, -unix_time_at_zero() if self._unix else 0.0, 0.0, now))
        self._emit(Chunk(self.info.uid, samples, stamps, now))

    def close(self, reason: str) -> None:
        self.flush()
        self._emit(Closed(self.info.uid, reason))


class Route:
    """Any thread may read ``status``, ``headsets`` and ``address``. A route implements ``_serve``."""

    name: str
    address: tuple[str, int] | None = None  # at which it listens

    def __init__(self) -> None:
        self.status: tuple[State, str] = ("starting", "")
        self._feeds: set[Feed] = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="route", daemon=True)

    @property
    def headsets(self) -> int:
        return sum(feed.info.type == "EEG" and not feed.refused for feed in list(self._feeds))

    def start(self, emit: Emit, wanted: Wanted = lambda info: None) -> None:
        """``emit`` is called on the route's thread. ``wanted`` says why a stream must not be opened."""
        self._emit, self._wanted = emit, wanted
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(3)

    def _serve(self) -> None:
        """Run until ``_stopping``, or for as long as there is anything to do. After an error it runs anew."""
        raise NotImplementedError

    def _open(self, info: StreamInfo, unix: bool = False) -> Feed:
        self._feeds.add(feed := Feed(info, self._emit, self._wanted(info), unix))
        return feed

    def _end(self, feeds: Iterable[Feed], reason: str) -> None:
        for feed in list(feeds):
            self._feeds.discard(feed)
            feed.close(reason)

    def _flush(self) -> None:
        for feed in self._feeds:
            feed.flush()

    def _run(self) -> None:
        pause = _FIRST_RETRY_S
        while not self._stopping.is_set():
            try:
                self._serve()
                break
            except InputError as error:
                problem = str(error)
                if self.status != ("failed", problem):
                    log.warning("%s: %s", self.name, problem)
            except Exception:
                log.exception("%s has failed, and is being started again.", self.name)
                problem = "It has failed, and is being started again. The log has the details."
            pause = _FIRST_RETRY_S if self.status[0] == "running" else min(2 * pause, _LAST_RETRY_S)
            self.status = ("failed", problem)
            self._end(self._feeds, problem)
            self._stopping.wait(pause)
        self._end(self._feeds, "Its source was stopped.")
