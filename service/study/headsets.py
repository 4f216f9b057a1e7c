"""Who is in a recording, and which electrodes everybody has. Nothing here reads a sample."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurochorus.drivers.electrodes import in_fixed_order, positions
from neurochorus.drivers.events import Closed, Event, Opened
from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.measures.base import Montage
from neurochorus.service.study.table import EVERYONE, Entry, folded

_SETTLED_S = 30  # by then the engine has told restarts from twins
_FEWEST_SHARED = 2


@dataclass(frozen=True)
class Headset:
    path: Path
    id: str
    name: str
    channels: tuple[str, ...]
    named: bool
    problem: str | None


def without_measures(settings: EngineSettings) -> EngineSettings:
    """The settings that shape the signal, and no others."""
    shaping = {name: getattr(settings, name) for name in ("streams", "device", "profile", "quality")}
    off = {kind: {"enabled": False} for kind in ("isc", "lzc", "bands", "microstates")}
    return EngineSettings.model_validate(shaping | off)


def headsets_in(recording: Recording, settings: EngineSettings) -> list[Headset]:
    """Shows an engine the streams opening and closing, so that the ids are those that it will give."""
    timeline: list[tuple[float, list[Event]]] = [(recording.duration + _SETTLED_S, [])]
    for stream in recording.headsets:
        timeline.append((stream.first, [Opened(stream.info)]))
        timeline.append((stream.last + 1, [Closed(stream.info.uid, "it has ended")]))
    devices: dict[str, dict[str, Any]] = {}
    with closing(Engine(without_measures(settings))) as engine:
        for now, events in sorted(timeline, key=lambda step: step[0]):
            for message in engine.process(events, now):
                for id_, status in message["devices"].items() if message["kind"] == "status" else ():
                    if id_ not in devices or status["state"] != "lost":
                        devices[id_] = status
    return [
        Headset(
            recording.path, id_, status["name"], tuple(status["channels"]), status["named"], _problem(status)
        )
        for id_, status in devices.items()
    ]


def _problem(status: dict[str, Any]) -> str | None:
    unfit = status["state"] in ("unusable", "excluded") or not status["channels"]
    return status["reason"] or "it has no EEG channels" if unfit else None


def wearers(entry: Entry, headsets: Sequence[Headset]) -> list[tuple[str, Headset]]:
    """The people whom a row means, each with their headset."""
    usable = [headset for headset in headsets if not headset.problem]
    if entry.person == EVERYONE and not entry.device and usable:
        names = [headset.name for headset in usable]
        return [(each.name if names.count(each.name) == 1 else each.id, each) for each in usable]
    wanted = folded(entry.device or entry.person)
    found = [headset for headset in headsets if folded(headset.id) == wanted]
    found = found or [headset for headset in headsets if folded(headset.name) == wanted]
    if not found and not entry.device:
        found = usable or list(headsets[:1])
    if len(found) != 1:
        raise InputError(
            f"{entry.where}: {entry.path.name} has no one headset called {entry.device or entry.person!r}. "
            f"Name one in a column `device`: {', '.join(headset.id for headset in headsets[:40])}."
        )
    if problem := found[0].problem:
        raise InputError(f"{entry.where}: {found[0].id} cannot be measured: {problem.rstrip('.')}.")
    return [(found[0].name if entry.person == EVERYONE else entry.person, found[0])]


def shared_montage(headsets: Sequence[Headset]) -> tuple[Montage, list[str]]:
    """Every measure depends on the electrodes, so all people are measured on the same. Also, warnings."""
    unnamed = next((headset for headset in headsets if not headset.named), None)
    if unnamed:
        if any(headset.channels != unnamed.channels for headset in headsets):
            raise InputError(
                f"{unnamed.path} has no electrode names, so its channels cannot be matched with those of the "
                "other files. Name them with --channels, or in a [[device]] table of --config."
            )
        return Montage(unnamed.channels, None), [
            "The channels have no electrode names, and are taken to be the same sites in every file."
        ]
    worn = [set(headset.channels) for headset in headsets]
    shared = in_fixed_order(list(set.intersection(*worn)))
    left_out = in_fixed_order(list(set.union(*worn) - set(shared)))
    if left_out and len(shared) < _FEWEST_SHARED:
        narrowest = min(headsets, key=lambda headset: len(headset.channels))
        raise InputError(
            f"The files have {len(shared)} electrodes in common; {narrowest.path.name} has only "
            f"{', '.join(narrowest.channels)}. Make one study for each kind of headset."
        )
    warning = (
        f"The montages differ. Everyone is measured on the {len(shared)} electrodes that all have, without "
        f"{', '.join(left_out)}. Headsets also differ in reference and gain: check that no condition goes "
        "with one kind."
    )
    return Montage(shared, positions(shared)), [warning] if left_out else []
