"""The spatial filters along which people agree most."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.kernel import vector_kernel

_OVERTAKE = 1.25  # how much stronger a component must become to move up a place


@dataclass(frozen=True)
class CorrCA:
    """Correlated components, strongest first."""

    filters: np.ndarray  # (channels, components): a component's signal is filters.T @ data
    patterns: np.ndarray  # (channels, components): how each component shows on the scalp
    isc: np.ndarray  # (components,), on the data that was fitted


@vector_kernel
def _own_products(data: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each person's weighted products of two channels, summed over people; and the sum of their signals."""
    n_people, n_channels, n = data.shape
    products, total = np.zeros((n_channels, n_channels)), np.zeros((n_channels, n), data.dtype)
    weighted, zero = np.empty(n, data.dtype), data.dtype.type(0)
    for person in range(n_people):
        for c in range(n_channels):
            for t in range(n):
                weighted[t] = weights[t] * data[person, c, t]
                total[c, t] += data[person, c, t]
            for other in range(c + 1):
                product = zero
                for t in range(n):
                    product += weighted[t] * data[person, other, t]
                products[c, other] += product
                products[other, c] = products[c, other]
    return products, total


def covariances(data: np.ndarray, good: np.ndarray | None = None) -> np.ndarray:
    """Within- and between-person sums of products, stacked: (2, channels, channels).

    ``data`` is (people, channels, samples), of zero mean, and zero wherever ``good`` (people, samples)
    is false. Each sample is weighed by the people present at it, so gaps do not bias the result.
    The cost is linear in the number of people.
    """
    present = np.full(data.shape[2], len(data)) if good is None else good.sum(axis=0, dtype=np.int16)
    weights = np.where(present > 1, 1 / np.maximum(present - 1, 1), 0).astype(data.dtype)
    data = np.ascontiguousarray(data)
    weighed_own, total = _own_products(data, weights)
    if (present == present[0]).all():
        within = weighed_own * (present[0] - 1)
    else:
        within = _own_products(data, (present > 1).astype(data.dtype))[0]
    return np.array([within, (total * weights) @ total.T - weighed_own])


def solve(
    within: np.ndarray,
    between: np.ndarray,
    shrinkage: float,
    n_components: int,
    previous: CorrCA | None = None,
) -> CorrCA:
    """The leading components; with ``previous``, in its order and signs as far as they still hold."""
    n_channels = len(within)
    shrunk = (1 - shrinkage) * within + shrinkage * np.trace(within) / n_channels * np.eye(n_channels)
    variances, axes = np.linalg.eigh(shrunk)
    # Directions without variance, as after an average reference, have no ISC.
    spanned = (axes * (within @ axes)).sum(axis=0) > 1e-10 * variances[-1]
    whiten = axes[:, spanned] / np.sqrt(variances[spanned])
    filters = whiten @ np.linalg.eigh(whiten.T @ between @ whiten)[1][:, ::-1][:, :n_components]
    filters /= np.linalg.norm(filters, axis=0)
    spread = within @ filters
    powers = filters.T @ spread
    isc = (filters * (between @ filters)).sum(axis=0) / powers.diagonal()
    patterns = spread @ np.linalg.inv(powers)
    if previous is not None and previous.filters.shape == filters.shape:
        likeness = previous.filters.T @ spread / np.sqrt(powers.diagonal())
        likeness /= np.sqrt((previous.filters * (within @ previous.filters)).sum(axis=0))[:, None]
        order, signs = _follow(likeness, isc)
    else:
        order = np.argsort(-isc)
        signs = np.sign(patterns[np.abs(patterns).argmax(axis=0), np.arange(len(isc))])
    return CorrCA((filters * signs)[:, order], (patterns * signs)[:, order], isc[order])


def _follow(likeness: np.ndarray, isc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each new component (column) the place and sign of the old one (row) that it is most like."""
    order, signs = np.zeros(len(isc), int), np.ones(len(isc))
    unmatched = np.abs(likeness)
    for _ in isc:
        old, new = divmod(int(unmatched.argmax()), len(isc))
        order[old], signs[new] = new, -1 if likeness[old, new] < 0 else 1
        unmatched[old] = unmatched[:, new] = -1
    for place in reversed(range(len(isc) - 1)):
        if isc[order[place + 1]] > _OVERTAKE * abs(isc[order[place]]):
            order[[place, place + 1]] = order[[place + 1, place]]
    return order, signs


def corrca(data: ArrayLike, shrinkage: float = 0.1, n_components: int = 3) -> CorrCA:
    """Fit correlated components: the weightings of channels along which people agree most.

    ``isc`` is measured on the very data that was fitted, so it is above zero even for unrelated people (about
    0.25 for 5 s of four). To measure, apply the filters to other data.

    Parameters
    ----------
    data : array (people, channels, samples)
        Two people or more, aligned in time, finite, in any one unit. Means are removed; gains are not, and
        unequal ones lower ISC.
    shrinkage : float
        From 0 to 1: how far the within-person covariance is pulled towards a sphere.
    n_components : int
        The most to return. There are fewer where the data has lower rank.

    Returns
    -------
    CorrCA
        ``filters`` and ``patterns`` (channels, components) and ``isc`` (components,), strongest first. A
        person's components are ``filters.T @ data[person]``; a pattern is how one shows on the scalp.

    References
    ----------
    Parra, Haufe and Dmochowski (2018).
    """
    if not 0 <= shrinkage <= 1:
        raise InputError(f"shrinkage must be from 0 to 1, not {shrinkage}.")
    centre_group(centred := np.array(data, np.float64), n_components)
    within, between = covariances(centred)
    return solve(within, between, shrinkage, n_components)


def centre_group(data: np.ndarray, n_components: int) -> None:
    """Remove the means in place, if components can be fitted to ``data``."""
    if data.ndim != 3 or len(data) < 2 or data.shape[1] < 1 or data.shape[2] < 2:
        raise InputError(
            f"CorrCA needs an array (people, channels, samples) of two people or more, not {data.shape}."
        )
    if not np.isfinite(data).all():
        raise InputError("CorrCA found NaN or infinity in the data. Leave those samples out for everyone.")
    if n_components < 1:
        raise InputError(f"n_components must be 1 or more, not {n_components}.")
    if (flat := np.flatnonzero(np.ptp(data, axis=2).max(axis=1) == 0)).size:
        raise InputError(f"Person {flat[0]} is flat on every channel. Leave them out.")
    data -= data.mean(axis=2, keepdims=True)
