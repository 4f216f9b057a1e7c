"""The model file: one JSON object of numbers and names, with nothing in it that runs."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.errors import InputError
from neurochorus.service import maps as map_files
from neurochorus.service.section import Section
from neurochorus.service.stored import StoredFormat
from neurochorus.service.study.classifier.features import Features, Group
from neurochorus.service.study.classifier.model import Machine, Model

_FORMAT = StoredFormat(
    "neurochorus-state-model", 1, "model", "Use the model.json that `neurochorus train` writes.", megabytes=20
)

_Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
_Positive = Annotated[float, Field(strict=True, ge=1e-12, le=1e12)]


class _Machine(Section):
    mean: list[_Number]
    scale: list[_Positive]
    c: _Positive
    gamma: _Positive
    vectors: list[list[_Number]] = Field(min_length=1)
    weights: list[_Number]
    intercept: _Number
    slope: _Number
    offset: _Number


class _Document(Section):
    conditions: tuple[str, str]
    channels: list[Annotated[str, Field(max_length=64)]] = Field(min_length=1, max_length=512)
    groups: list[Group] = Field(min_length=1)
    features: list[str]
    maps: dict[str, Any] | None
    machine: _Machine
    scores: dict[str, float | None] = Field(default_factory=dict)  # for whoever reads the file


def to_document(model: Model, scores: dict[str, float | None]) -> dict[str, Any]:
    return _FORMAT.document(
        conditions=list(model.conditions),
        scores=scores,
        channels=list(model.features.channels),
        groups=list(model.features.groups),
        features=model.features.names(model.maps),
        maps=map_files.to_document(model.maps) if model.maps else None,
        machine={name: np.asarray(value).tolist() for name, value in vars(model.machine).items()},
    )


def from_document(document: object) -> Model:
    stored = _FORMAT.check(document, _Document)
    channels = tuple(stored.channels)
    if any(electrode(label) != label or channels.count(label) > 1 for label in channels):
        raise InputError(f"Its channels are not distinct 10-05 electrodes. {_FORMAT.remedy}")
    features = Features(channels, stored.groups)
    maps = map_files.from_document(stored.maps) if stored.maps else None
    machine, names = stored.machine, features.names(maps)
    if (
        stored.features != names
        or (maps.channels if maps else None) != (channels if "microstates" in stored.groups else None)
        or {len(row) for row in (machine.mean, machine.scale, *machine.vectors)} != {len(names)}
        or len(machine.weights) != len(machine.vectors)
    ):
        raise InputError(
            f"Its features, maps and support vectors do not agree with each other. {_FORMAT.remedy}"
        )
    parts: dict[str, Any] = {name: np.array(x) if isinstance(x, list) else x for name, x in machine}
    return Model(stored.conditions, features, maps, Machine(**parts))


def read_model(path: Path) -> Model:
    return _FORMAT.read(path, from_document)
