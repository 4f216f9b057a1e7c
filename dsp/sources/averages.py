"""The sources of an averaged response (Witon 2019, chapters 4 and 5)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.sources import head

PRIOR_MM = 10.0
_DRAWS = 300
_SIGNAL_TO_NOISE = np.geomspace(0.1, 1e4, 21)  # in power, all equally likely
_STEP_MM = 10


@dataclass(frozen=True)
class SparseSources:
    positions: np.ndarray  # (sources, 3), strongest first
    moments: np.ndarray  # (sources, lags): sizes in nAm
    explained: float


def channels_for(n_pairs: int) -> int:
    return head.DENSE if n_pairs == 1 else 2 * head.DENSE


def checked_pairs(pairs: ArrayLike) -> np.ndarray:
    """(2 * pairs, 3): each position, and its mirror image."""
    pairs = np.asarray(pairs, float)
    if pairs.ndim != 2 or pairs.shape[1] != 3 or not len(pairs):
        raise InputError(f"The pairs are {pairs.shape}. Give (pairs, 3) in millimetres.")
    both = np.vstack([pairs, pairs * [-1, 1, 1]])
    if not (np.linalg.norm(both - head.centre(), axis=1) < head.scalp_mm()).all():
        raise InputError(
            f"A position is outside the head, which reaches {head.scalp_mm():.0f} mm from "
            f"{', '.join(f'{each:.0f}' for each in head.centre())}. Give millimetres in head coordinates."
        )
    return both


def dipole_evidence(
    scalp_map: ArrayLike, noise: ArrayLike, labels: Sequence[str], pairs: ArrayLike, seed: int = 0
) -> float:
    """How much better symmetric pairs of dipoles explain a map than noise alone.

    Their moments are integrated out, and the likelihood is averaged over places within about 10 mm of those
    given. Compare models by the difference, summed over people: 3 is strong. The best may still be wrong.

    Parameters
    ----------
    scalp_map : array (channels,)
        In microvolts. It takes 32 channels for one pair, and 64 for more.
    noise : array (channels, channels)
        The covariance of the noise, at any scale.
    labels : sequence of str
        The channels' 10-05 names.
    pairs : array (pairs, 3)
        One dipole of each pair, in mm. The other mirrors it.
    seed : int
        Of the places that are tried.

    Returns
    -------
    float
        The natural logarithm of the evidence, less that of noise alone.

    References
    ----------
    Witon (2019), sections 4.3.2 and 4.4.5 to 4.4.7.
    """
    n_pairs = len(centres := checked_pairs(pairs)) // 2
    head.require_channels("This model", len(labels), channels_for(n_pairs))
    whitening = _whitening(noise, len(labels))
    seen = whitening @ head.evoked_of(np.asarray(scalp_map, float).reshape(-1, 1), labels).data[:, 0]
    shifts = np.random.default_rng(seed).normal(0, PRIOR_MM, (_DRAWS, n_pairs, 3))
    offsets = centres + np.hstack([shifts, shifts * [-1, 1, 1]]) - head.centre()
    offsets *= np.minimum(1, head.brain_mm() / np.linalg.norm(offsets, axis=2, keepdims=True))
    gains = whitening @ head.forward(labels, head.centre() + offsets.reshape(-1, 3))["sol"]["data"]
    axes, sizes, _ = np.linalg.svd(gains.reshape(len(seen), _DRAWS, -1).swapaxes(0, 1), full_matrices=False)
    powers = _SIGNAL_TO_NOISE[:, None, None] * len(seen) * sizes**2 / np.sum(sizes**2, axis=1, keepdims=True)
    left = 1 - np.sum((seen @ axes) ** 2 * powers / (1 + powers), axis=2) / (seen @ seen)
    # The size of the noise is integrated out too.
    each = -0.5 * np.log1p(powers).sum(axis=2) - 0.5 * len(seen) * np.log(left)
    return float(special.logsumexp(each) - np.log(each.size))


def sparse_sources(average: ArrayLike, noise: ArrayLike, labels: Sequence[str]) -> SparseSources:
    """Explain an average by few points of a 10 mm grid, with MNE's Gamma-MAP.

    It is a relative of multiple sparse priors, with points for patches. Its picture looks precise whatever
    its error.

    Parameters
    ----------
    average : array (channels, lags)
        In microvolts, of 32 channels or more. To fit conditions together, put them end to end.
    noise : array (channels, channels)
        The covariance of the noise that is left in the average, in square microvolts.
    labels : sequence of str
        The channels' 10-05 names.

    Returns
    -------
    SparseSources
        ``positions`` (sources, 3) in mm, strongest first; the sizes of their ``moments`` (sources, lags) in
        nAm; and the share of the variance that is ``explained``. Noise alone gives no source.

    References
    ----------
    Witon (2019), sections 5.3 and 7.4.
    """
    import mne
    from mne.inverse_sparse import gamma_map

    head.require_channels("A sparse estimate", len(labels), head.DENSE)
    evoked, points = head.evoked_of(np.asarray(average, float), labels), head.grid(_STEP_MM)
    covariance = mne.Covariance(1e-12 * _regularised(noise, len(labels)), list(labels), [], [], 1)
    gains = head.forward(labels, points)
    try:
        found, rest = gamma_map(
            *(evoked, gains, covariance),
            alpha=1.0,  # the noise is whitened
            loose=1.0,
            maxit=500,
            tol=1e-4,
            return_residual=True,
            verbose="error",
        )
    except Exception as error:
        if "No active dipoles" not in str(error):  # MNE has no class for it
            raise
        return SparseSources(np.zeros((0, 3)), np.zeros((0, len(evoked.times))), 0.0)
    sizes = np.linalg.norm(moments := 1e9 * found.data, axis=1)
    kept = [at for at in np.argsort(-sizes) if sizes[at] > max(0.05 * sizes.max(), 1e-3)]
    explained = 1 - np.sum(rest.data**2) / np.sum(evoked.data**2)
    return SparseSources(points[found.vertices[0]][kept], moments[kept], float(explained))


def _regularised(noise: ArrayLike, n: int) -> np.ndarray:
    """At average reference. A sphere is no head, so no direction may count as nearly free of noise."""
    noise, centring = np.asarray(noise, float), np.eye(n) - 1 / n
    if noise.shape != (n, n) or not np.isfinite(noise).all() or not np.trace(centring @ noise) > 0:
        raise InputError(f"The noise is {noise.shape}. Give a covariance of {n} channels that is not zero.")
    return centring @ noise @ centring + 0.05 * np.trace(centring @ noise) / n * centring


def _whitening(noise: ArrayLike, n: int) -> np.ndarray:
    variances, axes = np.linalg.eigh(_regularised(noise, n))
    return (axes[:, 1:] / np.sqrt(variances[1:])).T
