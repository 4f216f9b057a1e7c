"""Measures, feedback, markers and alerts as Open Sound Control messages over UDP."""

import contextlib
import math
import re
import socket
from collections.abc import Iterable

from pythonosc.osc_message_builder import OscMessageBuilder

from neurochorus.dsp.errors import InputError
from neurochorus.service.config import OscOutputSettings
from neurochorus.service.core.messages import Message
from neurochorus.service.outputs.samples import SampleMaker, name_parts
from neurochorus.service.outputs.worker import ThreadedOutput

_STALE_S = 1.0
_NO_REWARD = (0.0, math.nan, math.nan)


class OscOutput(ThreadedOutput):
    """One datagram for each message and device, at ``/neurochorus/<room>[/device/<id>]/<kind>``."""

    def __init__(self, settings: OscOutputSettings) -> None:
        try:
            found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"outputs.osc.host {settings.host!r} cannot be found ({error}). Give the receiver's address."
            ) from None
        # Most OSC programs listen on IPv4 alone, and "localhost" may name IPv6 first.
        family, *_, target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._target: tuple[object, ...] = target
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.settimeout(0.5)
        self._devices = settings.devices
        self._samples = SampleMaker(settings.devices)
        self._rewarded: set[str] = set()
        super().__init__("OSC output", settings.sent_kinds)

    def _send(self, message: Message, waited_s: float) -> None:
        kind, room = message["kind"], message["room"]
        if kind == "marker":
            self._emit(address(room, None, kind), (message["label"], message["source"]))
        elif kind == "alert":
            if self._devices is None or message["device"] in (None, *self._devices):
                arguments = message["alert"], float(message["active"]), message["text"]
                self._emit(address(room, message["device"], kind), arguments)
        else:
            for device, sample in self._samples.of(message):
                path = address(room, device, kind)
                values: Iterable[float] = sample.values()
                if kind == "feedback":
                    # OSC carries no time, so a late reward would be taken for a current one.
                    late = waited_s > _STALE_S
                    values = _NO_REWARD if late else values
                    (self._rewarded.add if sample["reward"] and not late else self._rewarded.discard)(path)
                self._emit(path, values)

    def _emit(self, path: str, arguments: Iterable[float | str]) -> None:
        builder = OscMessageBuilder(path)
        for argument in arguments:
            builder.add_arg(_text(argument) if isinstance(argument, str) else argument)
        self._socket.sendto(builder.build().dgram, self._target)

    def _finish(self) -> None:
        # A receiver cannot see that a UDP sender has gone, and would go on rewarding.
        with self._socket, contextlib.suppress(OSError):
            for path in self._rewarded:
                self._emit(path, _NO_REWARD)


def address(room: str, device: str | None, kind: str) -> str:
    parts = name_parts(room, device, kind)
    return "".join("/" + re.sub(r"[^A-Za-z0-9_.-]", _escaped, part) for part in parts)


def _escaped(match: re.Match[str]) -> str:
    """Percent-encode as in a URL, so that names never share an address and none is taken for a pattern."""
    return "".join(f"%{byte:02X}" for byte in match[0].encode(errors="replace"))


def _text(text: str) -> str:
    # A zero byte would end the string early, and the rest would be read as further arguments.
    return text.replace("\0", " ").encode(errors="replace").decode()
