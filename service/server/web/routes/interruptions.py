"""Going on after a restart. A status says what was interrupted."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.validation import validated
from neurochorus.service.feedback.settings import LoopSettings
from neurochorus.service.recording import library
from neurochorus.service.recording.about import Description
from neurochorus.service.server.web.context import AppContext
from neurochorus.service.server.web.routes.lesson import start_feedback
from neurochorus.service.server.web.routes.recordings import start_recording

router = APIRouter(prefix="/api/interrupted", tags=["recordings"])


@router.post("/resume", status_code=204)
async def resume(context: AppContext) -> None:
    """Begin a recording of the same title and use, and each loop anew. What cannot begin yet stays owed."""
    cut, present = await context.ask(lambda engine: (context.interruptions.cut, engine.device_ids))
    if cut.recording:
        description = Description()
        with suppress(library.Missing, OSError):
            before = await asyncio.to_thread(library.describe, context.recorder.library.folder(cut.recording))
            description = Description(
                title=before.title, use=before.use, notes=f"Goes on from {before.name}."
            )
        await start_recording(description, context)
    loops = [validated(LoopSettings, each.settings) for id, each in cut.loops.items() if id in present]
    try:
        for loop in sorted(loops, key=lambda loop: loop.sham):  # a sham needs the loop that it follows
            await start_feedback(loop, context)
    finally:
        await context.ask(lambda _: context.interruptions.save())
    if absent := [id for id in cut.loops if id not in present]:
        raise InputError(f"The headset {', '.join(absent)} is not back yet. Connect it, and go on again.")


@router.delete("", status_code=204)
async def dismiss(context: AppContext) -> None:
    """Leave it at that."""
    await context.ask(lambda _: context.interruptions.dismiss())
