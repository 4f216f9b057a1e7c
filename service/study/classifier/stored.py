"""The model file: one JSON object of numbers and names, with nothing in it that runs."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.errors import InputError
from neurochorus.service import maps as map_files
from neurochorus.service.section import Section
from neurochorus.service.study.classifier.features import Features, Group
from neurochorus.service.study.classifier.model import Machine, Model
from neurochorus.service.validation import explain

FORMAT = "neurochorus-state-model"
VERSION = 1
_MAX_BYTES = 20_000_000
_REMEDY = "Use the model.json that `neurochorus train` writes."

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
    format: str
    version: int
    conditions: tuple[str, str]
    channels: list[Annotated[str, Field(max_length=64)]] = Field(min_length=1, max_length=512)
    groups: list[Group] = Field(min_length=1)
    features: list[str]
    maps: dict[str, Any] | None
    machine: _Machine
    scores: dict[str, float | None] = Field(default_factory=dict)  # for whoever reads the file


def to_document(model: Model, scores: dict[str, float | None]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "conditions": list(model.conditions),
        "scores": scores,
        "channels": list(model.features.channels),
        "groups": list(model.features.groups),
        "features": model.features.names(model.maps),
        "maps": map_files.to_document(model.maps) if model.maps else None,
        "machine": {name: np.asarray(value).tolist() for name, value in vars(model.machine).items()},
    }


def from_document(document: object) -> Model:
    _check_format(document)
    try:
        stored = _Document.model_validate(document)
    except ValidationError as error:
        raise InputError(f"It is damaged at {explain(error.errors())[0]}. {_REMEDY}") from None
    channels = tuple(stored.channels)
    if any(electrode(label) != label or channels.count(label) > 1 for label in channels):
        raise InputError(f"Its channels are not distinct 10-05 electrodes. {_REMEDY}")
    features = Features(channels, stored.groups)
    maps = map_files.from_document(stored.maps) if stored.maps else None
    machine, names = stored.machine, features.names(maps)
    if (
        stored.features != names
        or (maps.channels if maps else None) != (channels if "microstates" in stored.groups else None)
        or {len(row) for row in (machine.mean, machine.scale, *machine.vectors)} != {len(names)}
        or len(machine.weights) != len(machine.vectors)
    ):
        raise InputError(f"Its features, maps and support vectors do not agree with each other. {_REMEDY}")
    parts: dict[str, Any] = {name: np.array(x) if isinstance(x, list) else x for name, x in machine}
    return Model(stored.conditions, features, maps, Machine(**parts))


def read_model(path: Path) -> Model:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise InputError(f"It is larger than 20 MB, which no model is. {_REMEDY}")
        return from_document(json.loads(content))
    except OSError as error:
        remedy = _REMEDY if path.is_dir() else "Check the path."
        raise InputError(f"Cannot read the model {str(path)!r}: {error.strerror}. {remedy}") from None
    except InputError as error:
        raise InputError(f"Cannot use the model {str(path)!r}. {error}") from None
    except (ValueError, RecursionError):
        raise InputError(f"Cannot use the model {str(path)!r}. It is not JSON. {_REMEDY}") from None


def _check_format(document: object) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"Its format is not {FORMAT!r}. {_REMEDY}")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"It has no valid version. {_REMEDY}")
    if version > VERSION:
        raise InputError(
            f"It has version {version}, and this neurochorus reads up to {VERSION}. Upgrade neurochorus."
        )
