"""Many people's dipoles as clouds in one head (Bigdely-Shamlo 2014, chapters 5, 6 and 14)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.responses import polarities
from neurochorus.dsp.sources import head

MOST_DIPOLES, FEWEST_PEOPLE = 600, 3
_EXEMPLARS_UNDER, _MEMBERS_FROM = 0.8, 0.7  # correlations
_SMALLEST_DOMAIN = 5  # voxels
_HOTSPOT_SIGMA_MM, _HOTSPOT_STEP_MM, _PLACEMENTS = 19.5, 10, 1000
_BATCH = 50


@dataclass(frozen=True)
class Projection:
    """At the voxels that three people's dipoles reach."""

    points: np.ndarray  # (voxels, 3)
    measures: np.ndarray  # (voxels, values)
    convergence: np.ndarray
    p: np.ndarray
    significant: np.ndarray
    domains: np.ndarray  # an index of ``exemplars``, or -1
    exemplars: np.ndarray  # voxels


@dataclass(frozen=True)
class Hotspots:
    """The peaks of the significant density, highest first."""

    points: np.ndarray  # (peaks, 3)
    ratio: np.ndarray  # to the density of uniform dipoles
    p: np.ndarray
    orientations: np.ndarray  # (peaks, 3), without sign


def aligned_signs(positions: np.ndarray, moments: np.ndarray, sigma_mm: float) -> np.ndarray:
    """The signs that make neighbouring dipoles point alike. The responses have no say, so tests stay fair."""
    clouds = np.sqrt(head.spread(positions, head.grid(1.5 * sigma_mm), sigma_mm))
    return polarities(clouds[:, :, None] * moments[:, None])


def project_measures(
    positions: ArrayLike,
    measures: ArrayLike,
    people: ArrayLike,
    sigma_mm: float = 12.0,
    permutations: int = 2000,
    seed: int = 0,
) -> Projection:
    """Find where different people's dipoles respond alike, and group those places into domains.

    Each person's measures are permuted among their own dipoles, and the false discovery rate is 0.05.

    Parameters
    ----------
    positions : array (dipoles, 3)
        In mm; up to 600.
    measures : array (dipoles, values)
        Such as each component's average response, with the signs of neighbours made to agree.
    people : array (dipoles,)
        Whose each dipole is. Only pairs of two people count.
    sigma_mm : float
        How far a dipole is spread: 12 from 32 channels on, and 20 for 14. Voxels are two thirds of it apart.
    permutations, seed : int
        Their number, and the seed of their random choice.

    Returns
    -------
    Projection
        For the ``points`` (voxels, 3) that three people reach: the weighted mean ``measures``, their
        ``convergence``, its ``p``, whether that is ``significant``, and the ``domains``, each an index of
        the voxels in ``exemplars``, or -1.

    References
    ----------
    Bigdely-Shamlo (2014), chapter 6.
    """
    from scipy.sparse import csr_array

    if not 6 <= sigma_mm <= 40:
        raise InputError(f"sigma_mm is {sigma_mm:g}. Give from 6 to 40.")
    measures, person = np.asarray(measures, float), np.unique(people, return_inverse=True)[1]
    weights = head.spread(positions, points := head.grid(2 * sigma_mm / 3), sigma_mm)
    if measures.ndim != 2 or not 0 < len(weights) == len(measures) == len(person) <= MOST_DIPOLES:
        raise InputError(f"Give a position, a row of measures and a person for 1 to {MOST_DIPOLES} dipoles.")
    reached = np.count_nonzero(np.eye(person.max() + 1)[person].T @ weights, axis=0) >= FEWEST_PEOPLE
    points, weights, n = points[reached], weights[:, reached].T, len(person)
    projected = weights @ measures / weights.sum(axis=1, keepdims=True)
    r = (_unit(measures) @ _unit(measures).T).clip(-0.999, 0.999)
    similarity = (-0.5 * np.sign(r) * np.log2(1 - r**2)).astype(np.float32)
    pairs, shares = [np.zeros(0, np.int32)], [np.zeros(0, np.float32)]
    for own in weights:
        near = np.flatnonzero(own)
        a, b = near[np.array(np.nonzero(person[near, None] < person[near]))]
        pairs.append((a * n + b).astype(np.int32))
        shares.append((own[a] * own[b] / (own[a] @ own[b])).astype(np.float32))
    rows = np.hstack(shares), np.hstack(pairs), np.cumsum(list(map(len, pairs)))
    by_pair, rng = csr_array(rows, (len(points), n * n)), np.random.default_rng(seed)
    convergence, reaching = by_pair @ similarity.ravel(), np.ones(len(points))
    for done in range(0, permutations, _BATCH):
        orders = np.empty((n, min(_BATCH, permutations - done)), int)
        orders[np.argsort(person)] = np.argsort(person[:, None] + rng.random(orders.shape), axis=0)
        permuted = by_pair @ similarity[orders[:, None], orders].reshape(n * n, -1)
        reaching += np.count_nonzero(permuted >= convergence[:, None] - 1e-5, axis=1)
    significant = _discoveries(p := reaching / (permutations + 1)) & (convergence > 0)
    return Projection(points, projected, convergence, p, significant, *_domains(projected, significant))


def _domains(measures: np.ndarray, significant: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each exemplar is the voxel that most resemble closely, among those that no earlier one stands for."""
    voxels = np.flatnonzero(significant)
    r = _unit(measures[voxels]) @ _unit(measures[voxels]).T
    free, exemplars, domains = np.ones(len(voxels), bool), [], np.full(len(measures), -1)
    while (sizes := np.where(r >= _EXEMPLARS_UNDER, r, 0) @ free * free).max(initial=0) >= _SMALLEST_DOMAIN:
        exemplars.append(sizes.argmax())
        free &= r[exemplars[-1]] < _MEMBERS_FROM
    if exemplars:
        domains[voxels] = np.where(free, -1, r[exemplars].argmax(axis=0))
    return domains, voxels[exemplars]


def hotspots(positions: ArrayLike, moments: ArrayLike, seed: int = 0) -> Hotspots:
    """Find where dipoles are denser than if they were spread evenly through the brain.

    EEG sees the top of the brain better than the bottom, and in a small set that is most of what shows.

    Parameters
    ----------
    positions, moments : array (dipoles, 3)
        In mm, and in any unit.
    seed : int
        Of the 1000 even placements.

    Returns
    -------
    Hotspots
        The peaks of the density that pass a false discovery rate of 0.05: their ``points`` (peaks, 3) in mm,
        the ``ratio`` to an even density, ``p``, and the dominant ``orientations`` (peaks, 3).

    References
    ----------
    Bigdely-Shamlo (2014), section 5.2.
    """
    from scipy.spatial import KDTree

    points, moments = head.grid(_HOTSPOT_STEP_MM), np.asarray(moments, float)
    weights = head.spread(positions, points, _HOTSPOT_SIGMA_MM)
    if moments.shape != (len(weights), 3) or not len(weights):
        raise InputError(f"The moments are {moments.shape}. Give (dipoles, 3), for one dipole or more.")
    even = np.random.default_rng(seed).multinomial(len(weights), [1 / len(points)] * len(points), _PLACEMENTS)
    null, density = even @ head.spread(points, points, _HOTSPOT_SIGMA_MM), weights.sum(axis=0)
    p, ratio = (1 + np.sum(null >= density, axis=0)) / (1 + _PLACEMENTS), density / null.mean(axis=0)
    around = KDTree(points).query_ball_point(points, 2 * _HOTSPOT_STEP_MM + 1)
    peaks = [at for at in np.flatnonzero(_discoveries(p)) if ratio[at] == ratio[around[at]].max()]
    peaks.sort(key=lambda at: -ratio[at])
    directions = _unit(moments, centred=False)
    scatter = np.einsum("dp,di,dj->pij", weights[:, peaks], directions, directions)
    return Hotspots(points[peaks], ratio[peaks], p[peaks], np.linalg.eigh(scatter)[1][..., -1])


def response_likeness(
    query: tuple[ArrayLike, ArrayLike], other: tuple[ArrayLike, ArrayLike], region: str = ""
) -> float:
    """How alike two studies' responses are, place by place. Search stored results by ranking on it.

    Parameters
    ----------
    query, other : (positions, currents)
        Dipoles' positions (dipoles, 3) in mm, and their responses (dipoles, 3, lags) along the three axes,
        at the same lags. Unlike a component's time course, those have a sign.
    region : str
        ``front``, ``middle``, ``back``, ``left``, ``right``, or such as ``back left``. By default, all.

    Returns
    -------
    float
        The mean over the region's voxels of artanh of the correlation. NaN if no voxel has both.

    References
    ----------
    Bigdely-Shamlo (2014), section 14.3.
    """
    points, fields = head.grid(12), []
    within = np.isin(head.region_of(points), head.regions_in(region))
    for positions, currents in (query, other):
        weights, currents = head.spread(positions, points, 20).T[within], np.asarray(currents, float)
        if currents.shape != (weights.shape[1], 3, np.shape(query[1])[-1]):
            raise InputError(f"The currents are {currents.shape}. Give (dipoles, 3, lags), at the same lags.")
        # Each dipole weighs the same, since a deep one needs a large current to be seen at all.
        shapes = _unit((currents - currents.mean(axis=2, keepdims=True)).reshape(len(currents), -1))
        fields.append(_unit(weights @ shapes))
    r = np.sum(fields[0] * fields[1], axis=1)[fields[0].any(axis=1) & fields[1].any(axis=1)]
    return float(np.arctanh(r.clip(-0.999, 0.999)).mean()) if len(r) else np.nan


def _unit(rows: np.ndarray, centred: bool = True) -> np.ndarray:
    rows = rows - centred * rows.mean(axis=1, keepdims=True)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _discoveries(p: np.ndarray) -> np.ndarray:
    from scipy.stats import false_discovery_control

    return false_discovery_control(p) < 0.05
