"""The embedded MQTT broker: amqtt, run as a child process so that it does not share the service's GIL.

amqtt does sessions, subscriptions, wills and retained messages. It spends a dozen tasks on each message, so
the measures, which need none of that, bypass it and go straight to their subscribers. Logins are checked
before it sees them, since it ends the session of a client's id before it looks at the password.
"""

import asyncio
import hashlib
import hmac
import logging
import socket
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial

from amqtt.adapters import BufferReader, StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.mqtt.connack import NOT_AUTHORIZED, UNACCEPTABLE_PROTOCOL_VERSION, ConnackPacket
from amqtt.mqtt.connect import ConnectPacket
from amqtt.plugins.base import BaseAuthPlugin
from amqtt.session import Session
from paho.mqtt.client import topic_matches_sub

from neurochorus.service.core.network import keep_listening, listen

MAX_CLIENTS = 400
MAX_PACKET_BYTES = 2_000_000
MAX_UNREAD_BYTES = 2_000_000
_LOGIN_S = 10.0
_ENDING_S = 2.0
_READ_BYTES = 256 * 1024
_SESSION_S = 3600  # how long a persistent session outlasts its connection
_CONNECT = 0x10
_VERSION = b"\0\4MQTT\4"  # 3.1.1
_PLAIN_PUBLISH = 0x30  # QoS 0, not retained
_LONGEST_CACHED = 1024  # bytes of a topic

_matches = lru_cache(maxsize=16384)(topic_matches_sub)


def take_packet(buffer: bytearray) -> tuple[bytes, int] | None:
    """Remove the first packet, if it is whole, and give it with the length of its fixed header."""
    length = 0
    for index, byte in enumerate(buffer[1:5]):
        length |= (byte & 0x7F) << 7 * index
        if length > MAX_PACKET_BYTES or (byte & 0x80 and index == 3):
            raise ConnectionAbortedError("the packet is too large")
        if not byte & 0x80:
            header = index + 2
            if len(buffer) < header + length:
                return None
            packet = bytes(buffer[: header + length])
            del buffer[: header + length]
            return packet, header
    return None


def _plain_topic(packet: bytes, header: int) -> str | None:
    """The topic of a well-formed plain PUBLISH; None for any other packet, which amqtt handles."""
    end = header + 2 + int.from_bytes(packet[header : header + 2])
    if packet[0] != _PLAIN_PUBLISH or end > min(len(packet), _LONGEST_CACHED):
        return None
    topic = packet[header + 2 : end].decode(errors="replace")
    return topic if topic and not any(letter in topic for letter in "#+$\0\ufffd") else None


class _ForAmqtt(StreamReaderAdapter):
    """Those of a client's packets that amqtt handles."""

    def __init__(self) -> None:
        self._stream = asyncio.StreamReader()
        super().__init__(self._stream)
        self.unread = 0

    def feed(self, packet: bytes) -> None:
        self.unread += len(packet)
        self._stream.feed_data(packet)

    async def read(self, n: int = -1) -> bytes:
        data = await super().read(n)
        self.unread -= len(data)
        return data


class _Peer(StreamWriterAdapter):
    """One client. One that falls far behind is disconnected, where amqtt would buffer without limit."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self.transport = writer.transport
        self.last_heard = time.monotonic()
        self.timeout_s = _LOGIN_S
        self.buffer = bytearray()  # what it has sent, and has not been handled
        self.gone = asyncio.Event()

    def write(self, data: bytes) -> None:
        if self.transport.get_write_buffer_size() > MAX_UNREAD_BYTES:
            self.transport.abort()
        if not self.transport.is_closing():
            self.transport.write(data)

    async def drain(self) -> None:
        """Return at once, so that a slow subscriber delays nobody."""

    async def close(self) -> None:
        self.transport.close()


def _digest(username: str | None, password: str | None) -> bytes:
    return hashlib.sha256(repr((username, password)).encode()).digest()


class AlreadyChecked(BaseAuthPlugin):
    """amqtt lets nobody in without a plug-in that says so."""

    async def authenticate(self, *, session: Session) -> bool:
        return True


class _Broker(Broker):
    def __init__(self, username: str | None, password: str | None) -> None:
        config = {"listeners": {"default": {"type": "external"}}, "session_expiry_interval": _SESSION_S}
        super().__init__(config | {"plugins": {f"{__name__}.{AlreadyChecked.__name__}": {}}})
        self._login = _digest(username, password) if password else None
        self._peers: set[_Peer] = set()
        self._peer_with_id: dict[str, _Peer] = {}

    async def connected(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._peers) >= MAX_CLIENTS:
            return writer.transport.abort()
        peer = _Peer(writer)
        self._peers.add(peer)
        with suppress(Exception):  # amqtt fails in many ways on what is not MQTT
            if connect := await self._log_in(reader, peer):
                await self._attend(connect, reader, peer)
        self._peers.remove(peer)
        return peer.transport.abort()

    async def drop_silent_clients(self) -> None:
        """amqtt enforces no keep-alive."""
        while True:
            await asyncio.sleep(1)
            for peer in self._peers:
                if 0 < peer.timeout_s < time.monotonic() - peer.last_heard:
                    peer.transport.abort()

    async def _log_in(self, reader: asyncio.StreamReader, peer: _Peer) -> ConnectPacket | None:
        """The client's CONNECT, unless it is refused."""
        while not (found := take_packet(peer.buffer)):
            if not (data := await reader.read(_READ_BYTES)):
                return None
            peer.buffer += data
        packet, header = found
        if packet[0] != _CONNECT:
            return None
        refusal = UNACCEPTABLE_PROTOCOL_VERSION
        if packet.startswith(_VERSION, header):
            connect = await ConnectPacket.from_stream(BufferReader(packet))
            refusal = NOT_AUTHORIZED
            if not self._login or hmac.compare_digest(
                self._login, _digest(connect.username, connect.password)
            ):
                return connect
        peer.write(ConnackPacket.build(0, refusal).to_bytes())
        await peer.close()
        return None

    async def _attend(self, connect: ConnectPacket, reader: asyncio.StreamReader, peer: _Peer) -> None:
        id_, to_amqtt = connect.client_id, _ForAmqtt()
        # A client that returns takes over once its old connection has ended, so the old will comes first.
        while earlier := self._peer_with_id.get(id_):
            earlier.transport.abort()
            await earlier.gone.wait()
        if id_ in self.sessions:  # amqtt would keep these two of the earlier connection
            session = self.sessions[id_][0]
            session.will_retain, session.clean_session = connect.will_retain_flag, connect.clean_session_flag
        self._peer_with_id[id_] = peer
        peer.timeout_s, peer.last_heard = 1.5 * connect.keep_alive, time.monotonic()
        to_amqtt.feed(connect.to_bytes())  # with the id that has been made up, if it gave none
        attending = asyncio.create_task(self.external_connected(to_amqtt, peer, "default"))
        attending.add_done_callback(lambda _: peer.transport.abort())
        try:
            await self._route(reader, peer, to_amqtt)
            # amqtt would wait for ever if the connection ended just as it began.
            await asyncio.wait_for(attending, _ENDING_S)
        finally:
            # After that, or a client's mistake, it keeps the session as if it were connected.
            if id_ in self.sessions and (state := self.sessions[id_][0].transitions).is_connected():
                state.disconnect()
            del self._peer_with_id[id_]
            peer.gone.set()

    async def _route(self, reader: asyncio.StreamReader, peer: _Peer, to_amqtt: _ForAmqtt) -> None:
        with suppress(OSError):
            while True:
                outgoing: dict[_Peer, list[bytes]] = defaultdict(list)
                while found := take_packet(peer.buffer):
                    if topic := _plain_topic(*found):
                        for subscriber in self._subscribers(topic):
                            outgoing[subscriber].append(found[0])
                    else:
                        to_amqtt.feed(found[0])
                for subscriber, packets in outgoing.items():
                    subscriber.write(b"".join(packets))
                while to_amqtt.unread > MAX_PACKET_BYTES and not peer.transport.is_closing():
                    await asyncio.sleep(0.01)
                if not (data := await reader.read(_READ_BYTES)):
                    break
                peer.buffer += data
                peer.last_heard = time.monotonic()
        to_amqtt.feed_eof()

    def _subscribers(self, topic: str) -> set[_Peer]:
        # A returning client is left out until amqtt has answered its CONNECT.
        return {
            self._peer_with_id[session.client_id]
            for pattern, subscriptions in self.subscriptions.items()
            if subscriptions and _matches(pattern, topic)
            for session, _ in subscriptions
            if session.transitions.is_connected() and session.client_id in self._peer_with_id
        }

    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        """Grant QoS 0 only: amqtt would otherwise raise a message's QoS, and hold it for later."""
        return await super().add_subscription((subscription[0], 0), session)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt sends a new client the retained messages of everybody's subscriptions; send its own only."""
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


async def _serve(login: tuple[str | None, str | None], listener: socket.socket, ready: Callable) -> None:
    broker = _Broker(*login)
    await broker.start()
    accept = partial(asyncio.start_server, broker.connected)
    await accept(sock=listener)
    ready()
    await asyncio.gather(broker.drop_silent_clients(), keep_listening(listener, lambda new: accept(sock=new)))


def main(ready: Callable[[], None], host: str, port: int, username: str | None, password: str | None) -> None:
    logging.disable(logging.WARNING)  # amqtt warns of every client that leaves
    asyncio.run(_serve((username, password), listen(host, port, "--mqtt-port", "--mqtt-host"), ready))
