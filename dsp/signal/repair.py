"""Stand in for a few bad channels, and apply spatial filters."""

import math
from typing import NamedTuple

import numpy as np

from neurochorus.dsp.bundles import Integers, Matrix, Vector
from neurochorus.dsp.kernel import kernel

_CODES = 16  # room for every fault. A cached kernel would not notice a change to the gate's own count
MOST_REPAIRED = 0.3  # of the channels; with more of them bad, the whole sample is


class Repair(NamedTuple):
    """A bad channel becomes what its neighbours predict, plus texture.

    The prediction alone is smoother than a real channel, and would lower LZc and power by a step. The
    texture is what the neighbours could not predict of a typical good channel, a moment ago.
    """

    precision: Matrix  # the inverse covariance of a field that is smooth over the scalp
    texture: Vector
    residual_power: Vector
    n_repaired: Integers  # (1,)


def new_repair(n_channels: int, rate: float, positions: np.ndarray | None) -> Repair:
    if positions is None:
        nearness = np.full((n_channels, n_channels), 0.5)
    else:
        nearness = np.exp(-((positions[:, None] - positions) ** 2).sum(axis=-1) / 1.5)
    precision = np.linalg.inv(0.5 + nearness + 0.05 * np.eye(n_channels))
    return Repair(precision, np.zeros(math.ceil(rate)), np.zeros(n_channels), np.zeros(1, np.int64))


@kernel
def _predict(values: np.ndarray, faults: np.ndarray, bad: np.ndarray, precision: np.ndarray) -> None:
    """Set the bad values to their conditional mean, by elimination on a positive definite system."""
    n_bad = len(bad)
    system = np.zeros((n_bad, n_bad + 1))
    for row in range(n_bad):
        for column in range(n_bad):
            system[row, column] = precision[bad[row], bad[column]]
        for c in range(len(values)):
            if not faults[c]:
                system[row, n_bad] -= precision[bad[row], c] * values[c]
    for pivot in range(n_bad):
        for row in range(n_bad):
            if row != pivot:
                factor = system[row, pivot] / system[pivot, pivot]
                for column in range(pivot, n_bad + 1):
                    system[row, column] -= factor * system[pivot, column]
    for row in range(n_bad):
        values[bad[row]] = system[row, n_bad] / system[row, row]


@kernel
def _typical_residual(
    values: np.ndarray, faults: np.ndarray, n_good: int, precision: np.ndarray, power: np.ndarray, pace: float
) -> float:
    """What the others do not predict of the good channel for which that is, as a rule, of median size."""
    typical = 0.0
    residuals = np.zeros(len(values))
    for c in range(len(values)):
        for other in range(len(values)):
            residuals[c] += precision[c, other] * values[other]
        residuals[c] /= math.sqrt(precision[c, c])
        power[c] += pace * (residuals[c] ** 2 - power[c])
    for c in range(len(values)):
        smaller = 0
        for other in range(len(values)):
            smaller += not faults[other] and power[other] < power[c]
        if not faults[c] and smaller == (n_good - 1) // 2:
            typical = residuals[c]
    return typical


@kernel
def repair(parts: Repair, samples: np.ndarray, faults: np.ndarray, remaining: np.ndarray) -> None:
    """Repair ``samples`` in place. Where that cannot be done, put the commonest fault into ``remaining``."""
    precision, texture, residual_power, n_repaired = parts
    n_channels, count = len(samples), n_repaired[0]
    bad, tally = np.empty(n_channels, np.int64), np.zeros(_CODES, np.int64)
    for i in range(samples.shape[1]):
        n_bad = 0
        for c in range(n_channels):
            if faults[c, i]:
                bad[n_bad] = c
                n_bad += 1
        if n_bad > MOST_REPAIRED * n_channels:
            tally[:] = 0
            for k in range(n_bad):
                tally[faults[bad[k], i]] += 1
            for fault in range(1, _CODES):
                if tally[fault] > tally[remaining[i]]:
                    remaining[i] = fault
        elif n_bad:
            values, pace = samples[:, i], 0.1 / len(texture)
            _predict(values, faults[:, i], bad[:n_bad], precision)
            texture[count % len(texture)] = _typical_residual(
                values, faults[:, i], n_channels - n_bad, precision, residual_power, pace
            )
            for k in range(n_bad):
                earlier = (count - (k + 1) * len(texture) // (n_bad + 1)) % len(texture)
                values[bad[k]] += texture[earlier] / math.sqrt(precision[bad[k], bad[k]])
            count += 1
    n_repaired[0] = count


@kernel
def mix(samples: np.ndarray, times: np.ndarray, matrix: np.ndarray, start: float) -> None:
    """Multiply by ``matrix``, in place, each sample taken from ``start`` on."""
    mixed = np.empty(len(matrix))
    for i in range(len(times)):
        if times[i] >= start:
            for row in range(len(matrix)):
                mixed[row] = 0.0
                for c in range(len(matrix)):
                    mixed[row] += matrix[row, c] * samples[c, i]
            for row in range(len(matrix)):
                samples[row, i] = mixed[row]
