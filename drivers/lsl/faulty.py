"""An outlet that misbehaves in ways that liblsl's own cannot. It speaks LSL's protocol 1.10 over IPv4."""

import re
import selectors
import socket
import struct
import sys
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Literal
from xml.sax.saxutils import escape

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset, StreamInfo, TextChunk
from neurochorus.drivers.lsl.config import in_force
from neurochorus.drivers.lsl.headers import Header
from neurochorus.drivers.lsl.library import local_clock, quick
from neurochorus.drivers.lsl.outlets import header_of

Description = Literal["whole", "too_short", "withheld"]

_DISCOVERY_PORT, _FIRST_PORT, _LAST_PORT = 16571, 16572, 17171
_GROUP = "224.0.0.183"
_STAMP_FOLLOWS = 2
_TEST_STAMP = 123456.789
_ONE_CHANNEL = "<desc><channels><channel><label>Cz</label></channel></channels>"


class FaultyOutlet:
    """``clock`` reads the sender's LSL clock for a time probe, or gives None to leave it unanswered."""

    def __init__(self, info: StreamInfo, clock: Callable[[], float | None], description: Description) -> None:
        self._clock, self._description, self._width = clock, description, len(info.columns)
        self._double = info.format == "double64"
        values = ("values", "f8" if self._double else "f4", (self._width,))
        self._row = np.dtype([("tag", "u1"), ("stamp", "f8"), values])
        scope, _, session = in_force()
        host = "127.0.0.1" if scope == "machine" else ""
        self._selector = selectors.DefaultSelector()
        listener, service = _bound(socket.SOCK_STREAM, host), _bound(socket.SOCK_DGRAM, host)
        listener.listen()
        self._selector.register(listener, selectors.EVENT_READ, self._accept)
        for datagrams in (service, *([] if host else _discovery_socket())):
            self._selector.register(datagrams, selectors.EVENT_READ, self._answer)
        self._uid = str(uuid.uuid4())
        self._xml = _filled(
            header_of(info).as_xml(),
            uid=self._uid,
            session_id=session,
            created_at=local_clock(),
            hostname=socket.gethostname(),
            v4data_port=listener.getsockname()[1],
            v4service_port=service.getsockname()[1],
        )
        self._outline = re.sub(r"<desc>.*</desc>", "<desc />", self._xml, flags=re.DOTALL).encode()
        self._header = Header(quick().lsl_streaminfo_from_xml(self._outline))
        self._consumers: list[socket.socket] = []
        self._closed = False
        self._thread = threading.Thread(target=self._serve, name="lsl-faulty", daemon=True)
        self._thread.start()

    def send(self, event: Chunk | TextChunk | ClockOffset) -> None:
        if isinstance(event, Chunk):
            data = self._rows(event.samples.T, event.stamps)
            for consumer in list(self._consumers):
                try:
                    consumer.sendall(data)
                except OSError:  # gone, or too slow to keep up
                    self._consumers.remove(consumer)
                    consumer.close()

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()
        for consumer in self._consumers:
            consumer.close()

    def _rows(self, values: np.ndarray, stamps: np.ndarray | float) -> bytes:
        rows = np.empty(len(values), self._row)
        rows["tag"], rows["stamp"], rows["values"] = _STAMP_FOLLOWS, stamps, values
        return rows.tobytes()

    def _serve(self) -> None:
        while not self._closed:
            for key, _ in self._selector.select(0.05):
                with suppress(OSError, ValueError, IndexError):  # a peer that is gone, or talks nonsense
                    key.data(key.fileobj)

    def _answer(self, datagrams: socket.socket) -> None:
        request, peer = datagrams.recvfrom(65536)
        method, first, *rest = request.split(b"\r\n")
        if method == b"LSL:timedata" and (now := self._clock()) is not None:
            datagrams.sendto(b" %s %.9f %.9f" % (first, now, now), peer)
        elif method == b"LSL:shortinfo" and quick().lsl_stream_info_matches_query(self._header.handle, first):
            port, query = rest[0].split()
            datagrams.sendto(query + b"\r\n" + self._outline, (peer[0], int(port) % 65536))

    def _accept(self, listener: socket.socket) -> None:
        self._selector.register(listener.accept()[0], selectors.EVENT_READ, self._greet)

    def _greet(self, peer: socket.socket) -> None:
        request = b""
        with suppress(OSError):
            request = peer.recv(65536)
        if request and self._description == "withheld":
            return
        self._selector.unregister(peer)
        if request.startswith(b"LSL:streamfeed/110 " + self._uid.encode()):
            peer.sendall(self._handshake())
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer.setblocking(False)
            self._consumers.append(peer)
            return
        with peer:
            if request.startswith(b"LSL:fullinfo"):
                short = self._description == "too_short"
                peer.sendall((self._xml.replace("<desc>", _ONE_CHANNEL) if short else self._xml).encode())

    def _handshake(self) -> bytes:
        """The reply, and the two samples by which a receiver checks the number format."""
        order = 1234 if sys.byteorder == "little" else 4321
        reply = (
            f"LSL/110 200 OK\r\nUID: {self._uid}\r\nByte-Order: {order}\r\nData-Protocol-Version: 110\r\n\r\n"
        )
        columns = np.arange(self._width)
        patterns = (columns + np.array([[4], [2]]) + 16777217 * self._double) * (1 - 2 * (columns % 2))
        return reply.encode() + self._rows(patterns, _TEST_STAMP)


def _filled(xml: str, **fields: object) -> str:
    for name, value in fields.items():
        element = f"<{name}>{escape(str(value))}</{name}>".replace("\\", "\\\\")
        xml = re.sub(f"<{name} ?/>|<{name}>[^<]*</{name}>", element, xml, count=1)
    return xml


def _bound(kind: socket.SocketKind, host: str) -> socket.socket:
    """On the first free port of LSL's range, where it is found by direct queries; otherwise on any."""
    opened = socket.socket(socket.AF_INET, kind)
    for port in (*range(_FIRST_PORT, _LAST_PORT + 1), 0):
        with suppress(OSError):
            opened.bind((host, port))
            break
    return opened


def _discovery_socket() -> list[socket.socket]:
    opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        opened.bind(("", _DISCOVERY_PORT))
    except OSError:
        opened.close()
        return []
    with suppress(OSError):  # without a multicast route, broadcasts still arrive
        group = struct.pack("4s4s", socket.inet_aton(_GROUP), bytes(4))
        opened.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
    return [opened]
