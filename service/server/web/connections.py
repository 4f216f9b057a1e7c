"""uvicorn's HTTP and WebSocket protocols, with limits, and with direct writing of ready-made frames."""

import asyncio
import socket
from collections.abc import Callable
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

MAX_CONNECTIONS = 3000
REQUEST_S = 15.0
STALL_S = 30.0
_ABORT_AFTER_S = 0.3  # an orderly close would wait for a stalled client, and with TLS for any client
_SEND_BUFFER_BYTES = 128 * 1024  # or the system would hold megabytes of old values for a stalled client


def text_frame(payload: bytes) -> bytes:
    """An unmasked text frame (RFC 6455, section 5.2)."""
    size = len(payload)
    if size < 126:
        return bytes((0x81, size)) + payload
    if size < 65536:
        return b"\x81\x7e" + size.to_bytes(2) + payload
    return b"\x81\x7f" + size.to_bytes(8) + payload


class HttpConnection(H11Protocol):
    """Closes a connection that sends no request in time. uvicorn would wait for its headers for ever."""

    _timeout: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > MAX_CONNECTIONS:
            transport.abort()
        self._await_request()

    def on_response_complete(self) -> None:
        self._await_request()
        super().on_response_complete()

    def handle_websocket_upgrade(self, event: Any) -> None:
        self._cancel_timeout()
        super().handle_websocket_upgrade(event)

    def connection_lost(self, exc: Exception | None) -> None:
        self._cancel_timeout()
        super().connection_lost(exc)

    def shutdown(self) -> None:
        super().shutdown()
        self.loop.call_later(_ABORT_AFTER_S, self.transport.abort)

    def _await_request(self) -> None:
        self._cancel_timeout()
        self._timeout = self.loop.call_later(REQUEST_S, self._close_if_idle)

    def _cancel_timeout(self) -> None:
        if self._timeout:
            self._timeout.cancel()

    def _close_if_idle(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            self.transport.close()


class SocketConnection(WebSocketsSansIOProtocol):
    """A WebSocket that the application finds in ``state.connection``.

    Going through ASGI would cost a task switch, an encoding and a system call for each message and client.
    This costs one system call for each pass and client.
    """

    stalled = False
    on_drained: Callable[[], None] | None = None
    _timeout: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.app_state = {**self.app_state, "connection": self}
        self.transport.set_write_buffer_limits(64 * 1024)
        raw = transport.get_extra_info("socket")
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)

    def write(self, frames: bytes) -> None:
        if not self.close_sent and not self.transport.is_closing():
            self.transport.write(frames)

    def pause_writing(self) -> None:
        super().pause_writing()
        self.stalled = True
        self._timeout = self.loop.call_later(STALL_S, self.transport.abort)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._cancel_timeout()
        if self.on_drained:
            self.on_drained()

    def connection_lost(self, exc: Exception | None) -> None:
        self._cancel_timeout()
        self.on_drained, self.app_state = None, {}
        super().connection_lost(exc)

    def shutdown(self) -> None:
        super().shutdown()
        self.loop.call_later(_ABORT_AFTER_S, self.transport.abort)

    def _cancel_timeout(self) -> None:
        self.stalled = False
        if self._timeout:
            self._timeout.cancel()
