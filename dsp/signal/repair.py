"""Replace a few bad channels by what their neighbours predict, and apply spatial filters."""

import numpy as np

from neurochorus.dsp.kernel import kernel
from neurochorus.dsp.signal.gate import FAULTS

MOST_REPAIRED = 0.3  # of the channels; with more of them bad, the whole sample is


def smooth_field_precision(n_channels: int, positions: np.ndarray | None) -> np.ndarray:
    """Inverse covariance of a field that is smooth over the scalp; without positions, all are neighbours."""
    if positions is None:
        nearness = np.full((n_channels, n_channels), 0.5)
    else:
        nearness = np.exp(-((positions[:, None] - positions) ** 2).sum(axis=-1) / 1.5)
    return np.linalg.inv(0.5 + nearness + 0.05 * np.eye(n_channels))


@kernel
def _fill(values: np.ndarray, faults: np.ndarray, precision: np.ndarray, n_bad: int) -> None:
    """Set the bad values to their conditional mean, by elimination on a positive definite system."""
    bad = np.empty(n_bad, np.int64)
    row = 0
    for c in range(len(values)):
        if faults[c]:
            bad[row] = c
            row += 1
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
def repair(samples: np.ndarray, faults: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Repair ``samples`` in place; return for each sample the fault that remains, 0 for none."""
    n_channels, n = samples.shape
    remaining = np.zeros(n, np.uint8)
    counts = np.zeros(len(FAULTS), np.int64)
    for i in range(n):
        counts[:] = 0
        for c in range(n_channels):
            counts[faults[c, i]] += 1
        n_bad = n_channels - counts[0]
        if n_bad > MOST_REPAIRED * n_channels:
            commonest = 1
            for fault in range(2, len(FAULTS)):
                if counts[fault] > counts[commonest]:
                    commonest = fault
            remaining[i] = commonest
        elif n_bad:
            _fill(samples[:, i], faults[:, i], precision, n_bad)
    return remaining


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
