"""Atomise-and-agglomerate hierarchical clustering (Murray et al. 2008; Poulsen et al. 2018, 2.1.3).

Data are (channels, n), at average reference, with no sample all zero. Both methods are deterministic.
"""

from collections.abc import Callable

import numpy as np

# From the members' activations and lengths, what a cluster is worth. The worst is dissolved first.
Worth = Callable[[np.ndarray, np.ndarray], float]


def aahc(data: np.ndarray, n_states: int) -> np.ndarray:
    """Dissolve the cluster that explains the least variance, until ``n_states`` are left."""
    singles = [[sample] for sample in range(data.shape[1])]
    return agglomerate(data, singles, n_states, lambda activations, _: float(activations @ activations))


def taahc(data: np.ndarray, n_states: int) -> np.ndarray:
    """Dissolve the cluster with the least summed correlation, starting from the most correlated pairs."""
    n = data.shape[1]
    clusters = closest_pairs(data) if n >= 2 * n_states else [[sample] for sample in range(n)]
    return agglomerate(
        data, clusters, n_states, lambda activations, lengths: float(np.sum(np.abs(activations) / lengths))
    )


def agglomerate(data: np.ndarray, clusters: list[list[int]], n_states: int, worth_of: Worth) -> np.ndarray:
    """The maps (n_states, channels) that are left of ``clusters``, which are lists of sample numbers."""
    samples = np.ascontiguousarray(data.T)
    lengths = np.linalg.norm(samples, axis=1)
    maps = np.empty((len(clusters), len(data)))
    worth = np.empty(len(clusters))

    def refit(cluster: int) -> None:
        members = samples[clusters[cluster]]
        maps[cluster] = _principal_axis(members)
        worth[cluster] = worth_of(members @ maps[cluster], lengths[clusters[cluster]])

    for cluster in range(len(clusters)):
        refit(cluster)
    for last in range(len(clusters) - 1, n_states - 1, -1):
        worst = int(worth[: last + 1].argmin())
        orphans = clusters[worst]
        clusters[worst], maps[worst], worth[worst] = clusters[last], maps[last], worth[last]
        homes = np.abs(samples[orphans] @ maps[:last].T).argmax(axis=1).tolist()
        for orphan, home in zip(orphans, homes, strict=True):
            clusters[home].append(orphan)
        for home in set(homes):
            refit(home)
    return maps[:n_states]


def _principal_axis(members: np.ndarray) -> np.ndarray:
    """The unit map that explains most of ``members`` (n, channels), from the smaller of two products."""
    if len(members) >= members.shape[1]:
        return np.linalg.eigh(members.T @ members)[1][:, -1]
    axis = np.linalg.eigh(members @ members.T)[1][:, -1] @ members
    return axis / np.linalg.norm(axis)


def closest_pairs(data: np.ndarray) -> list[list[int]]:
    """Pair the two most correlated samples, then the next two, and so on. An odd one stays alone.

    Samples that are each other's best partner would be paired in the end, so they are paired at once.
    """
    units = (data / np.linalg.norm(data, axis=0)).T
    free = np.ones(len(units), dtype=bool)
    partner = np.zeros(len(units), dtype=np.int64)
    likeness = np.zeros(len(units))
    pairs: list[list[int]] = []
    seeking = pool = np.arange(len(units))
    while len(pool) > 1:
        candidates = units[pool].T
        for block in np.array_split(seeking, len(seeking) // 256 + 1):
            correlations = np.abs(units[block] @ candidates)
            correlations[np.arange(len(block)), np.searchsorted(pool, block)] = -1.0
            partner[block], likeness[block] = pool[correlations.argmax(axis=1)], correlations.max(axis=1)
        mutual = pool[(partner[partner[pool]] == pool) & (pool < partner[pool])]
        # Among copies of one sample, rounding can leave no choice returned.
        first = mutual if len(mutual) else pool[[likeness[pool].argmax()]]
        pairs += np.column_stack([first, partner[first]]).tolist()
        free[first] = free[partner[first]] = False
        pool = np.flatnonzero(free)
        seeking = pool[~free[partner[pool]]]
    return pairs + [[int(sample)] for sample in pool]
