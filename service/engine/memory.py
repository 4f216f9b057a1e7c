"""What the engine remembers of people across a restart of the service, as a JSON document."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from neurochorus.drivers.events import StreamInfo
from neurochorus.dsp.eyes import EyeFilter
from neurochorus.service.engine.device import Device
from neurochorus.service.engine.settings import DeviceOptions, EngineSettings
from neurochorus.service.measures.base import Traits
from neurochorus.service.measures.baseline import Baseline
from neurochorus.service.section import Section

FORMAT, VERSION = "neurochorus-people", 1
BASELINE_LIFE_S = 4 * 3600  # by then the headset may be on another head


class _Baseline(Section):
    taken: float
    channels: tuple[str, ...]
    levels: dict[str, float]
    eye_filter: list[list[float]] | None


class _Person(Section):
    id: str
    uid: str
    stream: str
    source_id: str
    host: str
    chosen: DeviceOptions
    baseline: _Baseline | None


class _Document(Section):
    format: Literal["neurochorus-people"]
    version: Literal[1]
    measured_with: dict[str, Any]
    people: list[_Person]


def _measured_with(settings: EngineSettings) -> dict[str, Any]:
    """The settings that a baseline's levels depend on."""
    return settings.model_dump(mode="json", include={"lzc", "bands"}, exclude_defaults=True)


def remember(devices: Iterable[Device], settings: EngineSettings) -> dict[str, Any]:
    """Those with a name, a choice or a baseline, and their namesakes, from whom they must be told apart."""
    people = [
        {"id": device.id, "uid": device.info.uid, "stream": device.info.name}
        | {"source_id": device.info.source_id, "host": device.info.hostname}
        | {
            "chosen": device.chosen.model_dump(mode="json", exclude_none=True),
            "baseline": _saved(device.traits),
        }
        for device in devices
        if device.returnable
    ]
    known = {person["stream"] for person in people if person["chosen"] or person["baseline"]}
    people = [person for person in people if person["stream"] in known]
    return {"format": FORMAT, "version": VERSION, "measured_with": _measured_with(settings), "people": people}


def _saved(traits: Traits) -> dict[str, Any] | None:
    if traits.baseline.state != "set":
        return None
    eye_filter = (
        traits.eye_filter.matrix.tolist() if traits.eye_filter and traits.eye_filter_in_signal else None
    )
    levels = dict(traits.baseline.levels)
    return {
        "taken": traits.baseline.taken,
        "channels": list(traits.channels),
        "levels": levels,
        "eye_filter": eye_filter,
    }


def recall(document: object, settings: EngineSettings, t: float) -> list[Device]:
    """Devices that wait, unlisted, for their streams. Raises ``ValueError`` for a damaged document."""
    saved = _Document.model_validate(document)
    comparable = saved.measured_with == _measured_with(settings)
    devices = []
    for person in saved.people:
        info = StreamInfo(
            person.uid, person.stream, 0.0, (), source_id=person.source_id, hostname=person.host
        )
        device = Device(person.id, info, person.chosen, closed="it has not been seen yet", listed=False)
        if (baseline := person.baseline) and comparable and abs(t - baseline.taken) < BASELINE_LIFE_S:
            device.traits = _traits(baseline, settings)
        devices.append(device)
    return devices


def _traits(saved: _Baseline, settings: EngineSettings) -> Traits:
    traits = Traits(saved.channels, Baseline(saved.levels, saved.taken))
    if saved.eye_filter is None:
        return traits
    if settings.eyes.remove != "all":
        return Traits()
    matrix = np.array(saved.eye_filter).reshape(len(saved.channels), len(saved.channels))
    traits.eye_filter = EyeFilter(matrix, round(len(matrix) - np.trace(matrix)))
    traits.eye_filter_in_signal = True
    return traits
