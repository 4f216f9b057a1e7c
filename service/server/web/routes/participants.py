"""Participants, and who sits at which headset."""

import asyncio

from fastapi import APIRouter
from pydantic import Field

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.settings import Settings
from neurochorus.service.engine import Engine
from neurochorus.service.recording.library import Conflict
from neurochorus.service.recording.participants import Name, Participant
from neurochorus.service.server.web.context import AppContext, Context
from neurochorus.service.server.web.routes.devices import check_known
from neurochorus.service.server.web.routes.recordings import as_http_errors
from neurochorus.service.server.web.subscription import DeviceId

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
