"""The WebSocket at ``/ws/ingest``, which takes a headset from a browser or any program."""

import asyncio
from contextlib import suppress
from typing import Any

import orjson
from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from fastapi.responses import JSONResponse

from neurochorus.drivers.ingest import PING_S, Description, IngestStream
from neurochorus.drivers.lsl import local_clock
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.rate_limit import RateLimit
from neurochorus.service.core.validation import validated
from neurochorus.service.engine.roster import MOST_DEVICES
from neurochorus.service.server.engine_thread import Unavailable
from neurochorus.service.server.web.connections import SocketConnection, text_frame
from neurochorus.service.server.web.context import AppContext, Context
from neurochorus.service.server.web.hub import BAD_FRAME
from neurochorus.service.server.web.routes.socket import accept, close
from neurochorus.service.server.web.senders import Connection

BACKLOG_S, _BACKLOG_VALUES = 300, 4_000_000
SILENCE_S = 10.0
_FIRST_PING_S = 0.05  # until the clock is known
_RECEIPT_EVERY = 8  # pings

router = APIRouter()


@router.websocket("/ws/ingest")
async def ingest(websocket: WebSocket, context: AppContext) -> None:
    senders, connection = context.senders, Connection(websocket.state.grant, heard=local_clock())
    if not context.engine_thread.ready.is_set():
        detail = "The service is still starting; try again in a moment."
        return await websocket.send_denial_response(JSONResponse({"detail": detail}, 503))
    if len(senders.connections) >= 2 * MOST_DEVICES:
        detail = f"There are {len(senders.connections)} senders already. Close some."
        return await websocket.send_denial_response(JSONResponse({"detail": detail}, 429))
    senders.connections.add(connection)
    try:
        await accept(websocket)
        sender = _Sender(websocket, connection, context)
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(sender.read()), group.create_task(sender.ping())]
            code, reason = await connection.ended
            for task in tasks:
                task.cancel()
    finally:
        senders.close(connection)
    return await close(websocket, code, reason)


class _Sender:
    def __init__(self, websocket: WebSocket, connection: Connection, context: Context) -> None:
        self._websocket, self._connection, self._context = websocket, connection, context
        self._wire: SocketConnection = websocket.state.connection
        self._description: Description | None = None

    async def read(self) -> None:
        try:
            self._description = validated(Description, await self._next())
            stream = await self._context.senders.open(self._connection, self._description)
            self._send({"received": stream.newest})
            await self._read_samples(stream)
        except WebSocketDisconnect:
            self._connection.end(1000, "")
        except InputError as error:
            self._connection.end(BAD_FRAME, str(error))

    async def ping(self) -> None:
        while (now := local_clock()) < self._connection.heard + SILENCE_S:
            if stream := self._connection.stream:
                self._send(ping := stream.ping(now))
                if ping["ping"] % _RECEIPT_EVERY == 0:
                    self._send({"received": stream.newest})
                if not self._connection.device:
                    await self._introduce(stream.info.uid)
            due = local_clock() + (pause_s := PING_S if stream and stream.synchronised else _FIRST_PING_S)
            await asyncio.sleep(pause_s)
            self._context.senders.note_lateness(local_clock() - due, local_clock())
        self._connection.end(BAD_FRAME, f"Nothing came for {SILENCE_S:.0f} s. Answer each ping.")

    async def _read_samples(self, stream: IngestStream) -> None:
        senders, rate, loop = self._context.senders, stream.info.rate, asyncio.get_running_loop()
        backlog = round(min(BACKLOG_S * rate, _BACKLOG_VALUES / len(stream.info.columns)))
        limit = RateLimit(2 * rate + 50, backlog)
        while True:
            frame, now = await self._next(), self._connection.heard
            if "pong" in frame:
                n = 1
                if offset := stream.add_pong(frame, now):
                    senders.hand_on(self._connection)
                    senders.inbox.append(offset)
            else:
                n = max(stream.add_samples(frame), 1)
                loop.call_soon(senders.hand_on, self._connection)  # after all frames that are already here
            if limit.take(now, n) < n:
                raise InputError(f"samples: they come at over twice the rate, beyond a backlog of {backlog}.")

    async def _next(self) -> dict[str, Any]:
        event = await self._websocket.receive()
        if event["type"] != "websocket.receive" or self._connection.ended.done():
            raise WebSocketDisconnect
        self._connection.heard = local_clock()
        try:
            frame = orjson.loads(event.get("text") or event.get("bytes") or "")
        except orjson.JSONDecodeError as error:
            raise InputError(f"frame: it is not valid JSON ({error.msg}). For NaN, send null.") from None
        if not isinstance(frame, dict):
            raise InputError("frame: send a JSON object.")
        return frame

    async def _introduce(self, uid: str) -> None:
        """Tell the sender its id once it has one. With a key, it may also follow its own values."""
        access, found = self._context.access, None
        with suppress(Unavailable):
            found = await self._context.ask(
                lambda engine: next(
                    (d.id for d in engine.devices if d.info.uid == uid and not d.closed), None
                )
            )
        if found:
            token = None
            if access.needed and self._description and self._description.key:
                with suppress(InputError):  # there are too many tokens
                    token = access.shared("participant", found).token
            self._send({"device": found, "token": token})
            self._connection.device = found

    def _send(self, frame: dict[str, Any]) -> None:
        self._wire.write(text_frame(orjson.dumps(frame)))
