"""A person's own model: calibrating, saving and loading it."""

from collections.abc import Callable
from typing import Any, Literal

from fastapi import APIRouter, Response
from pydantic import StrictBool

from neurochorus.service.core.settings import Settings
from neurochorus.service.engine import Engine
from neurochorus.service.server.web.context import AppContext, Context
from neurochorus.service.server.web.routes.devices import check_known
from neurochorus.service.server.web.routes.models import download

router = APIRouter(prefix="/api/devices/{id}", tags=["calibration"])


class NewCalibration(Settings):
    guided: StrictBool = True


class Stretch(Settings):
    phase: Literal["easy", "hard", "pause"]


async def _act(
    context: Context, action: str, id: str, details: dict[str, Any], command: Callable[[Engine], None]
) -> None:
    def checked(engine: Engine) -> None:
        check_known(engine, "id", [id])
        command(engine)

    await context.act(action, {"device": id, **details}, checked)


@router.post("/calibration", status_code=204)
async def start_calibration(id: str, new: NewCalibration, context: AppContext) -> None:
    """Begin a calibration, in place of any model that the person has. The status tells how it goes."""
    await _act(
        context, "start_calibration", id, new.model_dump(), lambda engine: engine.calibrate(id, new.guided)
    )


@router.patch("/calibration", status_code=204)
async def mark_stretch(id: str, stretch: Stretch, context: AppContext) -> None:
    """Say that what follows is easy, hard or neither."""
    await _act(
        context, "mark_stretch", id, stretch.model_dump(), lambda engine: engine.state.mark(id, stretch.phase)
    )


@router.post("/calibration/finish", status_code=204)
async def finish_calibration(id: str, context: AppContext) -> None:
    """Fit and check a model on the blocks so far."""
    await _act(context, "finish_calibration", id, {}, lambda engine: engine.state.finish(id))


@router.delete("/calibration", status_code=204)
async def forget_model(id: str, context: AppContext) -> None:
    """Stop the calibration, or drop the person's model."""
    await _act(context, "forget_model", id, {}, lambda engine: engine.state.forget(id))


@router.get("/model/file", response_model=dict[str, Any])
async def save_model(id: str, context: AppContext) -> Response:
    """The person's own model, as a file."""
    return download("model", await context.ask(lambda engine: engine.state.export(id)))


@router.put("/model/file", status_code=204)
async def load_model(id: str, file: dict[str, Any], context: AppContext) -> None:
    """Use a saved model for this person."""
    await _act(context, "load_model", id, {"file": file}, lambda engine: engine.state.load(id, file))
