"""The service's description, health and metrics."""

from functools import cache
from typing import Any

import orjson
from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from neurochorus.drivers import electrodes
from neurochorus.service.core.stored import RELEASE
from neurochorus.service.measures.registry import make_measures
from neurochorus.service.measures.schema import describe_measure, json_schema
from neurochorus.service.outputs.rooms import RoomsReport
from neurochorus.service.server.doctor import findings_of
from neurochorus.service.server.doctor_rows import likely_causes, listening, rows_of
from neurochorus.service.server.web.access import Role
from neurochorus.service.server.web.context import AppContext

router = APIRouter(tags=["about"])


class Session(BaseModel):
    role: Role
    device: str | None
    room: str
    version: str
    tokens: bool
    ready: bool
    use: str | None
    compiled: float | None


@router.head("/healthz", include_in_schema=False)
@router.get(
    "/healthz", openapi_extra={"security": []}, responses={503: {"description": "Starting, or stuck"}}
)
async def health(context: AppContext) -> JSONResponse:
    """200 once the kernels are compiled and streams are being looked for."""
    status = "stuck" if context.engine_thread.stuck else "ok" if context.is_ready() else "starting"
    return JSONResponse({"status": status}, 200 if status == "ok" else 503)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(context: AppContext) -> PlainTextResponse:
    """For Prometheus."""
    return PlainTextResponse(context.metrics.page(), media_type=CONTENT_TYPE_LATEST)


@router.get("/api/session")
async def session(request: Request, context: AppContext) -> Session:
    """Who the caller is."""
    grant = request.state.grant
    return Session(
        role=grant.role,
        device=grant.device,
        room=context.config.room,
        version=RELEASE,
        tokens=context.access.needed,
        ready=context.is_ready(),
        use=context.use,
        compiled=context.engine_thread.compilation.progress,
    )


@router.get("/api/doctor")
async def doctor(context: AppContext) -> dict[str, Any]:
    """What `neurochorus doctor` would print, from the streams that the service has."""
    latest, thread = context.hub.history.status, context.engine_thread
    status = orjson.loads(latest.payload) if latest else {"devices": {}}
    found = await context.ask(lambda engine: findings_of(engine, status, thread.now))
    streams = [
        {"name": each.info.name, "verdict": each.verdict, "rows": list(rows_of(each))} for each in found
    ]
    return {"listening": listening(), "streams": streams, "causes": list(likely_causes())}


@router.get("/api/electrodes")
@cache
def electrode_positions() -> dict[str, list[float]]:
    """Each 10-05 electrode as a unit vector on the axes nose, left, up."""
    names = electrodes.names()
    return dict(zip(names, electrodes.positions(names).round(4).tolist(), strict=True))


@router.get("/api/measures")
async def measures(context: AppContext) -> list[dict[str, Any]]:
    """Each measure's name, wording and quantities, plug-ins included."""
    return [describe_measure(measure) for measure in make_measures(context.config).values()]


@router.get("/api/schema")
def message_schema() -> dict[str, Any]:
    """The JSON Schema of the messages."""
    return json_schema()


@router.get("/api/rooms")
async def rooms(context: AppContext) -> RoomsReport:
    """Every room on the MQTT broker."""
    return context.rooms.report()
