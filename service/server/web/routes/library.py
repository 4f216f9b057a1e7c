"""Describing a recording, and reading it from a page."""

import math
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import Field

from neurochorus.dsp.errors import InputError
from neurochorus.service.engine.markers import LONGEST_LABEL
from neurochorus.service.outputs.batch import encode
from neurochorus.service.outputs.views import of_devices
from neurochorus.service.recording import library
from neurochorus.service.recording.about import About, Correction, Description, add_correction, change_about
from neurochorus.service.recording.averages import recorded_averages
from neurochorus.service.recording.library import Conflict, Missing, RecordingInfo
from neurochorus.service.server.markers import MAX_AGE_S, MAX_LEAD_S, NO_SUCH_MARKER, check_correction
from neurochorus.service.server.web.context import AppContext, json_response
from neurochorus.service.server.web.routes.devices import naming_field
from neurochorus.service.server.web.routes.recordings import as_http_errors

MOST_BYTES = 50_000_000

router = APIRouter(prefix="/api/recordings/{name}", tags=["recordings"])

Listed = Annotated[str | None, Query(description="With commas between them. By default, all.")]
Time = Annotated[float | None, Query(allow_inf_nan=False, description="Unix time.")]


class Changes(Description):
    participants: dict[str, str | None] = Field(
        default_factory=dict, description="By wearer, who somebody was who had not been seated."
    )


def _set_of(listed: str | None) -> set[str] | None:
    return None if listed is None else set(listed.split(","))


@router.get("")
def describe_recording(name: str, context: AppContext) -> RecordingInfo:
    """Its entry in the list."""
    with as_http_errors():
        return library.describe(context.recorder.library.folder(name))


@router.patch("", status_code=204)
def change_recording(name: str, changes: Changes, context: AppContext) -> None:
    """Change what is given, and leave the rest."""

    def changed(about: About) -> dict[str, object]:
        named = {id: who for id, who in (about.participants | changes.participants).items() if who}
        return changes.model_dump(exclude_unset=True) | {"participants": named}

    with as_http_errors():
        folder = context.recorder.library.folder(name)
        unseated = {w.id for w in library.read_wearers(folder) if not (w.seated or w.erased)}
        for wearer, participant in changes.participants.items():
            if wearer not in unseated:
                raise InputError(f"participants: {name} has no unseated wearer {wearer[:80]!r}.")
            if participant and context.participants.get(participant).erasing:
                raise Conflict("participants: one of them is being erased.")
        change_about(folder, changed)
        library.drop_results(folder)


@router.patch("/markers", status_code=204)
def correct_recorded_marker(name: str, correction: Correction, context: AppContext) -> None:
    """Change or remove a marker of a recording. Its files keep the original."""
    with as_http_errors():
        folder = context.recorder.library.folder(name)
        markers = library.read_measures(folder, ["marker"])
        if not any((each["t"], each["label"]) == (correction.of.t, correction.of.label) for each in markers):
            raise Missing(NO_SUCH_MARKER)
        entry = library.describe(folder)
        check_correction(correction, entry.started - MAX_AGE_S, entry.started + entry.duration_s + MAX_LEAD_S)
        add_correction(folder, correction)
        library.drop_results(folder)


@router.get("/messages", response_model=list[dict[str, Any]])
def recorded_messages(
    name: str,
    context: AppContext,
    kinds: Listed = None,
    devices: Listed = None,
    start: Time = None,
    end: Time = None,
    every: Annotated[float, Query(ge=0, le=3600, description="Seconds between two of a kind.")] = 0.0,
) -> Response:
    """In the order of their publication, by wearer, and with the markers as corrected."""
    span = (-math.inf if start is None else start, math.inf if end is None else end)
    ids, parts, size = _set_of(devices), [], 0
    with as_http_errors():
        folder = context.recorder.library.folder(name)
        for message in library.read_measures(folder, _set_of(kinds) or (), span, every and max(every, 1e-3)):
            if not (kept := message if ids is None else of_devices(message, ids)):
                continue
            parts.append(encode(kept))
            if (size := size + len(parts[-1])) > MOST_BYTES:
                raise InputError(
                    f"These messages are over {MOST_BYTES // 10**6} MB. Ask for fewer kinds or devices, a "
                    "shorter time, or a greater every."
                )
    return Response(b"[" + b",".join(parts) + b"]", media_type="application/json")


@router.get("/events", response_model=dict[str, Any])
def recorded_event_averages(
    name: str,
    context: AppContext,
    pattern: Annotated[str | None, Query(max_length=LONGEST_LABEL)] = None,
    devices: Listed = None,
) -> Response:
    """As `/api/events`, for a recording."""
    with as_http_errors():
        averages = recorded_averages(context.recorder.library.folder(name))
    with naming_field("pattern"):
        return json_response(averages.describe(pattern or None, _set_of(devices)))
