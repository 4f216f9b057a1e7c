"""Each measure as an LSL stream, for recorders and experiment programs."""

import logging
import socket
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from neurochorus.drivers.lsl.library import load_pylsl
from neurochorus.service.config import LslOutputSettings
from neurochorus.service.core.messages import Message
from neurochorus.service.outputs.samples import Sample, SampleMaker, name_parts, units_of
from neurochorus.service.outputs.worker import ThreadedOutput, run_together

log = logging.getLogger(__name__)

# A service tells measure streams, its own or another room's, from headsets and markers by these two.
MANUFACTURER = "neurochorus"
STREAM_TYPE = "Measure"
FORMAT_VERSION = 1
_RETRY_S = 30.0


@dataclass(slots=True)
class _Stream:
    channels: tuple[str, ...]
    outlet: Any


class LslOutput(ThreadedOutput):
    """One stream for the group's ISC, and one for each person and kind, opened at its first value.

    A message's ``t`` less ``epoch()`` is its time on the LSL clock.
    """

    def __init__(self, settings: LslOutputSettings, epoch: Callable[[], float]) -> None:
        self._pylsl = load_pylsl()
        self._settings = settings
        self._epoch = epoch
        self._samples = SampleMaker(settings.devices)
        self._streams: dict[tuple[str, str | None], _Stream] = {}
        self._refused: set[tuple[str, str | None]] = set()
        self._retry_at = -float("inf")
        super().__init__("LSL output", (*settings.sent_kinds, "status"))

    def _send(self, message: Message, waited_s: float) -> None:
        if message["kind"] == "status":
            self._close_departed(message["devices"])
            return
        for device, sample in self._samples.of(message):
            key = message["kind"], device
            stream = self._streams.get(key)
            if stream is None or stream.channels != tuple(sample):
                stream = self._open(message, device, sample)
            if stream is not None:
                stream.outlet.push_sample(list(sample.values()), message["t"] - self._epoch())

    def _open(self, message: Message, device: str | None, sample: Sample) -> _Stream | None:
        key = message["kind"], device
        self._streams.pop(key, None)
        if device is not None and len(self._streams) >= self._settings.max_streams:
            self._refuse(key, f"outputs.lsl.max_streams is {self._settings.max_streams}")
            return None
        if message["t"] < self._retry_at:
            return None
        try:
            outlet = self._pylsl.StreamOutlet(_describe(message["room"], *key, sample), max_buffered=30)
        except RuntimeError:
            self._retry_at = message["t"] + _RETRY_S
            self._refuse(key, "liblsl could not open it, probably for want of ports or file descriptors")
            return None
        stream = self._streams[key] = _Stream(tuple(sample), outlet)
        return stream

    def _refuse(self, key: tuple[str, str | None], why: str) -> None:
        if key not in self._refused:
            self._refused.add(key)
            log.warning("No LSL stream for %s of %s: %s. Choose fewer kinds or devices.", *key, why)

    def _close_departed(self, devices: Message) -> None:
        # A feedback stream stays open, since it goes on sending "no reward" for an absent device.
        for kind, device in list(self._streams):
            if device is not None and device not in devices and kind != "feedback":
                del self._streams[kind, device]

    def _finish(self) -> None:
        # liblsl takes about 25 ms to close an outlet, so closing them in turn would outlast the shutdown.
        run_together(partial(self._streams.pop, key) for key in self._streams)


def _describe(room: str, kind: str, device: str | None, sample: Sample) -> Any:
    pylsl = load_pylsl()
    name = "/".join(name_parts(room, device, kind))
    source_id = f"{name}@{socket.gethostname()}"
    # The rate is irregular, since readers even out the stamps of a regular stream and would hide its gaps.
    info = pylsl.StreamInfo(name, STREAM_TYPE, len(sample), pylsl.IRREGULAR_RATE, "float32", source_id)
    desc = info.desc()
    desc.append_child_value("manufacturer", MANUFACTURER)
    desc.append_child("acquisition").append_child_value("manufacturer", MANUFACTURER)
    about = desc.append_child("neurochorus")
    for key, value in {"version": FORMAT_VERSION, "room": room, "kind": kind, "device": device or ""}.items():
        about.append_child_value(key, str(value))
    channels, units = desc.append_child("channels"), units_of(kind)
    for label in sample:
        channel = channels.append_child("channel")
        for key, value in {"label": label, "unit": units.get(label) or "none", "type": "Misc"}.items():
            channel.append_child_value(key, value)
    return info
