"""Headsets and their baselines."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import APIRouter, HTTPException
from pydantic import Field, StrictBool

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.formatting import printable
from neurochorus.service.core.settings import Settings
from neurochorus.service.engine import Engine
from neurochorus.service.engine.settings import LONGEST_NAME
from neurochorus.service.server.web.context import AppContext
from neurochorus.service.server.web.subscription import DeviceId

router = APIRouter(prefix="/api", tags=["devices"])


class DeviceChanges(Settings):
    name: str | None = Field(None, max_length=LONGEST_NAME)
    excluded: StrictBool | None = None
    channels: list[Annotated[str, Field(max_length=200)]] | None = Field(None, max_length=1024)


class Switch(Settings):
    enabled: StrictBool


class NewBaseline(Settings):
    devices: list[DeviceId] | None = Field(
        None, min_length=1, max_length=1000, description="By default, all."
    )
    duration_s: float = Field(60.0, ge=1, le=600, strict=True)


def check_known(engine: Engine, field: str, ids: Iterable[str]) -> None:
    for id in ids:
        if id not in engine.device_ids:
            raise HTTPException(
                404, f"{field}: there is no device {printable(id, 80)!r}; status messages list them."
            )


@contextmanager
def naming_field(field: str) -> Iterator[None]:
    """Make the engine's refusal name the field of the request."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(field) else f"{field}: {error}") from None


@router.patch("/devices/{id}", status_code=204)
async def change_device(id: str, changes: DeviceChanges, context: AppContext) -> None:
    """Rename a headset, leave it out or take it back, or name its channels."""

    def change(engine: Engine) -> None:
        check_known(engine, "id", [id])
        if changes.channels is not None:
            with naming_field("channels"):
                engine.name_channels(id, changes.channels)
        if changes.name is not None:
            with naming_field("name"):
                engine.rename(id, changes.name)
        if changes.excluded is not None:
            engine.exclude(id, changes.excluded)

    await context.act("change_device", {"device": id, **changes.model_dump(exclude_none=True)}, change)


@router.get("/devices/{id}/connectivity")
async def connectivity(id: str, context: AppContext) -> Switch:
    """Whether this person's connectivity is measured."""

    def read(engine: Engine) -> Switch:
        check_known(engine, "id", [id])
        return Switch(enabled=engine.connectivity.is_on(id))

    return await context.ask(read)


@router.put("/devices/{id}/connectivity", status_code=204)
async def switch_connectivity(id: str, switch: Switch, context: AppContext) -> None:
    """Start or stop measuring this person's connectivity."""

    def change(engine: Engine) -> None:
        check_known(engine, "id", [id])
        engine.connectivity.switch(id, switch.enabled)

    await context.act("switch_connectivity", {"device": id, "enabled": switch.enabled}, change)


@router.get("/pair-synchrony")
async def pair_synchrony(context: AppContext) -> Switch:
    """Whether the synchrony between pairs is measured."""
    return await context.ask(lambda engine: Switch(enabled=engine.pair_synchrony.on))


@router.put("/pair-synchrony", status_code=204)
async def switch_pair_synchrony(switch: Switch, context: AppContext) -> None:
    """Start or stop measuring the synchrony between pairs."""

    def change(engine: Engine) -> None:
        engine.pair_synchrony.on = switch.enabled

    await context.act("switch_pair_synchrony", switch.model_dump(), change)


@router.post("/baseline", status_code=204)
async def take_baseline(baseline: NewBaseline, context: AppContext) -> None:
    """Measure, from now, the level that later values are compared with."""

    def take(engine: Engine) -> None:
        check_known(engine, "devices", baseline.devices or ())
        engine.take_baseline(baseline.devices, baseline.duration_s)

    await context.act("take_baseline", baseline.model_dump(), take)
