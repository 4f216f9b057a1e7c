"""From running sums to a filter for each person and band.

A shared source has one scalp pattern in all bands, and each person's lies near the group's. Their filter for
a band is that pattern times the inverse of their own covariance there. The group's pattern is the leading
solution of CorrCA's eigenproblem, posed on signals that have been whitened in this way.
"""

from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.eyes import eye_mixture
from neurochorus.dsp.isc.components import CorrCA, solve
from neurochorus.dsp.isc.spectra import CENTRES_HZ, WIDTHS
from neurochorus.dsp.signal import GRID_RATE

N_COMPONENTS = 3
_SHRINKAGE, _EARLY_SHRINKAGE = 0.01, 0.3  # the second fades as coefficients outnumber channels
_HALF_PERSONAL_S = 120  # after so long, a person's pattern is half their own and half the group's
_USUAL_UP_TO_HZ = 6  # without evidence, faster bands weigh less: evoked responses are mostly slow
_ALIKE = 0.3  # sources whose strengths are within this ratio come out of the eigenproblem mixed
_SLOW = CENTRES_HZ < 8  # where the eyes show
# A headband has no map to tell eyes by. With its reference on the forehead, they show behind the ears.
_FEW_CHANNELS, _LARGEST_SLOW_UV, _BACK_OF_HEAD = 5, 3.0, -0.6


@dataclass(frozen=True)
class SharedSource(CorrCA):
    """What a room has learnt as a group. Its ``filters`` only sum up those of all bands."""

    coherence: np.ndarray  # (bands,): the first component's ISC in each, which is the band's weight
    covariances: np.ndarray  # (bands, channels, channels): the mean over people, for a newcomer


@dataclass
class Sums:
    """A row for each person. ``cross`` holds their products with the sum of the others' whitened spectra."""

    own: np.ndarray  # (people, bands, channels, channels)
    cross: np.ndarray  # the same
    seconds: np.ndarray  # (people,): how much is in ``own``
    pairs: np.ndarray  # (people, bands): how many products are in ``cross``
    size: np.ndarray  # (people,): the microvolts that their spectra were divided by
    predicted: np.ndarray  # (2, bands): products of first components before they were learnt; and how many


@dataclass(frozen=True)
class Fit:
    precisions: np.ndarray  # (people, bands, channels, channels)
    source: SharedSource | None = None
    filters: np.ndarray | None = None  # (people, bands, components, channels), for unit variance
    eyes_removed: bool = False


def fit(sums: Sums, positions: np.ndarray | None, source: SharedSource | None, learn: bool) -> Fit:
    """With ``learn``, the group's source is fitted anew, in the order and signs of ``source``."""
    covariances = _covariances(sums)
    precisions = np.linalg.inv(covariances)
    if source is None and not learn:
        return Fit(precisions)
    cleaned = precisions if positions is None else _without_eyes(sums, precisions, positions)
    if learn:
        source = _source(sums, precisions, cleaned, np.average(covariances, 0, sums.seconds + 1e-9), source)
    assert source is not None
    patterns = np.repeat(source.patterns[None], len(precisions), axis=0)
    patterns[..., 0] = _personal_patterns(sums, precisions, cleaned, source)
    return Fit(precisions, source, matched_filters(cleaned, patterns), cleaned is not precisions)


def matched_filters(precisions: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Everyone's are scaled alike, so that a person with less noise counts for more."""
    filters = (precisions @ patterns[:, None]).swapaxes(2, 3)
    variance = np.einsum("nbkc,nck->nbk", filters, patterns).mean(axis=0)
    return filters / np.sqrt(variance.clip(1e-12))[..., None]


def _covariances(sums: Sums) -> np.ndarray:
    n_channels, counts = sums.own.shape[-1], np.outer(sums.seconds, WIDTHS)
    covariances = sums.own / counts.clip(1e-9)[..., None, None]
    shrinkage = _SHRINKAGE + _EARLY_SHRINKAGE * n_channels / (counts + n_channels)
    level = np.trace(covariances, axis1=2, axis2=3) / n_channels
    sphere = np.where(level > 1e-12, shrinkage * level, 1.0)[..., None, None] * np.eye(n_channels)
    return (1 - shrinkage)[..., None, None] * covariances + sphere


def _band_sums(sums: Sums, precisions: np.ndarray, cleaned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within and between people, (bands, channels, channels). Their ratio along a pattern is its ISC."""
    between = (cleaned @ sums.cross).sum(axis=0)
    return np.einsum("nb,nbcd->bcd", sums.pairs + 1e-9, precisions), (between + between.swapaxes(1, 2)) / 2


def _along(matrices: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    return matrices @ pattern @ pattern


def _coherence(predicted: np.ndarray) -> np.ndarray:
    """Each band's ISC on seconds not yet learnt. Where that is within chance, about its standard error."""
    products, counts = predicted[0], predicted[1] + WIDTHS
    error = np.sqrt(2 / counts)
    z = products / counts / error
    return error * (z + np.sqrt(z**2 + 4 * np.minimum(1, _USUAL_UP_TO_HZ / CENTRES_HZ))) / 2


def _source(
    sums: Sums,
    precisions: np.ndarray,
    cleaned: np.ndarray,
    covariances: np.ndarray,
    earlier: SharedSource | None,
) -> SharedSource:
    coherence, (within, between) = _coherence(sums.predicted), _band_sums(sums, precisions, cleaned)
    mean = precisions.mean(axis=0)
    weights = coherence / (
        _along(mean, earlier.patterns[:, 0]) if earlier else np.trace(mean, axis1=1, axis2=2)
    )
    # On whitened signals, filters and patterns change places.
    before = earlier and CorrCA(earlier.patterns, earlier.filters, earlier.isc)
    within, between = np.tensordot(weights * coherence, within, 1), np.tensordot(weights, between, 1)
    found = solve(within, between, 0.0, len(earlier.isc) if earlier else N_COMPONENTS, before)
    isc = found.isc * np.average(coherence, weights=coherence * WIDTHS)
    return SharedSource(found.patterns, found.filters, isc, coherence, covariances)


def _personal_patterns(
    sums: Sums, precisions: np.ndarray, cleaned: np.ndarray, source: SharedSource
) -> np.ndarray:
    """Each person's regression on the others' first component, drawn towards the group's pattern."""
    pattern = source.patterns[:, 0]
    weights = source.coherence / _along(precisions.mean(axis=0), pattern)
    seen = np.einsum("nb,nbcd->ncd", (sums.pairs + 1e-9) * weights * source.coherence, precisions)
    found = np.einsum("b,nbcd,nbd->nc", weights, cleaned, sums.cross @ pattern)
    strength = found.sum(axis=0) @ pattern / _along(seen.sum(axis=0), pattern)
    if not strength > 0:
        return pattern
    own = np.linalg.solve(seen, found[..., None])[..., 0] / strength
    seconds = sums.seconds * np.minimum(1, sums.pairs.sum(axis=1) / (WIDTHS.sum() * sums.seconds + 1e-9))
    return pattern + (seconds / (seconds + _HALF_PERSONAL_S))[:, None] * (own - pattern)


def _without_eyes(sums: Sums, precisions: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Precisions blind to the blinks and glances that people share; the same array if there are none."""
    cleaned = precisions
    for _ in range(min(2, len(positions) // 3)):
        if (eyes := _shared_eyes(sums, precisions, cleaned, positions)) is None:
            break
        # Band by band, so that nothing of them is left in the sums for a filter to find.
        own = sums.cross @ eyes
        removed = np.einsum("nbcd,nbd->nbc", cleaned, own)
        size = np.einsum("nbc,nbc->nb", removed, own).clip(1e-12)
        cleaned = cleaned - removed[..., None] * removed[..., None, :] / size[..., None, None]
    return cleaned


def _shared_eyes(
    sums: Sums, precisions: np.ndarray, cleaned: np.ndarray, positions: np.ndarray
) -> np.ndarray | None:
    """Weights on whitened spectra that give the eyes, if they are among the strongest slow sources."""
    within, between = (each[_SLOW] for each in _band_sums(sums, precisions, cleaned))
    mean = precisions.mean(axis=0)[_SLOW]
    weights = 1 / np.trace(mean, axis1=1, axis2=2)
    found = solve(np.tensordot(weights, within, 1), np.tensordot(weights, between, 1), 0.0, 2)
    by_chance = np.sqrt(2 * len(positions) / sums.pairs[:, _SLOW].sum(axis=0).clip(1))
    if len(positions) <= _FEW_CHANNELS:
        pattern = found.filters[:, 0]
        power = (_along(between, pattern) / _along(within, pattern) - by_chance) / _along(mean, pattern)
        variance = max(power @ (WIDTHS / (2 * CENTRES_HZ))[_SLOW] / GRID_RATE, 0)
        microvolts = np.sqrt(variance) * np.abs(pattern).max() * np.median(sums.size)
        return (
            pattern
            if microvolts > _LARGEST_SLOW_UV and positions[np.abs(pattern).argmax(), 0] > _BACK_OF_HEAD
            else None
        )
    mixed = len(found.isc) > 1 and found.isc[1] > max(_ALIKE * found.isc[0], 2 * by_chance.max())
    for chosen in [[0, 1]] if mixed else [[at] for at in range(len(found.isc))]:
        if (mixture := eye_mixture(found.filters[:, chosen], positions)) is not None:
            # Divided by the strengths, the mixture gives a signal that is free of the other source.
            return found.filters[:, chosen] @ (mixture / found.isc[chosen] if mixed else mixture)
    return None
