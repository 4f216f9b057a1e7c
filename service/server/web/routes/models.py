"""What is fitted: microstate maps and ISC filters."""

from typing import Any

from fastapi import APIRouter, Response
from pydantic import Field, StrictBool

from neurochorus.service.core.settings import Settings
from neurochorus.service.engine import Engine
from neurochorus.service.server.web.context import AppContext, json_response

router = APIRouter(prefix="/api")


class NewFit(Settings):
    n_states: int = Field(4, ge=2, le=12, strict=True)
    duration_s: float = Field(60.0, ge=10, le=600, strict=True)


class Freeze(Settings):
    frozen: StrictBool


def download(name: str, content: dict[str, Any]) -> Response:
    response = json_response(content)
    response.headers["Content-Disposition"] = f'attachment; filename="{name}.json"'
    return response


@router.get("/maps", tags=["microstates"], response_model=dict[str, Any])
async def maps(context: AppContext) -> Response:
    """The maps in use, and the progress of a fit."""
    return json_response(await context.ask(lambda engine: engine.microstates.describe()))


@router.post("/maps/fit", status_code=202, tags=["microstates"], response_model=dict[str, Any])
async def fit_maps(fit: NewFit, context: AppContext) -> Response:
    """Collect data from now, then fit maps in the background."""

    def begin(engine: Engine) -> dict[str, Any]:
        engine.microstates.fit(fit.n_states, fit.duration_s)
        return engine.microstates.describe()

    return json_response(await context.act("fit_maps", fit.model_dump(), begin), 202)


@router.delete("/maps", status_code=204, tags=["microstates"])
async def default_maps(context: AppContext) -> None:
    """Go back to the default maps, and cancel any fit."""
    await context.act("default_maps", {}, lambda engine: engine.microstates.use_default())


@router.get("/maps/file", tags=["microstates"], response_model=dict[str, Any])
async def save_maps(context: AppContext) -> Response:
    """The maps in use, as a file."""
    return download("maps", await context.ask(lambda engine: engine.microstates.export()))


@router.put("/maps/file", status_code=204, tags=["microstates"])
async def load_maps(file: dict[str, Any], context: AppContext) -> None:
    """Use the maps of a saved file."""
    await context.act("load_maps", {"file": file}, lambda engine: engine.microstates.load(file))


@router.get("/filters/file", tags=["isc"], response_model=dict[str, Any])
async def save_filters(context: AppContext) -> Response:
    """The CorrCA filters in use, as a file."""
    return download("filters", await context.ask(lambda engine: engine.isc.export()))


@router.put("/filters/file", status_code=204, tags=["isc"])
async def load_filters(file: dict[str, Any], context: AppContext) -> None:
    """Use the filters of a saved file."""
    await context.act("load_filters", {"file": file}, lambda engine: engine.isc.load(file))


@router.post("/filters/freeze", status_code=204, tags=["isc"])
async def freeze_filters(freeze: Freeze, context: AppContext) -> None:
    """Stop the filters from adapting, or let them again."""
    await context.act("freeze_filters", freeze.model_dump(), lambda engine: engine.isc.freeze(freeze.frozen))
