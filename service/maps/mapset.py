"""A set of named maps, and what becomes of it on a headset's montage."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import MicrostateFit, default_maps, name_maps, separability
from neurochorus.dsp.microstates.maps import CANONICAL_LETTERS, MIN_CHANNELS, unit_maps
from neurochorus.service.measures.base import Montage
from neurochorus.service.section import Section

MAX_CLASSES = 12
UNNAMED = "microstates need electrode names; name the channels"
_POORLY_SEPARATED = 0.85
_LIKE_CANONICAL = 0.7


class Origin(Section):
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


def obstacle(montage: Montage, maps: MapSet | None) -> str:
    """Why a montage cannot be labelled with ``maps``; empty if it can."""
    try:
        maps_for(montage, maps)
    except InputError as error:
        return str(error)
    return ""


def cautions(maps: MapSet | None, band: tuple[float, float], used: Iterable[Sequence[str]]) -> list[str]:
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


def common_electrodes(montages: Iterable[Montage], remedy: str) -> tuple[str, ...]:
    """The electrodes that all of ``montages`` have, if those are enough to fit maps on."""
    first, *others = montages
    shared = tuple(label for label in first.labels if all(label in other.labels for other in others))
    if len(shared) < MIN_CHANNELS:
        raise InputError(
            f"The headsets have only {len(shared)} electrodes in common ({', '.join(shared) or 'none'}), "
            f"and one set of maps needs {MIN_CHANNELS}. {remedy}"
        )
    return shared


def named_fit(
    fit: MicrostateFit, channels: tuple[str, ...], method: str, band: tuple[float, float], people: int
) -> MapSet:
    letters, maps = name_maps(fit.maps, positions(channels), fit.polarity)
    origin = Origin(
        method=str(method), band=band, gev=round(fit.gev, 4), people=people, peaks=len(fit.labels)
    )
    return MapSet(letters, channels, maps, fit.polarity, origin)
