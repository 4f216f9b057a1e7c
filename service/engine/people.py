"""What the engine remembers of people across a restart of the service, as a JSON document."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from neurochorus.drivers.events import StreamInfo
from neurochorus.dsp.eyes import EyeFilter
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.engine.device import Device
from neurochorus.service.engine.settings import DeviceOptions, EngineSettings
from neurochorus.service.measures.headset import Baseline, Wearer
from neurochorus.service.measures.registry import quantities

PEOPLE_FORMAT = StoredFormat("neurochorus-people", 2, "file of names and baselines", megabytes=50)
BASELINE_LIFE_S = 4 * 3600  # by then the headset may be on another head
SEAT_LIFE_S = 12 * 3600  # the next day's class must not pass for today's


class _Baseline(Settings):
    taken: float
    channels: tuple[str, ...]
    levels: dict[str, float]
    eye_filter: list[list[float]] | None


class _SavedDevice(Settings):
    id: str
    uid: str
    stream: str
    source_id: str
    host: str
    chosen: DeviceOptions
    baseline: _Baseline | None
    participant: str | None = None
    handed_over: float | None = None


class _Document(Settings):
    measured_with: dict[str, Any]
    people: list[_SavedDevice]


def _measured_with(settings: EngineSettings) -> dict[str, Any]:
    """The settings that a baseline's levels depend on."""
    measures = {each.kind for each in quantities().values() if each.change_unit}
    return settings.model_dump(mode="json", include=measures, exclude_defaults=True)


def remember(devices: Iterable[Device], settings: EngineSettings) -> dict[str, Any]:
    """Devices of which anything is known, and others of the same stream name, to tell them apart."""
    people = [
        {"id": device.id, "uid": device.info.uid, "stream": device.info.name}
        | {"source_id": device.info.source_id, "host": device.info.hostname}
        | {
            "chosen": device.chosen.model_dump(mode="json", exclude_none=True),
            "baseline": _saved(device.wearer),
            "participant": device.participant,
            "handed_over": device.handed_over,
        }
        for device in devices
        if device.returnable
    ]
    known = {
        person["stream"] for person in people if any(map(person.get, ("chosen", "baseline", "handed_over")))
    }
    people = [person for person in people if person["stream"] in known]
    return PEOPLE_FORMAT.document(measured_with=_measured_with(settings), people=people)


def _saved(wearer: Wearer) -> dict[str, Any] | None:
    if wearer.baseline.state != "set":
        return None
    eye_filter = (
        wearer.eye_filter.matrix.tolist() if wearer.eye_filter and wearer.eye_filter_in_signal else None
    )
    levels = dict(wearer.baseline.levels)
    return {
        "taken": wearer.baseline.taken,
        "channels": list(wearer.channels),
        "levels": levels,
        "eye_filter": eye_filter,
    }


def recall(document: object, settings: EngineSettings, t: float) -> list[Device]:
    """Devices that wait, unlisted, for their streams. Raises ``ValueError`` for a damaged document."""
    saved = PEOPLE_FORMAT.check(document, _Document)
    comparable = saved.measured_with == _measured_with(settings)
    devices = []
    for person in saved.people:
        info = StreamInfo(
            person.uid, person.stream, 0.0, (), source_id=person.source_id, hostname=person.host
        )
        device = Device(person.id, info, person.chosen, closed="it has not been seen yet", listed=False)
        device.participant, device.handed_over = person.participant, person.handed_over
        if person.participant and abs(t - (person.handed_over or 0)) > SEAT_LIFE_S:
            device.participant, device.handed_over = None, t
            device.chosen = person.chosen.model_copy(update={"name": None})
        elif (baseline := person.baseline) and comparable and abs(t - baseline.taken) < BASELINE_LIFE_S:
            device.wearer = _wearer(baseline, settings)
        devices.append(device)
    return devices


def _wearer(saved: _Baseline, settings: EngineSettings) -> Wearer:
    wearer = Wearer(saved.channels, Baseline(saved.levels, saved.taken))
    if saved.eye_filter is None:
        return wearer
    if settings.eyes.remove != "all":
        return Wearer()
    matrix = np.array(saved.eye_filter).reshape(len(saved.channels), len(saved.channels))
    wearer.eye_filter = EyeFilter(matrix, round(len(matrix) - np.trace(matrix)))
    wearer.eye_filter_in_signal = True
    return wearer
