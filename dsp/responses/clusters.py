"""Cluster permutation tests, in which the person is the unit (Poulsen 2019, appendix C)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError

FEWEST_PEOPLE = 6  # for a p under 0.05


@dataclass(frozen=True)
class Cluster:
    members: np.ndarray  # of bool, in the shape of one person's values
    mass: float  # the sum of t
    p: float


def cluster_test(
    values: ArrayLike,
    neighbours: ArrayLike | None = None,
    threshold: float = 0.05,
    permutations: int = 1000,
    seed: int = 0,
) -> list[Cluster]:
    """Test whether people's values differ from zero in any connected stretch.

    A small p shows that they differ somewhere. It does not establish when or where.

    Parameters
    ----------
    values : array (people, lags) or (people, rows, lags)
        Of six people or more, in any unit; for two conditions, each person's difference. NaN counts as 0.
    neighbours : array (rows, rows) of bool, optional
        Which rows adjoin, as for channels. By default each adjoins the next, as for frequencies.
    threshold : float
        The two-sided p under which a sample joins a cluster.
    permutations, seed : int
        The most sign flips to use, and the seed of their random choice.

    Returns
    -------
    list of Cluster
        The largest first, each with its ``members`` in the shape of one person's values, its ``mass``, which
        is the sum of t, and a ``p`` that allows for all clusters.

    References
    ----------
    Poulsen (2019), appendix C.
    """
    from mne.stats import combine_adjacency, permutation_cluster_1samp_test
    from scipy import special

    values = np.nan_to_num(np.asarray(values, float))
    if values.ndim not in (2, 3) or len(values) < FEWEST_PEOPLE or not 0 < threshold < 1:
        raise InputError(
            f"The values are {values.shape} and the threshold {threshold:g}. Give (people, lags) or (people, "
            f"rows, lags) of {FEWEST_PEOPLE} people or more, and a p between 0 and 1."
        )
    if neighbours is not None and np.shape(neighbours) != values.shape[1:-1] * 2:
        raise InputError(f"neighbours is {np.shape(neighbours)} for {values.shape}. Give (rows, rows).")
    least_t = -special.stdtrit(len(values) - 1, threshold / 2)
    if np.abs(_t(values)).max(initial=0) <= least_t:
        return []
    axes = values.shape[1:] if neighbours is None else (np.asarray(neighbours, float), values.shape[-1])
    t, found, p, _ = permutation_cluster_1samp_test(
        values,
        least_t,
        permutations,
        stat_fun=_t,
        adjacency=combine_adjacency(*axes),
        out_type="mask",
        buffer_size=None,
        verbose="error",
        rng=seed,
    )
    clusters = [Cluster(each, float(t[each].sum()), float(own)) for each, own in zip(found, p, strict=True)]
    return sorted(clusters, key=lambda cluster: -abs(cluster.mass))


def _t(values: np.ndarray) -> np.ndarray:
    """Zero where everyone has the same value."""
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return np.divide(values.mean(axis=0), error, out=np.zeros(error.shape), where=error > 0)
