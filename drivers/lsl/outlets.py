"""Sends events back out as LSL streams."""

import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from neurochorus.drivers.events import (
    Chunk,
    ClockOffset,
    Closed,
    Event,
    Opened,
    Refused,
    StreamInfo,
    TextChunk,
)
from neurochorus.drivers.lsl.descriptors import raise_descriptor_limit, too_few
from neurochorus.drivers.lsl.headers import MARK
from neurochorus.drivers.lsl.library import FORMATS, load_pylsl, quick
from neurochorus.dsp.errors import InputError

_BUFFER_S = 30
_DESCRIPTORS_EACH = 16
_CLOSE_S = 1.5


def header_of(info: StreamInfo) -> Any:
    """The pylsl header that reads back as ``info``."""
    header = load_pylsl().StreamInfo(
        _encodable(info.name) or "unnamed",
        info.type,
        len(info.columns),
        info.rate,
        info.format,
        info.source_id,
    )
    desc = header.desc()
    if info.manufacturer:
        desc.append_child_value("manufacturer", info.manufacturer)
    if any(column.label or column.unit or column.type for column in info.columns):
        channels = desc.append_child("channels")
        for column in info.columns:
            channel = channels.append_child("channel").append_child_value("label", column.label)
            channel.append_child_value("unit", column.unit).append_child_value("type", column.type)
    marks = {"simulated": "true" * info.simulated, "profile": info.profile, "device_id": info.device_id}
    if any(marks.values()):
        mark = desc.append_child(MARK)
        for name, value in marks.items():
            mark.append_child_value(name, _encodable(value))
    return header


def _encodable(name: str) -> str:
    """A file's name need not be valid Unicode."""
    return name.encode(errors="replace").decode()


class Sink(Protocol):
    def send(self, event: Chunk | TextChunk | ClockOffset) -> None: ...

    def close(self) -> None: ...


class Outlet:
    def __init__(self, info: StreamInfo) -> None:
        try:
            self._outlet = load_pylsl().StreamOutlet(header_of(info), max_buffered=_BUFFER_S)
        except RuntimeError:
            raise InputError(
                f"LSL could not open an outlet for {info.name!r}. Send fewer streams, or check that this "
                "computer has a network interface that is up."
            ) from None
        _, self._dtype, letter = FORMATS[self._outlet.channel_format]
        self._push = getattr(quick(), f"lsl_push_chunk_{letter}tn") if letter else None

    @property
    def heard(self) -> bool:
        return bool(self._outlet.have_consumers())

    def send(self, event: Chunk | TextChunk | ClockOffset) -> None:
        if isinstance(event, Chunk) and self._push:
            rows = event.samples.T.astype(self._dtype, copy=False).tobytes()
            self._push(self._outlet.obj, rows, event.samples.size, event.stamps.astype(np.float64).tobytes())
        elif isinstance(event, TextChunk):
            for sample, stamp in zip(event.samples, event.stamps, strict=True):
                self._outlet.push_sample(list(sample), float(stamp))

    def close(self) -> None:
        del self._outlet


def _usual(event: Opened | Refused) -> Sink:
    return Outlet(event.info)


class Publisher:
    """Opens an outlet for each stream that opens, and pushes its samples with the stamps that they have."""

    def __init__(self, expected: int, make: Callable[[Opened | Refused], Sink] = _usual) -> None:
        limit = raise_descriptor_limit()
        if limit and expected * _DESCRIPTORS_EACH > limit:
            raise InputError(too_few(limit, limit // _DESCRIPTORS_EACH))
        self._make = make
        self._sinks: dict[str, Sink] = {}
        self._closing: list[threading.Thread] = []

    def publish(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Opened | Refused):
                if event.uid not in self._sinks:
                    self._sinks[event.uid] = self._make(event)
            elif isinstance(event, Closed):
                self._close(event.uid)
            else:
                self._sinks[event.uid].send(event)

    def heard(self, uids: Iterable[str]) -> bool:
        """Whether somebody listens to each of these streams that is open."""
        return all(sink.heard for uid in uids if isinstance(sink := self._sinks.get(uid), Outlet))

    def close(self) -> None:
        for uid in list(self._sinks):
            self._close(uid)
        end = time.monotonic() + _CLOSE_S
        for thread in self._closing:
            thread.join(max(end - time.monotonic(), 0))

    def _close(self, uid: str) -> None:
        """An outlet takes a while to close, which must not hold up the others."""
        if sink := self._sinks.pop(uid, None):
            self._closing = [thread for thread in self._closing if thread.is_alive()]
            self._closing.append(threading.Thread(target=sink.close, name="lsl-close", daemon=True))
            self._closing[-1].start()
