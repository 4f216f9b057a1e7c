"""What ISC needs of a headset, copied so that it can be scored on another thread."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from neurochorus.dsp.eyes import EyeFilter
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.montage import Montage
from neurochorus.service.measures.headset import Headset


class Snapshot(NamedTuple):
    id: str
    montage: Montage
    timing_problem: str | None
    uncertainty_ms: float
    eye_filter: EyeFilter | None
    eye_filter_start: float
    end: int  # in seconds
    samples: np.ndarray  # (channels, n)
    faults: np.ndarray  # (n,)

    @classmethod
    def of(cls, headset: Headset, end: int, seconds: int) -> Self:
        samples, faults = headset.signal.grid.read((end - seconds) * GRID_RATE, end * GRID_RATE)
        about = headset.id, headset.montage, headset.timing_problem, headset.uncertainty_ms
        eyes = headset.wearer.eye_filter, headset.wearer.eye_filter_start
        return cls(*about, *eyes, end, samples.copy(), faults.copy())

    def second(self, t: int, without_eyes: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The samples and faults of the second that ends at ``t``."""
        stop = len(self.faults) - (self.end - t) * GRID_RATE
        samples = self.samples[:, stop - GRID_RATE : stop]
        if without_eyes and self.eye_filter and t > self.eye_filter_start:
            samples = self.eye_filter.matrix @ samples
        return samples, self.faults[stop - GRID_RATE : stop]


@lru_cache(maxsize=256)
def picks_in(montage: Montage, channels: tuple[str, ...]) -> slice | list[int] | None:
    """Where ``channels`` are in ``montage``; None if it lacks one."""
    if montage.labels == channels:
        return slice(None)
    return None if montage.lacking(channels) else montage.picks(channels)
