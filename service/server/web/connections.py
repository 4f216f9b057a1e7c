"""uvicorn's HTTP and WebSocket protocols, with limits, and with direct writing of ready-made frames.

uvicorn has no setting for either, but takes protocol classes of our own. These use no attribute of its
classes: only asyncio's callbacks, ``shutdown``, and the ASGI state that each is made with.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

MAX_CONNECTIONS = 3000
REQUEST_S = 15.0
STALL_S = 30.0
_ABORT_AFTER_S = 0.3  # an orderly close would wait for a stalled client, and with TLS for any client
_SEND_BUFFER_BYTES = 128 * 1024  # or the system would hold megabytes of old values for a stalled client

_open: set[asyncio.Transport] = set()


def text_frame(payload: bytes) -> bytes:
    """An unmasked text frame (RFC 6455, section 5.2)."""
    size = len(payload)
    if size < 126:
        return bytes((0x81, size)) + payload
    if size < 65536:
        return b"\x81\x7e" + size.to_bytes(2) + payload
    return b"\x81\x7f" + size.to_bytes(8) + payload


class _Connection(asyncio.Protocol):
    """One that the application finds in ``state.connection``, and that can be given a deadline."""

    def __init__(self, app_state: dict[str, Any], **options: Any) -> None:
        if upgraded := app_state.get("connection"):
            upgraded._release()
        self._state = {**app_state, "connection": self}
        self._deadline: asyncio.TimerHandle | None = None
        super().__init__(app_state=self._state, **options)  # type: ignore[call-arg]

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._wire: asyncio.Transport = transport
        _open.add(transport)
        if len(_open) > MAX_CONNECTIONS:
            self.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        _open.discard(self._wire)
        self._release()
        super().connection_lost(exc)

    def shutdown(self) -> None:
        super().shutdown()  # type: ignore[misc]
        asyncio.get_running_loop().call_later(_ABORT_AFTER_S, self.abort)

    def abort(self) -> None:
        with suppress(AttributeError):  # early Python 3.11 raises it for a TLS connection that has ended
            self._wire.abort()

    def _set_deadline(self, seconds: float, action: Callable[[], None]) -> None:
        self._cancel_deadline()
        if self._state:  # not released
            self._deadline = asyncio.get_running_loop().call_later(seconds, action)

    def _cancel_deadline(self) -> None:
        if self._deadline:
            self._deadline.cancel()

    def _release(self) -> None:
        self._cancel_deadline()
        self._state.clear()  # a cycle would keep the buffers until the next collection


class HttpConnection(_Connection, H11Protocol):
    """Closes a connection that sends no request in time. uvicorn would wait for its headers for ever."""

    _requests = 0

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self.count_requests(0)

    def count_requests(self, change: int) -> None:
        self._requests += change
        self._cancel_deadline()
        if not self._requests:
            self._set_deadline(REQUEST_S, self._wire.close)


def counting_requests(app: ASGIApp) -> ASGIApp:
    """Tells each ``HttpConnection`` when it is being answered."""

    async def counted(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        connection: HttpConnection = scope["state"]["connection"]
        connection.count_requests(+1)
        try:
            return await app(scope, receive, send)
        finally:
            connection.count_requests(-1)

    return counted


class _LatePause:
    """A transport that stops reading only when more comes before the application has taken the last.

    uvicorn pauses and resumes for each message, and each of those system calls gives up the GIL.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._paused = transport, False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def pause_reading(self) -> None:
        self._paused = True

    def resume_reading(self) -> None:
        self._paused = False
        if not self._transport.is_reading():
            self._transport.resume_reading()

    def note_data(self) -> None:
        if self._paused and self._transport.is_reading():
            self._transport.pause_reading()


class _Socket(WebSocketsSansIOProtocol):
    def connection_made(self, transport: Any) -> None:
        self._reading = _LatePause(transport)
        super().connection_made(cast(asyncio.Transport, self._reading))

    def data_received(self, data: bytes) -> None:
        self._reading.note_data()
        super().data_received(data)


class SocketConnection(_Connection, _Socket):
    """Going through ASGI would cost a task switch, an encoding and a system call for each message and client.

    This costs one system call for each pass and client.
    """

    stalled = False
    on_drained: Callable[[], None] | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        transport.set_write_buffer_limits(64 * 1024)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)

    def write(self, frames: bytes) -> None:
        if not self._wire.is_closing():
            self._wire.write(frames)

    def pause_writing(self) -> None:
        super().pause_writing()
        self.stalled = True
        self._set_deadline(STALL_S, self.abort)

    def resume_writing(self) -> None:
        super().resume_writing()
        self.stalled = False
        self._cancel_deadline()
        if self.on_drained:
            self.on_drained()

    def connection_lost(self, exc: Exception | None) -> None:
        self.stalled, self.on_drained = False, None
        super().connection_lost(exc)
