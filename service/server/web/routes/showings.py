"""The film player's clock and log, and what a showing gave."""

import asyncio
import tempfile
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from neurochorus.service.recording import showings
from neurochorus.service.recording.film_response import FilmResponse, all_showings, read_film_response
from neurochorus.service.recording.library import Conflict
from neurochorus.service.recording.showings import Header, Shown
from neurochorus.service.server.web.context import AppContext, Context, json_response
from neurochorus.service.server.web.routes.recordings import as_http_errors, in_child

router = APIRouter(prefix="/api", tags=["films"])


@router.get("/clock")
async def clock(context: AppContext) -> dict[str, float]:
    """The time `t` at this instant, on the messages' axis."""
    return {"t": context.engine_thread.clock()}


@router.get("/showings")
def list_showings(context: AppContext) -> list[dict[str, Any]]:
    """Those of all recordings, newest first."""
    with as_http_errors():
        return list(all_showings(context.recorder.library))


def _being_recorded(context: Context, name: str) -> Path:
    if not (recording := context.recorder.current) or recording.folder.name != name:
        raise Conflict("The recording has ended, and a film is logged only in the one that runs.")
    return recording.folder


@router.post("/recordings/{name}/showings", status_code=201)
def begin_showing(name: str, header: Header, context: AppContext) -> dict[str, int]:
    """Begin a showing in the recording that runs."""
    with as_http_errors():
        return {"number": showings.begin(_being_recorded(context, name), header)}


@router.post("/recordings/{name}/showings/{number}", status_code=204)
def extend_showing(name: str, number: int, shown: Shown, context: AppContext) -> None:
    """Tell what has been shown since the last call."""
    with as_http_errors():
        showings.extend(_being_recorded(context, name), number, shown)


@router.get("/recordings/{name}/showings/{number}", response_model=dict[str, Any])
def film_response(
    name: str,
    number: int,
    context: AppContext,
    beside: Annotated[
        str | None, Query(pattern=r"^[^/]+/[0-9]{1,3}$", description="NAME/NUMBER of another showing.")
    ] = None,
) -> Response:
    """ISC for each second of the film, and the most and least shared moments."""

    def read(name: str, number: int) -> FilmResponse:
        return read_film_response(context.recorder.library.folder(name), number)

    with as_http_errors():
        described = (response := read(name, number)).describe()
        if beside:
            other = read(beside.split("/")[0], int(beside.split("/")[1]))
            described["beside"] = {"isc": other.shared.isc.tolist(), "finding": response.comparison(other)}
    return json_response(described)


@router.get("/recordings/{name}/showings/{number}/audience", response_class=Response)
async def film_audience(name: str, number: int, context: AppContext) -> Response:
    """The showing as a file for `--audience`. It is made anew, and not kept."""
    with as_http_errors():
        async with context.reporting:
            folder = await asyncio.to_thread(context.recorder.library.finished, name)
            await asyncio.to_thread(showings.read_header, folder, number)
            with tempfile.TemporaryDirectory(dir=folder, prefix=".audience-") as scratch:
                out = Path(scratch) / "audience.npz"
                await in_child("film_audience", folder=str(folder), number=number, out=str(out))
                return Response(
                    await asyncio.to_thread(out.read_bytes), media_type="application/octet-stream"
                )
