"""uvicorn, on a thread of its own."""

import asyncio
import socket
import threading

import uvicorn
from fastapi import FastAPI

from neurochorus.dsp.errors import InputError
from neurochorus.service.config import ServerSettings
from neurochorus.service.core.network import keep_listening
from neurochorus.service.server.web.connections import HttpConnection, SocketConnection, counting_requests
from neurochorus.service.server.web.routes.socket import MAX_FRAME_BYTES


class WebServer:
    def __init__(
        self, app: FastAPI, settings: ServerSettings, listener: socket.socket, loop: asyncio.AbstractEventLoop
    ) -> None:
        if (settings.certificate is None) != (settings.key is None):
            raise InputError("TLS needs both --certificate and --key (server.certificate and server.key).")
        app.add_middleware(counting_requests)
        config = uvicorn.Config(
            app,
            http=HttpConnection,
            ws=SocketConnection,
            ws_max_size=MAX_FRAME_BYTES,
            ws_per_message_deflate=False,  # it would be done again for each client
            lifespan="off",
            log_config=None,
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=1,
            ssl_certfile=settings.certificate,
            ssl_keyfile=settings.key and str(settings.key),
            ssl_keyfile_password="-",  # or OpenSSL would ask for one, and an unattended service would hang
        )
        try:
            config.load()
        except OSError as error:
            raise InputError(
                f"Cannot use --certificate {settings.certificate} with --key {settings.key}: {error}. "
                "Both must be PEM files, and the key must have no passphrase."
            ) from None
        self._server = uvicorn.Server(config)
        self._listener = listener
        self._loop = loop
        self._thread = threading.Thread(target=self._run, name="web", daemon=True)

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._server.should_exit = True
        if self._thread.is_alive():
            self._thread.join(1.5)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        reopening = asyncio.create_task(keep_listening(self._listener, self._accept))
        await self._server.serve([self._listener])
        reopening.cancel()

    async def _accept(self, listener: socket.socket) -> None:
        if self._server.should_exit:
            listener.close()
        else:
            await self._server.startup([listener])
