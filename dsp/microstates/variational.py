"""Variational microstate analysis (Poulsen et al. 2018, 2.1.5).

One map is active in each sample, with a Gaussian amplitude, in white noise. Data are (channels, n), at
average reference.
"""

from collections.abc import Iterator

import numpy as np

from neurochorus.dsp.microstates.kmeans import random_maps

_MAX_ITERATIONS = 300
_TOLERANCE = 1e-6


def variational(
    data: np.ndarray, n_states: int, restarts: int, rng: np.random.Generator, smoothness: float = 0.0
) -> np.ndarray:
    """The maps of the restart with the least free energy.

    ``smoothness`` draws a sample towards the classes of its two neighbours. Leave it at 0 for peaks,
    whose order means nothing.
    """
    data = data / np.sqrt(np.mean(data**2))
    results = [_converge(data, random_maps(data, n_states, rng), smoothness) for _ in range(restarts)]
    return min(results, key=lambda result: result[1])[0]


def _converge(data: np.ndarray, start: np.ndarray, smoothness: float) -> tuple[np.ndarray, float]:
    previous = np.inf
    for maps, energy in iterations(data, start, smoothness):  # noqa: B007
        if abs(previous - energy) < _TOLERANCE * data.size:
            break
        previous = energy
    return maps, energy


def iterations(data: np.ndarray, maps: np.ndarray, smoothness: float) -> Iterator[tuple[np.ndarray, float]]:
    """The maps and the free energy after each round of updates, for data of unit mean square."""
    total = float(np.sum(data**2))
    prior = float(len(data))  # the amplitude's variance, were a unit map to explain the whole sample
    precision = 1.0
    share = np.full((len(maps), data.shape[1]), 1 / len(maps))
    for _ in range(_MAX_ITERATIONS):
        projection, size = maps @ data, np.sum(maps**2, axis=1, keepdims=True)
        variance = 1 / (1 / prior + precision * share * size)
        amplitude = precision * share * projection * variance
        moment = amplitude**2 + variance
        evidence = precision * (amplitude * projection - moment * size / 2)
        share, log_share = _softmax(evidence + smoothness * _neighbours(share) if smoothness else evidence)

        sums, weight = (amplitude * share) @ data.T, np.sum(moment * share, axis=1, keepdims=True)
        maps = np.divide(sums, weight, out=maps.copy(), where=weight > 1e-9)
        residual = max(total - 2 * np.sum(maps * sums) + np.sum(weight * maps**2), 1e-12 * total)
        precision = data.size / residual

        energy = data.size * (1 - np.log(precision)) / 2 + np.sum(share * log_share)
        energy += np.sum(moment / prior - np.log(variance / prior) - 1) / 2
        yield maps, float(energy - smoothness * np.sum(share[:, 1:] * share[:, :-1]))


def _softmax(evidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities over the first axis, and their logarithms."""
    shifted = np.maximum(evidence - evidence.max(axis=0), -100.0)  # subnormal numbers are slow
    odds = np.exp(shifted)
    total = odds.sum(axis=0)
    return odds / total, shifted - np.log(total)


def _neighbours(share: np.ndarray) -> np.ndarray:
    padded = np.pad(share, ((0, 0), (1, 1)))
    return padded[:, :-2] + padded[:, 2:]
