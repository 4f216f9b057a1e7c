"""A person's signal when nothing disturbs it, learnt a second at a time."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from neurochorus.dsp.artifacts.kernels import (
    FAST,
    FAST_RESIDUAL,
    SLOW,
    SLOW_OWN,
    SLOW_RESIDUAL,
    UNMIXING,
    UPPER,
    rank,
)
from neurochorus.dsp.bundles import Matrices, Matrix
from neurochorus.dsp.eyes import eye_maps
from neurochorus.dsp.kernel import kernel, vector_kernel
from neurochorus.dsp.signal import GRID_RATE

_FIRST_S = 5
_MEMORY_S = 60
_LEAST_BASELINE_S = 30
_FREEDOM = (10.0, 24.0)  # independent values in a second of the slow and of the fast band
_STATE = np.dtype([("since", "f8"), ("baseline_s", "f8"), ("seconds", "i8"), ("fixed", "i8")])


class UsualSignal(NamedTuple):
    """``weights`` (3, channels, channels) give the residuals, and ``levels`` their usual power.

    After a baseline the weights are fixed, and the levels can only fall. Otherwise a person who is rewarded
    for beta would be taught, little by little, to clench.
    """

    state: Annotated[np.ndarray, _STATE, 1]
    weights: Matrices
    levels: Matrix
    ceiling: Matrix
    shapes: Matrices  # each band's covariance, with a trace of 1
    sizes: Matrix  # each band's power in each of the last seconds
    eyes: Matrix
    scratch: Matrix


def unknown_signal(n_channels: int, positions: np.ndarray | None) -> UsualSignal:
    eyes = np.zeros((n_channels, n_channels))
    if positions is not None and n_channels >= 8:  # fewer have no dimensions to spare
        maps = eye_maps(positions)[:, 1::3]
        eyes[:] = 0.2 * maps @ maps.T
    (weights, shapes), (levels, ceiling) = np.zeros((2, 3, *eyes.shape)), np.zeros((2, 4, n_channels))
    state = np.array([(math.inf, math.inf, 0, 0)], _STATE)
    sizes, scratch = np.zeros((3, _MEMORY_S)), np.zeros((n_channels, GRID_RATE))
    return UsualSignal(state, weights, levels, ceiling, shapes, sizes, eyes, scratch)


@kernel
def forget(usual: UsualSignal, since: float, baseline_s: float) -> None:
    """The next ``baseline_s`` clean seconds are the baseline begun at ``since``."""
    state = usual.state[0]
    state.since, state.baseline_s = since, max(baseline_s, _LEAST_BASELINE_S)
    state.seconds = state.fixed = 0
    usual.levels.fill(0.0)


@vector_kernel
def learn(usual: UsualSignal, second: np.ndarray) -> None:
    """Take in (samples, bands, channels). Every second weighs the same, so that no loud one decides."""
    state, shapes, (n, n_bands, n_channels) = usual.state[0], usual.shapes, second.shape
    rows, pace = usual.scratch, 1 / min(state.seconds + 1, _MEMORY_S)
    for band in range(n_bands):
        size = 1e-30
        for i in range(n):
            for c in range(n_channels):
                rows[c, i] = second[i, band, c]
                size += rows[c, i] * rows[c, i]
        usual.sizes[band, state.seconds % _MEMORY_S] = size / n
        for c in range(n_channels):
            for other in range(c + 1):
                total = 0.0
                for i in range(n):
                    total += rows[c, i] * rows[other, i]
                shape = (1 - pace) * shapes[band, c, other] + pace * total / size
                shapes[band, c, other] = shapes[band, other, c] = shape
    state.seconds += 1
    if state.seconds >= _FIRST_S and (state.seconds <= 2 * _FIRST_S or state.seconds % 3 == 0):
        _fit(usual)


@kernel
def _invert(matrix: np.ndarray) -> None:
    """In place, by elimination. It needs no pivoting, being positive definite but for its rows' scale."""
    for pivot in range(len(matrix)):
        scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1.0
        for column in range(len(matrix)):
            matrix[pivot, column] *= scale
        for row in range(len(matrix)):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0.0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[pivot, column]


@kernel
def _fit_weights(weights: np.ndarray, shape: np.ndarray, ridge: float, eyes: np.ndarray, slow: bool) -> None:
    for c in range(len(shape)):
        for other in range(len(shape)):  # a person may begin to blink only later
            weights[c, other] = shape[c, other] + ridge * (c == other) + eyes[c, other] * slow
    _invert(weights)
    for c in range(len(shape)):
        own = weights[c, c]
        for other in range(len(shape)):
            weights[c, other] /= own


@kernel
def _upper_median(values: np.ndarray) -> float:
    return rank(values, (len(values) // 2 + 0.5) / len(values))


@kernel
def _fit(usual: UsualSignal) -> None:
    states, weights, levels, ceiling, shapes, sizes, eyes, _ = usual
    state, n_channels = states[0], len(eyes)
    for band in range(len(shapes)):
        recent = sizes[band, : min(state.seconds, _MEMORY_S)]
        size = (rank(recent, 0.5) + _upper_median(recent)) / 2
        for c in range(n_channels if band != FAST else 0):
            levels[SLOW_OWN if band == SLOW else UPPER, c] = shapes[band, c, c] * size
        if band > FAST:
            continue
        scarcity = n_channels / (_FREEDOM[band] * min(len(recent), state.baseline_s))
        if not state.fixed:
            ridge = (0.01 + 0.1 * scarcity) / n_channels
            _fit_weights(weights[band], shapes[band], ridge, eyes, band == SLOW)
        for c in range(n_channels):
            residual = 0.0
            for j in range(n_channels):
                for k in range(n_channels):
                    residual += weights[band, c, j] * shapes[band, j, k] * weights[band, c, k]
            # Weights predict the seconds that they were fitted to better than they will predict new ones.
            levels[SLOW_RESIDUAL if band == SLOW else FAST_RESIDUAL, c] = residual * size * (1 + 4 * scarcity)
    for c in range(n_channels):
        for other in range(n_channels):
            weights[UNMIXING, c, other] = weights[FAST, c, other] ** 2
    _invert(weights[UNMIXING])
    for row in range(len(levels)):
        # A channel that is flat or repaired would otherwise seem to burst when it comes back.
        least = 0.3 * _upper_median(levels[row]) + 1e-12
        for c in range(n_channels):
            level = max(levels[row, c], least)
            ceiling[row, c] = ceiling[row, c] if state.fixed else 1.25 * level
            levels[row, c] = min(level, ceiling[row, c])
    state.fixed = state.seconds >= state.baseline_s
