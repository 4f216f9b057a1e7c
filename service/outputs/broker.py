"""The embedded MQTT broker: amqtt, run as a child process so that it does not share the service's GIL."""

import asyncio
import hashlib
import hmac
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.session import Session

from neurochorus.service.live.ports import listen

MAX_CLIENTS = 400
MAX_PACKET_BYTES = 2_000_000
MAX_UNREAD_BYTES = 2_000_000
_LOGIN_S = 10.0


class _Reader(StreamReaderAdapter):
    async def read(self, n: int = -1) -> bytes:
        if n > MAX_PACKET_BYTES:
            raise ConnectionAbortedError("the packet is too large")
        return await super().read(n)


class _Writer(StreamWriterAdapter):
    """amqtt keeps a task for each message that a subscriber has not read; this drops the subscriber."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self.transport = writer.transport

    def write(self, data: bytes) -> None:
        if self.transport.get_write_buffer_size() > MAX_UNREAD_BYTES:
            self.transport.abort()
        if not self.transport.is_closing():
            self.transport.write(data)

    async def drain(self) -> None:
        """Nothing waits for a subscriber."""

    async def close(self) -> None:
        self.transport.close()


def _digest(username: str | None, password: str | None) -> bytes:
    return hashlib.sha256(repr((username, password)).encode()).digest()


class _Broker(Broker):
    def __init__(self, username: str | None, password: str | None) -> None:
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": {}})
        self._login = _digest(username, password) if password else None
        self._clients = 0
        self._logging_in: dict[object, asyncio.TimerHandle] = {}

    async def connected(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.current_task()
        self._clients += 1
        self._logging_in[task] = asyncio.get_running_loop().call_later(_LOGIN_S, writer.transport.abort)
        try:
            if self._clients <= MAX_CLIENTS:
                with suppress(OSError):
                    await self.external_connected(_Reader(reader), _Writer(writer), "default")
        finally:
            self._clients -= 1
            self._logging_in.pop(task).cancel()
            writer.transport.abort()

    async def _authenticate(self, session: Session, _: object) -> bool:
        session.is_anonymous = True  # nothing is kept for a subscriber that has left
        if self._login and not hmac.compare_digest(self._login, _digest(session.username, session.password)):
            return False
        self._logging_in[asyncio.current_task()].cancel()
        return True

    async def _handle_client_session(self, reader: Any, writer: Any, session: Session, *rest: Any) -> None:
        try:
            await super()._handle_client_session(reader, writer, session, *rest)
        finally:
            # amqtt keeps the session of a refused client for ever, as if it were connected.
            if session.transitions.is_connected():
                session.transitions.disconnect()

    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        """Grant QoS 0 only: amqtt would otherwise raise the QoS of feedback, and hold it for later."""
        return await super().add_subscription((subscription[0], 0), session)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt sends a new client the retained messages of everybody's subscriptions; send its own only."""
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


async def _serve(
    listener: socket.socket, username: str | None, password: str | None, ready: Callable
) -> None:
    broker = _Broker(username, password)
    await broker.start()
    server = await asyncio.start_server(broker.connected, sock=listener)
    ready()
    await server.serve_forever()


def main(ready: Callable[[], None], host: str, port: int, username: str | None, password: str | None) -> None:
    logging.disable(logging.WARNING)  # amqtt warns of every client that leaves
    asyncio.run(_serve(listen(host, port, "--mqtt-port", "--mqtt-host"), username, password, ready))
