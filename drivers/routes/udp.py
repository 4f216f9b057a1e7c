"""A port for senders that only push datagrams. Each sending address and port is one headset."""

import math
import select
import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from neurochorus.drivers.events import Column
from neurochorus.drivers.lsl.library import local_clock
from neurochorus.drivers.routes.route import FLUSH_S, Feed, Route, stream_info

MAX_SENDERS = 128
MAX_BYTES = 16384
MAX_A_SECOND = 2000  # Mind Monitor sends about 600 messages a second
BURST_S = 5.0
SILENT_S = 10.0
_MOST_NEWCOMERS = 1024
_BUFFER_BYTES = 1 << 22
_REMARK_S = 5.0

Address = tuple[str, int]
Content = TypeVar("Content")


class Sender:
    """One address and port, and its streams by type."""

    def __init__(self, name: str, address: Address, open_feed: Callable[..., Feed]) -> None:
        self.feeds: dict[str, Feed] = {}
        self.memory: Any = None  # for its route's own use
        self.heard = self.booked_until = -math.inf
        self._name, (self._host, self._port), self._open = name, address, open_feed

    def open(self, type: str, rate: float, columns: Iterable[Column], profile: str = "") -> Feed:
        name = f"{self._name} {self._host}:{self._port}" + f" {type}" * (type != "EEG")
        source_id = f"{self._name.lower()}-{self._host}-{self._port}"
        more = {"type": type, "source_id": source_id, "hostname": self._host, "profile": profile}
        self.feeds[type] = self._open(stream_info(name, rate, columns, **more))
        return self.feeds[type]


class UdpRoute(Route, Generic[Content]):
    """It takes over ``port``, which is bound already. A route implements ``_parse`` and ``_take``."""

    advice: str  # how to set a sender up

    def __init__(self, port: socket.socket) -> None:
        super().__init__()
        self.address = port.getsockname()[:2]
        self._port = port
        port.setblocking(False)
        with suppress(OSError):  # macOS refuses more than it allows
            port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._senders: dict[Address, Sender] = {}
        self._newcomers: dict[Address, tuple[Content, float]] = {}
        self._remark, self._remark_until = "", -math.inf

    def close(self) -> None:
        super().close()
        self._port.close()

    def _parse(self, datagram: bytes) -> tuple[Content, int, bool]:
        """What it holds, how many messages or samples, and whether EEG is among them. Raises ValueError."""
        raise NotImplementedError

    def _take(self, sender: Sender, content: Content, now: float) -> None:
        raise NotImplementedError

    def _serve(self) -> None:
        self._senders.clear()
        while not self._stopping.is_set():
            until = local_clock() + FLUSH_S
            while (now := local_clock()) < until:
                try:
                    datagram, address = self._port.recvfrom(1 << 16)
                except BlockingIOError:
                    select.select([self._port], [], [], until - now if self._senders else 0.1)
                else:
                    self.receive(datagram, address[:2], local_clock())
            self.tidy(now)

    def receive(self, datagram: bytes, address: Address, now: float) -> None:
        sender = self._senders.get(address)
        if sender and sender.booked_until > now + BURST_S:
            return self._note(address, f"sends over {MAX_A_SECOND} messages a second; the rest are dropped.")
        if len(datagram) > MAX_BYTES:
            return self._note(address, f"sends datagrams of over {MAX_BYTES} bytes, which are dropped.")
        try:
            content, count, has_eeg = self._parse(datagram)
        except ValueError:
            return self._note(address, f"sends datagrams that are not {self.name}. {self.advice}")
        if not sender and not has_eeg and not self._senders:
            self._note(address, f"sends no raw EEG. {self.advice}")
        if sender := sender or (self._admit(address, content, now) if has_eeg else None):
            sender.booked_until = max(sender.booked_until, now) + max(count, 1) / MAX_A_SECOND
            sender.heard = now if has_eeg else sender.heard
            self._take(sender, content, now)
        return None

    def tidy(self, now: float) -> None:
        """Hand on what has come, and close the streams of those who have left."""
        self._flush()
        for address in [address for address, each in self._senders.items() if now > each.heard + SILENT_S]:
            reason = f"It has sent no EEG for {SILENT_S:g} s. Check that its app is open and streaming."
            self._end(self._senders.pop(address).feeds.values(), reason)
        remark = self._remark if local_clock() < self._remark_until else ""
        self.status = ("running", remark) if self._senders else ("waiting", remark or self.advice)

    def _admit(self, address: Address, content: Content, now: float) -> Sender | None:
        """It takes two datagrams, or a script with a new socket for each would fill the room."""
        if len(self._senders) >= MAX_SENDERS:
            self._note(address, f"is left out: one port takes {MAX_SENDERS} senders. Add another source.")
            return None
        first, at = self._newcomers.pop(address, (content, -math.inf))
        if now > at + SILENT_S:
            self._newcomers[address] = content, now
            if len(self._newcomers) > _MOST_NEWCOMERS:
                del self._newcomers[next(iter(self._newcomers))]
                self._note(address, "sends each datagram from another port. Have it keep one socket.")
            return None
        sender = self._senders[address] = Sender(self.name, address, self._open)
        self.status, self._remark = ("running", ""), ""
        self._take(sender, first, at)
        return sender

    def _note(self, address: Address, problem: str) -> None:
        self._remark, self._remark_until = f"{address[0]} {problem}", local_clock() + _REMARK_S
