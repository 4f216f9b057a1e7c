"""The direct routes. These handlers may wait for a process or the disk, so they run on threads."""

from typing import Any

from fastapi import APIRouter, HTTPException

from neurochorus.drivers.routes.boards import PLAYBACK, boards, serial_ports
from neurochorus.dsp.errors import InputError
from neurochorus.service.server.sources import AddedSource
from neurochorus.service.server.web.context import AppContext

router = APIRouter(prefix="/api/sources", tags=["sources"])


@router.get("")
def list_sources(context: AppContext) -> list[dict[str, Any]]:
    """Each source with its settings and state."""
    return context.sources.describe()


@router.post("", status_code=201)
def add_source(source: AddedSource, context: AppContext) -> dict[str, Any]:
    """Start a source. It returns after a restart."""
    return context.sources.add(source)


@router.delete("/{id}", status_code=204)
def remove_source(id: str, context: AppContext) -> None:
    """Stop a source that was added, and forget it."""
    if not context.sources.remove(id):
        raise HTTPException(404, "id: there is no such source; GET /api/sources lists them.")


@router.get("/boards")
def list_boards() -> dict[str, Any]:
    """The boards that can be added, and this computer's serial ports."""
    try:
        problem, found = None, boards()
    except InputError as error:
        problem, found = str(error), ()
    entries = [{"name": b.name, "title": b.title, "needs": b.needs} for b in found if b.name != PLAYBACK]
    return {"problem": problem, "boards": entries, "serial_ports": serial_ports()}
