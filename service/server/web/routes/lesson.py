"""Markers, averages around them, and neurofeedback loops."""

import asyncio
import math
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.formatting import printable
from neurochorus.service.engine import Engine
from neurochorus.service.engine.markers import LONGEST_LABEL
from neurochorus.service.feedback.saved import NamedProtocol
from neurochorus.service.feedback.settings import LoopSettings
from neurochorus.service.recording import library
from neurochorus.service.recording.about import Correction, add_correction
from neurochorus.service.server.markers import MAX_LEAD_S, NO_SUCH_MARKER, NewMarker, check_correction
from neurochorus.service.server.web.context import AppContext, engine_result, json_response
from neurochorus.service.server.web.history import SPAN_S
from neurochorus.service.server.web.routes.devices import check_known, naming_field
from neurochorus.service.server.web.routes.recordings import as_http_errors

router = APIRouter(prefix="/api")


@router.post("/markers", status_code=204, tags=["markers"])
async def add_marker(marker: NewMarker, context: AppContext) -> None:
    """Note an event."""
    added = context.markers.add(marker)
    with naming_field("label"):
        await engine_result(added)


@router.patch("/markers", status_code=204, tags=["markers"])
async def correct_marker(correction: Correction, context: AppContext) -> None:
    """Change or remove a marker, on the pages and in its recording, which keeps the original."""
    now = context.engine_thread.t
    check_correction(correction, now - SPAN_S, now + MAX_LEAD_S)

    if (came := await context.ask(lambda engine: engine.correct_marker(**correction.model_dump()))) is None:
        raise HTTPException(404, NO_SUCH_MARKER)

    def keep() -> None:
        for entry in context.recorder.library.entries():
            # By when it came, and not by its time: a marker that was typed is stamped before it is sent.
            if 0 <= came - entry.started <= (math.inf if entry.active else entry.duration_s + 1e-3):
                folder = context.recorder.library.folder(entry.name)
                if library.read_manifest(folder).settings.get("room") == context.config.room:
                    add_correction(folder, correction)
                    library.drop_results(folder)

    with as_http_errors():
        await asyncio.to_thread(keep)


@router.get("/events", tags=["markers"], response_model=dict[str, Any])
async def event_averages(
    context: AppContext,
    pattern: Annotated[str | None, Query(max_length=LONGEST_LABEL)] = None,
    devices: Annotated[str | None, Query(description="Ids, with commas between them.")] = None,
) -> Response:
    """Each person's measures around each kind of marker, or around those that a HED pattern selects."""
    ids = None if devices is None else set(devices.split(","))
    with naming_field("pattern"):
        averages = await context.ask(lambda engine: engine.event_averages.describe(pattern or None, ids))
    return json_response(averages)


@router.get("/feedback", tags=["feedback"])
async def feedback_loops(context: AppContext) -> list[dict[str, Any]]:
    """The loops, and which of them are shams."""
    return await context.ask(lambda engine: engine.feedback.describe())


@router.get("/feedback/logs", tags=["feedback"])
def decision_logs(context: AppContext) -> list[str]:
    """The saved logs that a sham can replay."""
    return context.decision_logs.names()


@router.post("/feedback", tags=["feedback"])
async def start_feedback(loop: LoopSettings, context: AppContext) -> dict[str, Any]:
    """Start a loop, in place of any that the device has."""

    def seated(engine: Engine) -> str | None:
        check_known(engine, "device", [loop.device])
        return next(each.participant for each in engine.devices if each.id == loop.device)

    def start(engine: Engine) -> dict[str, Any]:
        if seated(engine) != participant:
            raise InputError("device: it has just been handed over. Start the loop again.")
        return engine.feedback.start(loop, allotment)

    participant, allotment = await context.ask(seated), None
    if study := loop.study:
        if not participant:
            raise InputError("device: a study allots by participant. Seat one at this headset first.")
        loop = (await asyncio.to_thread(context.studies.get, study)).loop_for(loop)
        allotment = await asyncio.to_thread(context.studies.allot, study, participant)
    with naming_field("sham_log"):
        await asyncio.to_thread(context.decision_logs.preload, loop)
    return await context.act("start_feedback", loop.model_dump(mode="json"), start)


@router.delete("/feedback/{device}", status_code=204, tags=["feedback"])
async def stop_feedback(device: str, context: AppContext) -> None:
    """Stop a device's loop."""

    def stop(engine: Engine) -> None:
        if not engine.feedback.stop(device):
            raise HTTPException(404, f"device: {printable(device, 80)!r} has no feedback loop.")

    await context.act("stop_feedback", {"device": device}, stop)


@router.get("/protocols", tags=["feedback"])
async def protocols(context: AppContext) -> list[dict[str, Any]]:
    """Seated participants' own, the presets and the saved ones. Add a `device` to `settings` for a loop."""
    seated = await context.ask(
        lambda engine: {
            each.participant: each.options.name or each.id for each in engine.devices if each.participant
        }
    )
    return await asyncio.to_thread(lambda: context.belongings.protocols(seated) + context.protocols.all())


@router.post("/protocols", status_code=204, tags=["feedback"])
def save_protocol(protocol: NamedProtocol, context: AppContext) -> None:
    """Save a protocol, in place of any with its name."""
    context.protocols.save(protocol)


@router.delete("/protocols", status_code=204, tags=["feedback"])
def delete_protocol(name: str, context: AppContext) -> None:
    """Delete a saved protocol."""
    if not context.protocols.delete(name):
        raise HTTPException(404, f"name: no protocol is saved as {printable(name, 80)!r}.")
