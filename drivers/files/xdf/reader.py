"""XDF: each stream with its raw stamps and its clock offsets, as it was received."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from neurochorus.drivers.events import StreamInfo
from neurochorus.drivers.files.stream import Contents, FileStream, Marker
from neurochorus.drivers.files.timeline import JUMP_S
from neurochorus.drivers.files.xdf.chunks import Index, Track, scan
from neurochorus.drivers.files.xdf.clock import (
    Anchors,
    TrackClock,
    read_notes,
    segments_of,
)
from neurochorus.drivers.files.xdf.relation import UNIX, relate
from neurochorus.drivers.files.xdf.survey import Survey, is_markers, take_survey
from neurochorus.drivers.profiles import Profile, recognise
from neurochorus.dsp.errors import InputError


def read_xdf(path: Path, profiles: Sequence[Profile]) -> Contents:
    index = scan(path)
    tracks = [track for track in index.tracks.values() if not _is_notes(track.info)]
    own = {track.info.type: track for track in index.tracks.values() if _is_notes(track.info)}
    noted = own.get("Arrivals")
    anchors = _anchors(tracks, ours=index.epoch is not None)
    clocks = [TrackClock(path, t, segments_of(_offset_source(t, tracks)), anchors) for t in tracks]
    probes = read_notes(path, own["RoundTrips"]) if "RoundTrips" in own else {}
    for clock in clocks:
        clock.probes = probes.get(clock.track.number)
    surveys = [take_survey(clock, _is_eeg(clock.track.info, profiles)) for clock in clocks]
    notes = [f"{s.info.name!r} has no samples." for s in surveys if s.is_eeg and not s.n_samples]
    surveys = sorted((s for s in surveys if s.n_samples), key=lambda survey: not survey.is_eeg)
    if surveys:
        surveys = relate(surveys, anchors, index.epoch, read_notes(path, noted) if noted else {})
    if not surveys:
        return Contents([], {}, index.warnings)
    leading = [survey for survey in surveys if survey.is_eeg] or surveys
    origin = float(min(survey.first for survey in leading))
    end = float(max(survey.last for survey in leading)) - origin
    streams = [_stream(survey, origin, end) for survey in surveys if not is_markers(survey.info)]
    markers: dict[str, list[Marker]] = {}
    for survey in surveys:
        name = survey.info.name if is_markers(survey.info) else "Markers"
        markers.setdefault(name, []).extend((time - origin, label) for time, label in survey.markers)
        notes += [f"{survey.info.name!r}: {warning}" for warning in survey.warnings]
    return Contents(streams, markers, index.warnings + notes, _started(index, surveys, origin))


def _stream(survey: Survey, origin: float, end: float) -> FileStream:
    first, last = (min(max(time - origin, 0.0), end) for time in (survey.first, survey.last))
    pieces = partial(survey.clock.pieces, origin, end)
    return FileStream(survey.info, survey.n_samples, first, last, pieces, survey.clock.arrivals is not None)


def _anchors(tracks: list[Track], ours: bool) -> Anchors | None:
    if not any(track.offset_times for track in tracks):
        return None
    positions = np.concatenate([track.offset_positions for track in tracks])
    times = np.concatenate([np.add(track.offset_times, track.offset_values) for track in tracks])
    order = np.argsort(positions)
    if ours:  # it holds a stream's offsets back until the first sample
        order = order[times[order] > np.maximum.accumulate(times[order]) - JUMP_S]
    return Anchors(positions[order], times[order])


def _offset_source(track: Track, tracks: list[Track]) -> Track:
    """Streams from one computer share its clock, so one without offsets can borrow them."""
    host = track.info.hostname
    if track.offset_times or host.lower() in ("", "localhost"):
        return track
    return next((other for other in tracks if other.offset_times and other.info.hostname == host), track)


def _is_notes(info: StreamInfo) -> bool:
    return info.type in ("Arrivals", "RoundTrips") and (info.format, len(info.columns)) == ("double64", 2)


def _is_eeg(info: StreamInfo, profiles: Sequence[Profile]) -> bool:
    try:
        return bool(recognise(info, profiles))
    except InputError:
        return False


def _started(index: Index, surveys: list[Survey], origin: float) -> float | None:
    if index.epoch is not None:
        return float(origin + index.epoch)
    for survey in surveys:
        if not survey.clock.segments and UNIX[0] < origin - survey.clock.shift < UNIX[1]:
            return float(origin - survey.clock.shift)
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(index.date).timestamp()
    return None
