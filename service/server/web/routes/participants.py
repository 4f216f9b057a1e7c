"""Participants, and who sits at which headset."""

import asyncio
import logging
import uuid

from fastapi import APIRouter
from fastapi.responses import FileResponse
from pydantic import Field
from starlette.background import BackgroundTask

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.settings import Settings
from neurochorus.service.engine import Engine
from neurochorus.service.recording.library import Conflict
from neurochorus.service.recording.participants import Name, Participant
from neurochorus.service.recording.shares import shares_of
from neurochorus.service.server.web.context import AppContext, Context
from neurochorus.service.server.web.routes.devices import check_known
from neurochorus.service.server.web.routes.recordings import as_http_errors, in_child
from neurochorus.service.server.web.subscription import DeviceId

log = logging.getLogger(__name__)

router = APIRouter(prefix="/api", tags=["participants"])


class NewParticipants(Settings):
    names: list[Name] = Field(min_length=1, max_length=256, description="A name or a code for each.")


class NewName(Settings):
    name: Name


class Seats(Settings):
    seats: dict[DeviceId, str | None] = Field(
        max_length=1000, description="By device, a participant's id; null hands the headset to nobody."
    )


@router.get("/participants")
def list_participants(context: AppContext) -> list[Participant]:
    """Oldest first. Status messages say who is seated where."""
    with as_http_errors():
        return context.participants.all()


@router.post("/participants", status_code=201)
def add_participants(new: NewParticipants, context: AppContext) -> list[Participant]:
    """Add one, or a whole class."""
    with as_http_errors():
        return context.participants.add(new.names)


@router.patch("/participants/{id}", status_code=204)
async def rename_participant(id: str, new: NewName, context: AppContext) -> None:
    """Recordings keep the name of their time."""
    with as_http_errors():
        await asyncio.to_thread(context.participants.rename, id, new.name)

    def rename(engine: Engine) -> None:
        for device in engine.devices:
            if device.participant == id:
                engine.seat(device.id, id, new.name)

    await context.act("rename_participant", {"participant": id}, rename)


@router.get("/participants/{id}/export", response_class=FileResponse)
async def export_participant(id: str, context: AppContext) -> FileResponse:
    """A ZIP archive of their own files, and of their signal and values in every recording."""
    with as_http_errors():
        out = await asyncio.to_thread(context.participants.folder, id) / f".{uuid.uuid4().hex}"
        async with context.reporting:
            try:
                await in_child(
                    "personal_export", data=str(context.participants.root.parent), id=id, out=str(out)
                )
            except BaseException:
                out.unlink(missing_ok=True)
                raise
    afterwards = BackgroundTask(out.unlink, missing_ok=True)
    return FileResponse(out, media_type="application/zip", filename=f"{id}.zip", background=afterwards)


@router.delete("/participants/{id}", status_code=204)
async def erase_participant(id: str, context: AppContext) -> None:
    """Erase them from every recording, and delete their files. Answers when it is done."""
    with as_http_errors():
        await asyncio.to_thread(context.participants.get, id)
        seats = await _seats_of(context, id)
        if seats and context.recorder.current:
            raise Conflict("They are being recorded. Stop the recording first.")
        await asyncio.to_thread(shares_of, id, context.recorder.library)
        await asyncio.to_thread(context.participants.begin_erasing, id)
    await _seat(context, dict.fromkeys(seats))
    await asyncio.to_thread(context.belongings.flush)
    await _erase(context, id)


async def finish_erasures(context: Context, ids: list[str]) -> None:
    """Those that a stop or a crash cut short."""
    for id in ids:
        try:
            await _erase(context, id)
        except InputError as error:
            log.error("Cannot finish erasing the participant %s: %s", id, error)


async def _erase(context: Context, id: str) -> None:
    async with context.reporting:
        await in_child("erasure", data=str(context.participants.root.parent), id=id)


@router.patch("/seating", status_code=204)
async def change_seating(new: Seats, context: AppContext) -> None:
    """Hand headsets over. Whoever moves leaves their last headset, and each new wearer starts afresh."""
    seated = [id for id in new.seats.values() if id]
    with as_http_errors():
        people = {id: await asyncio.to_thread(context.participants.get, id) for id in seated}
        for person in people.values():
            if seated.count(person.id) > 1:
                raise InputError(f"seats: {person.name!r} is given two headsets. Choose one.")
            if person.erasing:
                raise Conflict(f"seats: {person.name!r} is being erased.")
    await context.ask(lambda engine: check_known(engine, "seats", new.seats))
    await _seat(context, {device: people[id] if id else None for device, id in new.seats.items()})


async def _seats_of(context: Context, id: str) -> list[str]:
    return await context.ask(lambda engine: [each.id for each in engine.devices if each.participant == id])


async def _seat(context: Context, seats: dict[str, Participant | None]) -> None:
    moving = {person.id for person in seats.values() if person}
    models = {id: await asyncio.to_thread(context.belongings.model_of, id) for id in moving}

    def seat(engine: Engine) -> list[str]:
        handed_over = []
        context.belongings.note_logs()
        for device in engine.devices:
            person = seats.get(device.id)
            stays = person and person.id == device.participant
            if not stays and (device.id in seats or device.participant in moving):
                engine.seat(device.id, *((person.id, person.name) if person else (None, None)))
                context.belongings.bring(device.id, models[person.id] if person else None)
                handed_over.append(device.id)
        return handed_over

    for device in await context.act("change_seating", {}, seat):
        for grant in context.access.held_by("participant", device):
            context.access.revoke(grant)
        context.senders.introduce_again(device)
