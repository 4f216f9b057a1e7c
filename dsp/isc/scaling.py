"""Bring everyone to one size before they are compared."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from neurochorus.dsp.kernel import vector_kernel

_CLIP = 4.0
_MOST_LOUDNESS = 2.0  # of a block against its channel's usual size, and of a channel against the rest
_PACE = 0.1


@vector_kernel
def _scale(blocks: np.ndarray, good: np.ndarray, usual: np.ndarray) -> None:
    n_people, n_channels, n = blocks.shape
    keep = np.empty(n, np.float32)
    sizes = np.empty(n_channels)
    for person in range(n_people):
        n_good = 0
        for t in range(n):
            keep[t] = good[person, t]
            n_good += good[person, t]
        log_size = 0.0
        for c in range(n_channels):
            power = np.float32(0)
            for t in range(n):
                power += keep[t] * blocks[person, c, t] ** 2
            size = math.sqrt(power / max(n_good, 1))
            if size > 0 and 4 * n_good >= n:
                ratio = min(max(size / usual[person, c], 0.25), 4.0) if usual[person, c] else 1.0
                usual[person, c] = (usual[person, c] or size) * ratio**_PACE
            sizes[c] = max(usual[person, c] or size, size / _MOST_LOUDNESS)
            log_size += math.log(sizes[c] + 1e-12)
        overall = math.exp(log_size / n_channels)
        for c in range(n_channels):
            gain = np.float32(1 / max(overall, sizes[c] / _MOST_LOUDNESS))
            limit = np.float32(_CLIP * sizes[c] * gain)
            for t in range(n):
                blocks[person, c, t] = keep[t] * min(max(blocks[person, c, t] * gain, -limit), limit)


class RobustScale:
    """Follows each person's usual size from block to block, so that neither gain nor artifacts weigh."""

    def __init__(self) -> None:
        self._people: list[Hashable] = []
        self._usual: np.ndarray = np.zeros((0, 0))

    def apply(self, people: Sequence[Hashable], blocks: np.ndarray, good: np.ndarray) -> None:
        """Scale and clip float32 ``blocks`` (people, channels, samples) in place; zero all but ``good``."""
        if list(people) != self._people:
            known, unknown = dict(zip(self._people, self._usual, strict=True)), np.zeros(blocks.shape[1])
            self._usual = np.array([known.get(person, unknown) for person in people]).reshape(
                blocks.shape[:2]
            )
            self._people = list(people)
        _scale(blocks, good, self._usual)
