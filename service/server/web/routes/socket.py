"""The WebSocket at ``/ws``."""

import asyncio
import time
from contextlib import suppress

import orjson
from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from fastapi.responses import JSONResponse

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.rate_limit import RateLimit
from neurochorus.service.server.web.access import Grant
from neurochorus.service.server.web.context import AppContext, Context
from neurochorus.service.server.web.hub import BAD_FRAME, Client, Hub
from neurochorus.service.server.web.subscription import Query

MAX_FRAME_BYTES = 65_536
MAX_FOR_A_PARTICIPANT = 8
FRAME_RATE = 20.0

router = APIRouter()


@router.websocket("/ws")
async def socket(websocket: WebSocket, context: AppContext) -> None:
    grant: Grant = websocket.state.grant
    try:
        query = Query.parse({name: websocket.query_params.getlist(name) for name in websocket.query_params})
    except InputError as error:
        return await websocket.send_denial_response(JSONResponse({"detail": str(error)}, 422))
    if problem := _limit_reached(context, grant):
        return await websocket.send_denial_response(JSONResponse({"detail": problem}, 429))
    client = Client(websocket.state.connection, grant, query.changed({}))
    # Nothing is awaited between these two, so no message is missed or sent twice.
    context.hub.join(client)
    past = context.hub.past(client.view, query.history, query.since)
    try:
        await accept(websocket)
        async with asyncio.TaskGroup() as group:
            tasks = [
                group.create_task(client.catch_up(past)),
                group.create_task(_read(websocket, client, context.hub)),
            ]
            code, reason = await client.ended
            for task in tasks:
                task.cancel()
    finally:
        context.hub.leave(client)
    return await close(websocket, code, reason)


async def accept(websocket: WebSocket) -> None:
    await websocket.accept("neurochorus" if "neurochorus" in websocket.scope["subprotocols"] else None)


async def close(websocket: WebSocket, code: int, reason: str) -> None:
    with suppress(RuntimeError, WebSocketDisconnect):  # the client may have gone first
        await websocket.close(code, reason.encode()[:120].decode(errors="ignore"))


def _limit_reached(context: Context, grant: Grant) -> str | None:
    """Each role is counted alone, so that viewers and participants cannot shut the operator out."""
    grants = [client.grant for client in context.hub.clients if client.grant.role == grant.role]
    if len(grants) >= context.config.server.max_clients:
        return (
            f"There are {len(grants)} clients of this role already. Close some, or raise server.max_clients."
        )
    if grant.role == "participant" and grants.count(grant) >= MAX_FOR_A_PARTICIPANT:
        return f"This link is open {MAX_FOR_A_PARTICIPANT} times already. Close one of them."
    return None


async def _read(websocket: WebSocket, client: Client, hub: Hub) -> None:
    limit = RateLimit(FRAME_RATE, burst=100)
    try:
        while (event := await websocket.receive())["type"] == "websocket.receive":
            if not limit.take(time.monotonic()):
                raise InputError(f"frame: more than {FRAME_RATE:.0f} a second")
            changes = orjson.loads(event.get("text") or event.get("bytes") or "")
            hub.change(client, client.view.subscription.changed(changes))
        client.end(1000, "")
    except orjson.JSONDecodeError as error:
        client.end(BAD_FRAME, f"frame: it is not valid JSON ({error})")
    except InputError as error:
        client.end(BAD_FRAME, str(error))
