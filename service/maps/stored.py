"""The maps file: one JSON object."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates.maps import MIN_CHANNELS, unit_maps
from neurochorus.service.maps.mapset import MAX_CLASSES, MapSet, Origin
from neurochorus.service.section import Section
from neurochorus.service.stored import StoredFormat

_FORMAT = StoredFormat(
    "neurochorus-microstate-maps",
    1,
    "maps file",
    "Use a file saved from the dashboard or written by `neurochorus microstates`.",
)


class _Document(Section):
    channels: list[Annotated[str, Field(max_length=64)]] = Field(min_length=MIN_CHANNELS, max_length=512)
    maps: dict[Annotated[str, Field(pattern="^[A-Z]$")], list[Annotated[float, Field(strict=True)]]] = Field(
        min_length=2, max_length=MAX_CLASSES
    )
    polarity: StrictBool = False
    origin: Origin | None = None


def to_document(maps: MapSet) -> dict[str, Any]:
    return _FORMAT.document(
        channels=list(maps.channels),
        maps=dict(zip(maps.letters, maps.maps.tolist(), strict=True)),
        polarity=maps.polarity,
        origin=maps.origin.model_dump(mode="json") if maps.origin else None,
    )


def from_document(document: object) -> MapSet:
    stored = _FORMAT.check(document, _Document)
    channels = _electrodes(stored.channels)
    letters = "".join(sorted(stored.maps))
    for letter in letters:
        if len(stored.maps[letter]) != len(channels):
            raise InputError(
                f"maps.{letter} has {len(stored.maps[letter])} values for {len(channels)} channels. "
                f"{_FORMAT.remedy}"
            )
    maps = unit_maps(np.array([stored.maps[letter] for letter in letters]))
    return MapSet(letters, channels, maps, stored.polarity, stored.origin)


def read_maps(path: Path) -> MapSet:
    return _FORMAT.read(path, from_document)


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
