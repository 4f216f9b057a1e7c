"""Which electrodes a headset has, and where they are."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from neurochorus.drivers import electrodes

Region = Literal["frontal", "posterior"]

_REGION_EDGE = 0.5  # along the nose axis: between the FC and F rows, and between the CP and P rows


@dataclass(frozen=True)
class Montage:
    """Channels in the fixed order. Equal for everyone who wears the same sites, so it can key a cache."""

    labels: tuple[str, ...]
    positions: np.ndarray | None = field(compare=False)  # (channels, 3); None if the channels are unnamed

    @classmethod
    def of(cls, labels: Sequence[str], named: bool = True) -> "Montage":
        if not named:
            return cls(tuple(labels), None)
        ordered = electrodes.in_fixed_order(labels)
        return cls(ordered, electrodes.positions(ordered))

    def picks(self, labels: Iterable[str]) -> list[int]:
        return [self.labels.index(label) for label in labels]

    def lacking(self, labels: Iterable[str]) -> list[str]:
        return [label for label in labels if label not in self.labels]

    def region(self, region: Region) -> np.ndarray:
        """Indices of the F row and all before it, or the P row and all behind it; none if unnamed."""
        if self.positions is None:
            return np.zeros(0, np.int64)
        nose = self.positions[:, 0]
        return np.flatnonzero(nose > _REGION_EDGE if region == "frontal" else nose < -_REGION_EDGE)


def mostly_repaired(repaired: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """For each row of (windows, channels), whether over half of ``picks`` are predicted from other sites."""
    return 2 * repaired[:, picks].sum(axis=1) > len(picks)


def are_distinct_electrodes(labels: Sequence[str]) -> bool:
    return len({electrodes.electrode(label) for label in labels} - {None}) == len(labels)
