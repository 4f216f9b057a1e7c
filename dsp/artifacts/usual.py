"""A person's signal when nothing disturbs it, learnt a second at a time."""

import math
import statistics
from collections import deque

import numpy as np

from neurochorus.dsp.artifacts.kernels import FAST, SLOW, UNMIXING
from neurochorus.dsp.eyes import eye_maps

_FIRST_S = 5
_MEMORY_S = 60
_LEAST_BASELINE_S = 30
_FREEDOM = np.array([10.0, 24.0])  # independent values in a second of the slow and of the fast band


class UsualSignal:
    """``weights`` (3, channels, channels) give the residuals, and ``levels`` their usual power.

    After a baseline the weights stay, and the levels can only fall. Otherwise a person who is rewarded for
    beta would be taught, little by little, to clench.
    """

    def __init__(self, n_channels: int, positions: np.ndarray | None) -> None:
        self._eyes = np.zeros((n_channels, n_channels))
        if positions is not None and n_channels >= 8:  # fewer have no dimensions to spare
            maps = eye_maps(positions)[:, 1::3]
            self._eyes = 0.2 * maps @ maps.T
        self.weights = np.zeros((3, n_channels, n_channels))
        self.levels = np.zeros((4, n_channels))
        self.restart(math.inf, math.inf)

    def restart(self, since: float, baseline_s: float) -> None:
        """Forget everything. The next ``baseline_s`` clean seconds are the baseline begun at ``since``."""
        self.since, self._baseline_s = since, max(baseline_s, _LEAST_BASELINE_S)
        self.levels[:] = 0
        self._ceiling = np.full(self.levels.shape, np.inf)
        self._shapes = np.zeros((3, *self._eyes.shape))
        self._sizes: deque[list[float]] = deque(maxlen=_MEMORY_S)
        self._seconds = 0

    def learn(self, second: np.ndarray) -> None:
        """Take in (samples, bands, channels). Every second weighs the same, so that no loud one decides."""
        covariances = second.transpose(1, 2, 0) @ second.transpose(1, 0, 2)
        sizes = covariances.trace(axis1=1, axis2=2) + 1e-30
        self._seconds += 1
        self._shapes += (covariances / sizes[:, None, None] - self._shapes) / min(self._seconds, _MEMORY_S)
        self._sizes.append((sizes / len(second)).tolist())
        if self._seconds >= _FIRST_S and (self._seconds <= 2 * _FIRST_S or self._seconds % 3 == 0):
            self._fit()

    def _fit(self) -> None:
        n_channels, shapes = len(self._eyes), self._shapes
        sizes = np.array([statistics.median(band) for band in zip(*self._sizes, strict=True)])
        scarcity = n_channels / (_FREEDOM * min(self._seconds, self._baseline_s, _MEMORY_S))
        learning = np.isinf(self._ceiling[0, 0])
        if learning:
            ridged = shapes[:2] + (0.01 + 0.1 * scarcity)[:, None, None] * np.eye(n_channels) / n_channels
            ridged[SLOW] += self._eyes  # a person may begin to blink only later
            precision = np.linalg.inv(ridged)
            self.weights[:2] = precision / precision.diagonal(axis1=1, axis2=2)[:, :, None]
            self.weights[UNMIXING] = np.linalg.inv(self.weights[FAST] ** 2)
        # Weights predict the seconds that they were fitted to better than they will predict new ones.
        residuals = ((self.weights[:2] @ shapes[:2]) * self.weights[:2]).sum(axis=2)
        residuals *= (sizes[:2] * (1 + 4 * scarcity))[:, None]
        own = shapes.diagonal(axis1=1, axis2=2) * sizes[:, None]
        levels = np.array([residuals[SLOW], own[SLOW], residuals[FAST], own[2]])
        # A channel that is flat or repaired would otherwise seem to burst when it comes back.
        levels = np.maximum(levels, 0.3 * np.sort(levels)[:, n_channels // 2, None] + 1e-12)
        if learning and self._seconds >= self._baseline_s:
            self._ceiling = 1.25 * levels
        np.minimum(levels, self._ceiling, out=self.levels)
