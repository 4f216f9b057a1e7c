"""What the service is, and how it is."""

from functools import cache
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from neurochorus.drivers import electrodes
from neurochorus.service.core.stored import RELEASE
from neurochorus.service.measures.registry import make_measures
from neurochorus.service.measures.schema import describe_measure, json_schema
from neurochorus.service.outputs.rooms import RoomsReport
from neurochorus.service.server.web.access import Role
from neurochorus.service.server.web.context import Here

router = APIRouter(tags=["about"])


class Session(BaseModel):
    role: Role
    device: str | None
    room: str
    version: str
    tokens: bool
    ready: bool
    use: str | None


@router.head("/healthz", include_in_schema=False)
@router.get(
    "/healthz", openapi_extra={"security": []}, responses={503: {"description": "Starting, or stuck"}}
)
async def health(here: Here) -> JSONResponse:
    """200 once the kernels are compiled and streams are being looked for."""
    status = "stuck" if here.engine_thread.stuck else "ok" if here.is_ready() else "starting"
    return JSONResponse({"status": status}, 200 if status == "ok" else 503)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(here: Here) -> PlainTextResponse:
    """For Prometheus."""
    return PlainTextResponse(here.metrics.page(), media_type=CONTENT_TYPE_LATEST)


@router.get("/api/session")
async def session(request: Request, here: Here) -> Session:
    """Who the caller is."""
    grant = request.state.grant
    return Session(
        role=grant.role,
        device=grant.device,
        room=here.config.room,
        version=RELEASE,
        tokens=here.access.needed,
        ready=here.is_ready(),
        use=here.use,
    )


@router.get("/api/electrodes")
@cache
def electrode_positions() -> dict[str, list[float]]:
    """Each 10-05 electrode as a unit vector on the axes nose, left, up."""
    names = electrodes.names()
    return dict(zip(names, electrodes.positions(names).round(4).tolist(), strict=True))


@router.get("/api/measures")
async def measures(here: Here) -> list[dict[str, Any]]:
    """Each measure's name, wording and quantities, plug-ins included."""
    return [describe_measure(measure) for measure in make_measures(here.config).values()]


@router.get("/api/schema")
def message_schema() -> dict[str, Any]:
    """The JSON Schema of the messages."""
    return json_schema()


@router.get("/api/rooms")
async def rooms(here: Here) -> RoomsReport:
    """Every room on the MQTT broker."""
    return here.rooms.report()
