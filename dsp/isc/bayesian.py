"""Bayesian CorrCA: a pattern for each person, drawn towards the group's as far as the data support."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.isc.components import centre_group, covariances, solve

_VAGUE = 1e-3  # shape and rate of every prior on a precision
_MOST_ROUNDS, _SETTLED = 300, 1e-4
_MOST_LAGS = 256


@dataclass(frozen=True)
class BayesianCorrCA:
    """Correlated components with personal patterns, strongest first."""

    filters: np.ndarray
    """(people, channels, components): a person's signals are ``filters[person].T @ data[person]``."""
    patterns: np.ndarray
    """(people, channels, components): how each component shows on each scalp, in the data's unit."""
    isc: np.ndarray
    """(components,), on the data that was fitted."""
    deviation: np.ndarray
    """(components,): how far people's patterns lie from the group's, relative to its length."""


def bcorrca(data: ArrayLike, n_components: int = 3) -> BayesianCorrCA:
    """Fit correlated components in which each person has a pattern and a noise covariance of their own.

    The model is that of Poulsen (2019, section 2.2.2), fitted by variational Bayes. Samples are weighted down
    by their autocorrelation: taken as independent, they would make every pattern personal.

    Parameters
    ----------
    data : array, shape (people, channels, samples)
        Aligned in time, in any unit. Each person's mean and gain are removed.
    n_components : int
        There are fewer where the data has lower rank.

    Returns
    -------
    BayesianCorrCA
        Its ``isc`` is above zero even for unrelated people: to measure, apply the filters to other data.
        ``deviation`` is unreliable for a weak source.
    """
    return bcorrca_in_place(np.array(data, np.float64, order="C"), n_components)


def bcorrca_in_place(data: np.ndarray, n_components: int = 3) -> BayesianCorrCA:
    """Overwrites ``data`` (float64, contiguous), and makes no copy of it."""
    centre_group(data, n_components)
    sizes = np.sqrt(np.einsum("nct,nct->n", data, data) / data[0].size)[:, None, None]
    data /= sizes
    variances, axes = np.linalg.eigh((data @ data.swapaxes(1, 2)).sum(axis=0))
    axes = axes[:, variances > 1e-10 * variances[-1]]  # an average reference leaves one direction empty
    turned = np.ndarray((len(data), axes.shape[1], data.shape[2]), buffer=data)
    for person, own in zip(turned, data, strict=True):
        person[:] = axes.T @ own
    filters, patterns, deviation = _fit(turned, n_components)
    signals = filters.swapaxes(1, 2) @ turned
    filters, patterns = axes @ filters / sizes, axes @ patterns * sizes
    spread = np.array([person.std(axis=1) for person in signals])
    filters /= spread[:, None]
    signals /= spread[..., None]
    isc = (np.mean(signals.sum(axis=0) ** 2, axis=1) / len(signals) - 1) / (len(signals) - 1)
    order, mean = np.argsort(-isc), (patterns / sizes).mean(axis=0)
    signs = np.sign(mean[np.abs(mean).argmax(axis=0), np.arange(len(isc))])
    return BayesianCorrCA(
        (filters * signs)[..., order], (patterns * signs)[..., order], isc[order], deviation[order]
    )


def _independent_share(data: np.ndarray) -> float:
    """What a sample is worth, as a share of an independent one."""
    n = data.shape[2]
    power = sum((np.abs(np.fft.rfft(person, 2 * n)) ** 2).sum(axis=0) for person in data)
    lagged = np.fft.irfft(power)[: min(n // 10, _MOST_LAGS) + 1]
    return 1 / (1 + 2 * np.sum((lagged[1:] / lagged[0]) ** 2))


def _fit(data: np.ndarray, n_components: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Filters, patterns and deviations, from plain CorrCA on."""
    n_people, n_channels, n = data.shape
    worth, eye = _independent_share(data), np.eye(n_channels)
    products = worth * (data @ data.swapaxes(1, 2))
    within, between = covariances(data)
    sources = solve(within, between, 0.1, n_components).filters.T @ data.sum(axis=0)
    sources /= sources.std(axis=1, keepdims=True)
    patterns = data @ np.linalg.pinv(sources)
    noise_precision = np.linalg.inv(products / (worth * n) + 1e-6 * eye)
    group, doubt = patterns.mean(axis=0), np.zeros((len(sources), len(sources)))
    group_precision = closeness = 1 / np.mean(patterns**2, axis=(0, 1))
    flat = data.reshape(-1, n)
    for _ in range(_MOST_ROUNDS):
        filters, before = noise_precision @ patterns, patterns
        source_doubt = np.linalg.inv(
            np.eye(len(sources)) + np.einsum("nck,ncl->kl", patterns, filters) + doubt
        )
        sources = source_doubt @ filters.reshape(len(flat), -1).T @ flat
        moments, crossed = worth * (sources @ sources.T + n * source_doubt), worth * (data @ sources.T)

        # Along the noise's own axes, the rows of a person's patterns are independent.
        precisions, axes = np.linalg.eigh(noise_precision)
        row_doubt = np.linalg.inv(precisions[..., None, None] * moments + np.diag(closeness))
        pulled = axes.swapaxes(1, 2) @ (noise_precision @ crossed + group * closeness)
        patterns = axes @ np.einsum("nck,nckl->ncl", pulled, row_doubt)

        explained = crossed @ patterns.swapaxes(1, 2)
        residual = (
            products - explained - explained.swapaxes(1, 2) + patterns @ moments @ patterns.swapaxes(1, 2)
        )
        residual += (axes * np.einsum("kl,nclk->nc", moments, row_doubt)[:, None]) @ axes.swapaxes(1, 2)
        noise_precision = (n_channels + 1 + worth * n) * np.linalg.inv(residual + _VAGUE * eye)
        doubt = np.einsum("nc,nckl->kl", (axes * (noise_precision @ axes)).sum(axis=1), row_doubt)

        group_doubt = 1 / (group_precision + n_people * closeness)
        group = group_doubt * closeness * patterns.sum(axis=0)
        length = (group**2).sum(axis=0) + n_channels * group_doubt
        group_precision = (_VAGUE + n_channels / 2) / (_VAGUE + length / 2)
        scatter = ((patterns - group) ** 2).sum(axis=(0, 1)) + np.einsum("nckk->k", row_doubt)
        closeness = (_VAGUE + n_people * n_channels / 2) / (
            _VAGUE + (scatter + n_people * n_channels * group_doubt) / 2
        )
        if np.linalg.norm(patterns - before) < _SETTLED * np.linalg.norm(patterns):
            break
    return (
        noise_precision @ patterns,
        patterns,
        np.sqrt(n_channels / closeness / (group**2).sum(axis=0).clip(1e-12)),
    )
