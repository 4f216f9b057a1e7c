"""Starting and stopping a recording, and what has been recorded."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import APIRouter, HTTPException
from fastapi.responses import FileResponse

from neurochorus.service.core.settings import Settings
from neurochorus.service.recording import library
from neurochorus.service.recording.about import Description
from neurochorus.service.recording.jobs import Job
from neurochorus.service.recording.library import Conflict, Missing, RecordingInfo
from neurochorus.service.server.child import ChildProcess
from neurochorus.service.server.engine_thread import Unavailable
from neurochorus.service.server.web.context import AppContext, Context

_SAVING_S = 10.0
_POLL_S = 0.05

router = APIRouter(prefix="/api/recordings", tags=["recordings"])


@contextmanager
def as_http_errors() -> Iterator[None]:
    try:
        yield
    except Missing as error:
        raise HTTPException(404, str(error)) from None
    except Conflict as error:
        raise HTTPException(409, str(error)) from None
    except OSError as error:
        raise HTTPException(409, f"Cannot read the recordings: {error.strerror}. Check --data-dir.") from None


async def _wait_until_saved(context: Context, name: str) -> None:
    """A recording that has just stopped needs a moment; one on a failing disk is not waited for."""
    deadline = time.monotonic() + _SAVING_S
    while (recording := context.recorder.unsaved(name)) and time.monotonic() < deadline:
        if recording.writer.saved.is_set() or recording.writer.stuck:
            return
        await asyncio.sleep(_POLL_S)


@router.get("")
def list_recordings(context: AppContext) -> list[RecordingInfo]:
    """Newest first."""
    with as_http_errors():
        return context.recorder.library.entries()


@router.post("", status_code=201)
async def start_recording(description: Description, context: AppContext) -> RecordingInfo:
    """Record from now."""
    with as_http_errors():
        recording = await asyncio.to_thread(context.recorder.prepare, description)
        try:
            await context.ask(lambda _: context.recorder.start(recording))
        except (Conflict, Unavailable):
            if context.recorder.current is not recording:
                await asyncio.to_thread(recording.discard)
            raise
    started = recording.since or time.time()
    return RecordingInfo(recording.folder.name, started, 0.0, 0, True, False, [], **description.model_dump())


@router.post("/stop")
async def stop_recording(context: AppContext) -> RecordingInfo:
    """Answers once the recording is on the disk. If the disk does not take it, `active` stays true."""
    with as_http_errors():
        recording = await context.ask(lambda _: context.recorder.stop())
        await _wait_until_saved(context, recording.folder.name)
        return await asyncio.to_thread(library.describe, recording.folder)


@router.get("/{name}/files/{file}", response_class=FileResponse)
async def download_file(name: str, file: str, context: AppContext) -> FileResponse:
    """One file of a recording that has ended."""
    await _wait_until_saved(context, name)
    with as_http_errors():
        path = await asyncio.to_thread(context.recorder.library.file, name, file)
    return FileResponse(path, media_type="application/octet-stream", filename=file)


class ReportChoice(Settings):
    job: Job | None = None


@router.post("/{name}/report", status_code=204)
async def make_report(name: str, choice: ReportChoice, context: AppContext) -> None:
    """Make `report-JOB.html`, or without a `job` the full `report.html` unless it is there.

    Answers when it is done.
    """
    await _make(context, name, None if choice.job else library.REPORT, job=choice.job)


@router.post("/{name}/tables", status_code=204)
async def make_tables(name: str, context: AppContext) -> None:
    """Make `tables.zip`, the measures as published in CSV, unless it is there. Answers when it is done."""
    await _make(context, name, library.TABLES, tables=True)


async def _make(context: Context, name: str, unless: str | None, **arguments: object) -> None:
    await _wait_until_saved(context, name)
    with as_http_errors():
        await asyncio.to_thread(context.recorder.library.finished, name)
        async with context.reporting:
            folder = await asyncio.to_thread(context.recorder.library.folder, name)
            if unless is None or not await asyncio.to_thread((folder / unless).exists):
                await in_child("report", folder=str(folder), **arguments)


async def in_child(module: str, **arguments: object) -> None:
    """Run a module of ``recording``. Many seconds of pure Python must not share the engine's GIL."""
    child = ChildProcess(module, f"neurochorus.service.recording.{module}", arguments)
    child.start()
    try:
        while not child.ready.is_set():
            if child.failure:
                raise child.failure
            await asyncio.sleep(_POLL_S)
    finally:
        await asyncio.to_thread(child.close)


@router.delete("/{name}", status_code=204)
async def delete_recording(name: str, context: AppContext) -> None:
    """Delete a recording that has ended, with its report."""
    if recording := context.recorder.unsaved(name):
        recording.writer.abandon()
        await asyncio.to_thread(recording.writer.saved.wait, _SAVING_S)
    with as_http_errors():
        await asyncio.to_thread(context.recorder.library.delete, name)
