"""Microstate maps with their electrodes: which ones a headset gets, and their file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool

from neurochorus.drivers.electrodes import electrode, positions
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import default_maps, separability
from neurochorus.dsp.microstates.maps import CANONICAL_LETTERS, MIN_CHANNELS, unit_maps
from neurochorus.service.core.montage import Montage
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat

MAX_CLASSES = 12
UNNAMED = "microstates need electrode names; name the channels"
_POORLY_SEPARATED = 0.85
_LIKE_CANONICAL = 0.7
_FORMAT = StoredFormat(
    "neurochorus-microstate-maps",
    1,
    "maps file",
    "Use a file saved from the dashboard or written by `neurochorus microstates`.",
)


class Origin(Settings):
    """How maps were fitted."""

    method: str = Field(max_length=40)
    band: tuple[float, float]
    gev: float = Field(ge=0, le=1)
    people: int = Field(ge=1, le=10**9)
    peaks: int = Field(ge=1, le=10**9)


@dataclass(frozen=True, eq=False)
class MapSet:
    letters: str
    channels: tuple[str, ...]
    maps: np.ndarray  # (letters, channels), at average reference and unit length
    polarity: bool = False
    origin: Origin | None = None

    def describe(self) -> dict[str, Any]:
        """The maps, how well they can be told apart, and how like the canonical ones they are."""
        canonical = dict(zip(CANONICAL_LETTERS, default_maps(positions(self.channels)), strict=True))
        by_letter = dict(zip(self.letters, self.maps, strict=True))
        return {
            "channels": list(self.channels),
            "maps": {letter: values.round(4).tolist() for letter, values in by_letter.items()},
            "separability": self._separability(),
            "canonical": {
                letter: round(abs(float(values @ canonical[letter])), 3)
                for letter, values in by_letter.items()
                if letter in canonical
            },
        }

    def _separability(self) -> dict[str, Any]:
        closest = separability(self.maps, self.polarity)
        first, second = (self.letters[state] for state in closest.pair)
        note = (
            f"{first} and {second} correlate {closest.correlation:.2f} on these {len(self.channels)} "
            "electrodes, so noise often decides between them. Read the two together."
        )
        return {
            "pair": first + second,
            "correlation": round(closest.correlation, 3),
            "note": note if closest.correlation > _POORLY_SEPARATED else None,
        }


def maps_for(montage: Montage, chosen: MapSet | None) -> MapSet:
    """The maps to label a montage with: ``chosen`` on the electrodes that both have, or the default ones.

    Nothing is interpolated. The InputError for a montage that cannot serve is short enough for a message.
    """
    if montage.positions is None:
        raise InputError(UNNAMED)
    if len(montage.labels) < MIN_CHANNELS:
        raise InputError(f"microstates need {MIN_CHANNELS} channels; this headset has {len(montage.labels)}")
    if chosen is None:
        return MapSet(CANONICAL_LETTERS, montage.labels, default_maps(montage.positions))
    shared = tuple(label for label in montage.labels if label in chosen.channels)
    if len(shared) < MIN_CHANNELS:
        raise InputError(
            f"the maps have {len(shared)} of this headset's electrodes and {MIN_CHANNELS} are needed; "
            "fit new maps or use the default ones"
        )
    columns = [chosen.channels.index(label) for label in shared]
    return replace(chosen, channels=shared, maps=unit_maps(chosen.maps[:, columns]))


def why_unlabelled(montage: Montage, maps: MapSet | None) -> str:
    """Why a montage cannot be labelled with ``maps``; empty if it can."""
    try:
        maps_for(montage, maps)
    except InputError as error:
        return str(error)
    return ""


def map_cautions(maps: MapSet | None, band: tuple[float, float], used: Iterable[Sequence[str]]) -> list[str]:
    """What a reader should know of labels made with ``maps`` in ``band``, on the ``used`` montages."""
    notes = []
    if len({tuple(channels) for channels in used}) > 1:
        notes.append("Headsets are labelled on different electrodes: compare only those with the same.")
    if maps and maps.origin and maps.origin.band != band:
        low, high = maps.origin.band
        notes.append(f"These maps were fitted at {low:g}-{high:g} Hz, which is not the band in use.")
    for letter, likeness in maps.describe()["canonical"].items() if maps else ():
        if likeness < _LIKE_CANONICAL:
            notes.append(
                f"Map {letter} correlates only {likeness:.2f} with the canonical {letter}, "
                "so findings about that class may not apply to it."
            )
    return notes


class _Document(Settings):
    channels: list[Annotated[str, Field(max_length=64)]] = Field(min_length=MIN_CHANNELS, max_length=512)
    maps: dict[Annotated[str, Field(pattern="^[A-Z]$")], list[Annotated[float, Field(strict=True)]]] = Field(
        min_length=2, max_length=MAX_CLASSES
    )
    polarity: StrictBool = False
    origin: Origin | None = None


def maps_to_document(maps: MapSet) -> dict[str, Any]:
    return _FORMAT.document(
        channels=list(maps.channels),
        maps=dict(zip(maps.letters, maps.maps.tolist(), strict=True)),
        polarity=maps.polarity,
        origin=maps.origin.model_dump(mode="json") if maps.origin else None,
    )


def maps_from_document(document: object) -> MapSet:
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
    return _FORMAT.read(path, maps_from_document)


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
