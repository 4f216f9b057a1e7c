"""uvicorn's two protocols, with limits, and with a way to write frames that were made once for everybody."""

import asyncio
import socket
from collections.abc import Callable
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

MAX_CONNECTIONS = 3000
REQUEST_S = 15.0
STALL_S = 30.0
_GOODBYE_S = 0.3  # closing would wait for a stalled client, and with TLS for any client
_SEND_BUFFER_BYTES = (
    128 * 1024
)  # the system would otherwise hold megabytes of old values for a stalled client


def text_frame(payload: bytes) -> bytes:
    """An unmasked text frame (RFC 6455, section 5.2)."""
    size = len(payload)
    if size < 126:
        return bytes((0x81, size)) + payload
    if size < 65536:
        return b"\x81\x7e" + size.to_bytes(2) + payload
    return b"\x81\x7f" + size.to_bytes(8) + payload


class HttpConnection(H11Protocol):
    """uvicorn waits for ever for a request's headers; this does not."""

    _patience: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > MAX_CONNECTIONS:
            transport.abort()
        self._await_request()

    def on_response_complete(self) -> None:
        self._await_request()
        super().on_response_complete()

    def handle_websocket_upgrade(self, event: Any) -> None:
        self._stop_waiting()
        super().handle_websocket_upgrade(event)

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_waiting()
        super().connection_lost(exc)

    def shutdown(self) -> None:
        super().shutdown()
        self.loop.call_later(_GOODBYE_S, self.transport.abort)

    def _await_request(self) -> None:
        self._stop_waiting()
        self._patience = self.loop.call_later(REQUEST_S, self._close_if_idle)

    def _stop_waiting(self) -> None:
        if self._patience:
            self._patience.cancel()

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
    _patience: asyncio.TimerHandle | None = None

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
        self._patience = self.loop.call_later(STALL_S, self.transport.abort)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._stop_waiting()
        if self.on_drained:
            self.on_drained()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_waiting()
        self.on_drained, self.app_state = None, {}
        super().connection_lost(exc)

    def shutdown(self) -> None:
        super().shutdown()
        self.loop.call_later(_GOODBYE_S, self.transport.abort)

    def _stop_waiting(self) -> None:
        self.stalled = False
        if self._patience:
            self._patience.cancel()
