"""The one way from files to results: open the recordings, line them up, and play them through an engine."""

import heapq
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path
from typing import Any, Literal

import numpy as np

from neurochorus.drivers.events import Closed, Event, Opened
from neurochorus.drivers.files import Recording, from_raw, read
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.hed import is_marker
from neurochorus.service.core.messages import Entry, Message
from neurochorus.service.core.montage import Montage
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.engine.device import layout_of
from neurochorus.service.engine.roster import MOST_DEVICES
from neurochorus.service.engine.settings import checked_settings
from neurochorus.service.engine.stream import rate_problem
from neurochorus.service.measures.registry import registered
from neurochorus.service.offline.signals import SignalStore

Alignment = Literal["start", "marker", "clock"]
Progress = Callable[[float, float], None]  # seconds done, and in all

_CHUNK_S = 1.0
_MOST_PROBLEMS = 12
_SETTLED_S = 30  # by then the engine has told restarts from twins


@dataclass(frozen=True)
class RecordedHeadset:
    path: Path
    id: str
    name: str
    montage: Montage
    problem: str | None


def refuse(problems: Iterable[str]) -> None:
    """Raise all problems at once, if there are any, so that one round of mending is enough."""
    found = list(dict.fromkeys(problems))
    more = [f"And {len(found) - _MOST_PROBLEMS} more."] if len(found) > _MOST_PROBLEMS else []
    if found:
        raise InputError("\n".join(found[:_MOST_PROBLEMS] + more))


def open_recordings(
    inputs: Any,
    settings: EngineSettings,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
) -> list[Recording]:
    """Open paths and MNE ``Raw`` objects, and name every one that cannot serve, before any long work."""
    many = hasattr(inputs, "__iter__") and not isinstance(inputs, str | np.ndarray)
    if not (inputs := list(inputs) if many else [inputs]):
        raise InputError("There is nothing to analyze. Give one file or more.")
    recordings, problems = [], []
    for number, source in enumerate(inputs, 1):
        try:
            recordings.append(_open(source, number, settings, rate, channels))
            _require_headset(recordings[-1], settings)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))
    if len(recordings) > MOST_DEVICES:
        raise InputError(
            f"{len(recordings)} files are more than the limit of {MOST_DEVICES}. Analyze them in groups."
        )
    return recordings


def _open(
    source: Any, number: int, settings: EngineSettings, rate: float | None, channels: Sequence[str] | None
) -> Recording:
    if isinstance(source, str | os.PathLike):
        return read(Path(source), rate, channels, profiles=settings.profile)
    if (
        not hasattr(source, "get_data")
        or not hasattr(source, "annotations")
        or not hasattr(source, "filenames")
    ):
        raise InputError(f"Input {number} is a {type(source).__name__}. Give a path or an MNE Raw object.")
    file = next(iter(source.filenames), None)
    return from_raw(source, Path(file).stem if file else f"raw-{number}", channels, profiles=settings.profile)


def _require_headset(recording: Recording, settings: EngineSettings) -> None:
    problem = "it holds no EEG stream"
    for stream in recording.headsets:
        info, options = stream.info, settings.options_for(stream.info, stream.info.device_id)
        try:
            layout_of(info, options, settings)
        except InputError as error:
            problem = str(error)
            continue
        rate = options.rate or info.rate
        if not (problem := settings.streams.refusal(info) or (rate and rate_problem(rate)) or ""):
            return
    raise InputError(f"{recording.path}: {problem.rstrip('.')}.")


def without_measures(settings: EngineSettings) -> EngineSettings:
    """The settings that shape the signal, and no others."""
    shaping = {
        name: getattr(settings, name)
        for name in ("streams", "device", "profile", "quality", "eyes", "artifacts")
    }
    off = {
        name: {"enabled": False}
        for name, each in registered().items()
        if "enabled" in each.settings_model.model_fields
    }
    return checked_settings(shaping | off)


def headsets_in(recording: Recording, settings: EngineSettings) -> list[RecordedHeadset]:
    """Shows an engine the streams opening and closing, so that the ids are those that it will give."""
    timeline: list[tuple[float, list[Event]]] = [(recording.duration + _SETTLED_S, [])]
    for stream in recording.headsets:
        timeline.append((stream.first, [Opened(stream.info)]))
        timeline.append((stream.last + 1, [Closed(stream.info.uid, "it has ended")]))
    timeline.sort(key=lambda step: step[0])
    with closing(Engine(without_measures(settings))) as engine:
        devices = last_statuses(engine.process(events, now) for now, events in timeline)
    return [
        RecordedHeadset(
            recording.path, id_, each["name"], Montage.of(each["channels"], each["named"]), _problem(each)
        )
        for id_, each in devices.items()
    ]


def last_statuses(passes: Iterable[list[Message]]) -> dict[str, Entry]:
    """Each device's status before it was lost."""
    devices: dict[str, Entry] = {}
    for message in chain.from_iterable(passes):
        for id_, status in message["devices"].items() if message["kind"] == "status" else ():
            if id_ not in devices or status["state"] != "lost":
                devices[id_] = status
    return devices


def _problem(status: dict[str, Any]) -> str | None:
    unfit = status["state"] in ("unusable", "excluded") or not status["channels"]
    return status["reason"] or "it has no EEG channels" if unfit else None


def offered_markers(recordings: Iterable[Recording]) -> str:
    """For an error message."""
    labels = Counter(label[:80] for recording in recordings for _, label in recording.markers)
    return (
        f"The files' markers are: {', '.join(repr(label) for label, _ in labels.most_common(12)) or 'none'}."
    )


def line_up(
    recordings: Sequence[Recording], align: Alignment = "start", marker: str | None = None
) -> list[float]:
    """When each recording starts, in seconds from the start of the analysis."""
    if align not in ("start", "marker", "clock"):
        raise InputError(f"--align is {align!r}. Choose start, marker or clock.")
    if marker is not None and align == "clock":
        raise InputError("--marker and --align clock contradict each other. Give one of them.")
    if align == "marker" or marker is not None:
        times = [_marker_time(recording, marker) for recording in recordings]
        return [max(times) - time for time in times]
    # The windows of a live run end on whole tenths of Unix time; its recording gets the same ones.
    recorded_live = (
        len(recordings) == 1 and recordings[0].path.suffix.lower() == ".xdf" and recordings[0].started
    )
    return _by_clock(recordings) if align == "clock" or recorded_live else [0.0] * len(recordings)


def _marker_time(recording: Recording, marker: str | None) -> float:
    if marker is None:
        raise InputError("--align marker needs --marker LABEL: the marker that all files share.")
    for time, label in recording.markers:
        if is_marker(label, marker):
            return time
    labels = list(dict.fromkeys(label for _, label in recording.markers))
    has = f"Choose from {', '.join(map(repr, labels[:10]))}" if labels else "It has none: use --align start"
    raise InputError(f"{recording.path} has no marker {marker!r}. {has}.")


def _by_clock(recordings: Sequence[Recording]) -> list[float]:
    started = []
    for recording in recordings:
        if recording.started is None:
            raise InputError(f"{recording.path} does not tell when it began. Use --marker, or --align start.")
        started.append(recording.started)
    starts = [time - math.floor(min(started)) for time in started]
    reached = min(starts)
    for start, recording in sorted(zip(starts, recordings, strict=True), key=lambda pair: pair[0]):
        if start > reached:
            raise InputError(
                f"By its clock, {recording.path} began {start - reached:.0f} s after the others ended. "
                "They were not recorded together: use --marker, or --align start."
            )
        reached = max(reached, start + recording.duration)
    return starts


def play(
    recordings: Sequence[Recording],
    engine: Engine,
    starts: Sequence[float] | None = None,
    progress: Progress | None = None,
) -> Iterator[list[Message]]:
    """The engine's messages, about a second at a time, as fast as it goes."""
    starts = starts or [0.0] * len(recordings)
    end = max(start + recording.duration for start, recording in zip(starts, recordings, strict=True))
    steps = heapq.merge(
        *(recording.events(start, _CHUNK_S) for start, recording in zip(starts, recordings, strict=True)),
        key=lambda step: step[0],
    )
    now = 0.0
    for now, together in groupby(steps, key=lambda step: math.ceil(step[0] - 1e-9)):
        yield _up_to(end, engine.process([event for _, events in together for event in events], now))
        if progress:
            progress(min(now, end), end)
    # Windows that wait for a file which has ended are let go.
    yield _up_to(end, engine.process([], now + engine.settings.isc.deadline_s + 1))


def store_signals(
    recordings: Sequence[Recording],
    settings: EngineSettings,
    stores: Iterable[SignalStore],
    progress: Progress | None,
) -> dict[str, Entry]:
    """Play the recordings into ``stores``, and measure nothing. Returns each device's last status."""
    with closing(Engine(without_measures(settings))) as engine:
        for store in stores:
            engine.add_stage(store)
        return last_statuses(play(recordings, engine, progress=progress))


def _up_to(end: float, messages: list[Message]) -> list[Message]:
    return [message for message in messages if message["t"] <= end + 1e-3 or message["kind"] == "marker"]
