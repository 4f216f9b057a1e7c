"""The embedded MQTT broker: amqtt, run as a child process so that it does not share the service's GIL.

amqtt does logins, subscriptions, wills and retained messages. It spends a dozen tasks on each message, so the
measures, which need none of that, bypass it and go straight to their subscribers.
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
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.session import Session

from neurochorus.service.core.network import listen

MAX_CLIENTS = 400
MAX_PACKET_BYTES = 2_000_000
MAX_UNREAD_BYTES = 2_000_000
_LOGIN_S = 10.0
_PLAIN_PUBLISH = 0x30  # QoS 0, not retained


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
    if packet[0] != _PLAIN_PUBLISH or end > len(packet):
        return None
    topic = packet[header + 2 : end].decode(errors="replace")
    return topic if topic and not any(letter in topic for letter in "#+$\0\ufffd") else None


class _Peer(StreamWriterAdapter):
    """One client. One that falls far behind is disconnected, where amqtt would buffer without limit."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self.transport = writer.transport
        self.logged_in = False
        self.last_heard = time.monotonic()
        self.timeout_s = _LOGIN_S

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


class _Broker(Broker):
    def __init__(self, username: str | None, password: str | None) -> None:
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": {}})
        self._login = _digest(username, password) if password else None
        self._peers: set[_Peer] = set()
        self._peer_of: dict[int, _Peer] = {}  # by id() of the session

    async def connected(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._peers) >= MAX_CLIENTS:
            return writer.transport.abort()
        peer, to_amqtt = _Peer(writer), asyncio.StreamReader()
        self._peers.add(peer)
        routing = asyncio.create_task(self._route(reader, peer, to_amqtt))
        try:
            return await self.external_connected(StreamReaderAdapter(to_amqtt), peer, "default")
        except Exception:  # amqtt fails in many ways on what is not MQTT
            return None
        finally:
            self._peers.remove(peer)
            routing.cancel()
            peer.transport.abort()

    async def drop_silent_clients(self) -> None:
        """amqtt enforces no keep-alive, and waits for ever for a login."""
        while True:
            await asyncio.sleep(1)
            for peer in self._peers:
                if 0 < peer.timeout_s < time.monotonic() - peer.last_heard:
                    peer.transport.abort()

    async def _route(self, reader: asyncio.StreamReader, peer: _Peer, to_amqtt: asyncio.StreamReader) -> None:
        buffer = bytearray()
        with suppress(OSError):
            while data := await reader.read(256 * 1024):
                buffer += data
                outgoing: dict[_Peer, list[bytes]] = defaultdict(list)
                while found := take_packet(buffer):
                    if peer.logged_in and (topic := _plain_topic(*found)):
                        for subscriber in self._subscribers(topic):
                            outgoing[subscriber].append(found[0])
                    else:
                        to_amqtt.feed_data(found[0])
                for subscriber, packets in outgoing.items():
                    subscriber.write(b"".join(packets))
                if peer.logged_in:
                    peer.last_heard = time.monotonic()
                while len(to_amqtt._buffer) > MAX_PACKET_BYTES:  # type: ignore[attr-defined]
                    await asyncio.sleep(0.01)
        to_amqtt.feed_eof()

    def _subscribers(self, topic: str) -> set[_Peer]:
        return {
            self._peer_of[id(session)]
            for pattern, subscriptions in self.subscriptions.items()
            if self._matches(topic, pattern)
            for session, _ in subscriptions
            if id(session) in self._peer_of
        }

    async def _authenticate(self, session: Session, _: object) -> bool:
        session.is_anonymous = True  # so that amqtt queues nothing for a subscriber that has left
        return not self._login or hmac.compare_digest(
            self._login, _digest(session.username, session.password)
        )

    async def _client_message_loop(self, session: Session, handler: Any) -> None:
        """amqtt calls this only after a successful login."""
        self._peer_of[id(session)] = peer = handler.writer
        peer.logged_in, peer.timeout_s, peer.last_heard = True, 1.5 * session.keep_alive, time.monotonic()
        try:
            await super()._client_message_loop(session, handler)
        finally:
            if self._peer_of.get(id(session)) is peer:
                del self._peer_of[id(session)]

    async def _handle_client_session(self, reader: Any, writer: Any, session: Session, *rest: Any) -> None:
        try:
            await super()._handle_client_session(reader, writer, session, *rest)
        finally:
            # amqtt keeps the session of a refused client for ever, as if it were connected.
            if id(session) not in self._peer_of and session.transitions.is_connected():
                session.transitions.disconnect()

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
    async with await asyncio.start_server(broker.connected, sock=listener):
        ready()
        await broker.drop_silent_clients()


def main(ready: Callable[[], None], host: str, port: int, username: str | None, password: str | None) -> None:
    logging.disable(logging.WARNING)  # amqtt warns of every client that leaves
    asyncio.run(_serve((username, password), listen(host, port, "--mqtt-port", "--mqtt-host"), ready))
