"""The maps file: one JSON object."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool, ValidationError

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates.maps import MIN_CHANNELS, unit_maps
from neurochorus.service.maps.mapset import MAX_CLASSES, MapSet, Origin
from neurochorus.service.section import Section

FORMAT = "neurochorus-microstate-maps"
VERSION = 1
_MAX_BYTES = 1_000_000
_REMEDY = "Use a file saved from the dashboard or written by `neurochorus microstates`."


class _Document(Section):
    format: str
    version: int
    channels: list[Annotated[str, Field(max_length=64)]] = Field(min_length=MIN_CHANNELS, max_length=512)
    maps: dict[Annotated[str, Field(pattern="^[A-Z]$")], list[Annotated[float, Field(strict=True)]]] = Field(
        min_length=2, max_length=MAX_CLASSES
    )
    polarity: StrictBool = False
    origin: Origin | None = None


def to_document(maps: MapSet) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "channels": list(maps.channels),
        "maps": dict(zip(maps.letters, maps.maps.tolist(), strict=True)),
        "polarity": maps.polarity,
        "origin": maps.origin.model_dump(mode="json") if maps.origin else None,
    }


def from_document(document: object) -> MapSet:
    _check_format(document)
    try:
        stored = _Document.model_validate(document)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(str(part) for part in problem["loc"])
        raise InputError(f"The maps file is damaged at {place[:80]!r}: {problem['msg']}. {_REMEDY}") from None
    channels = _electrodes(stored.channels)
    letters = "".join(sorted(stored.maps))
    for letter in letters:
        if len(stored.maps[letter]) != len(channels):
            raise InputError(
                f"maps.{letter} has {len(stored.maps[letter])} values for {len(channels)} channels. {_REMEDY}"
            )
    maps = unit_maps(np.array([stored.maps[letter] for letter in letters]))
    return MapSet(letters, channels, maps, stored.polarity, stored.origin)


def read_maps(path: Path) -> MapSet:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise InputError(f"It is larger than 1 MB, which no maps file is. {_REMEDY}")
        return from_document(json.loads(content))
    except OSError as error:
        raise InputError(
            f"Cannot read the maps file {str(path)!r}: {error.strerror}. Check the path."
        ) from None
    except InputError as error:
        raise InputError(f"Cannot use {str(path)!r}. {error}") from None
    except (ValueError, RecursionError):
        raise InputError(f"Cannot use {str(path)!r}. It is not JSON. {_REMEDY}") from None


def _check_format(document: object) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"This is not a maps file: its format is not {FORMAT!r}. {_REMEDY}")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"The maps file has no valid version. {_REMEDY}")
    if version > VERSION:
        raise InputError(
            f"The maps file has version {version}, and this neurochorus reads up to {VERSION}. "
            "Upgrade neurochorus."
        )


def _electrodes(labels: list[str]) -> tuple[str, ...]:
    found: list[str] = []
    for label in labels:
        name = electrode(label)
        if name is None:
            raise InputError(f"channels: {label!r} is not a scalp electrode. Use 10-05 names, such as Fz.")
        if name in found:
            raise InputError(f"channels: {name} appears twice. Give each electrode once.")
        found.append(name)
    return tuple(found)
