"""Directed links between components, and between regions (Bigdely-Shamlo 2014, chapter 9)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.sources import head
from neurochorus.dsp.statistics import paired_test

_ORDER = 10
_BAND_HZ = (3, 7)
_MOST_SAMPLES = 30_000
_LEAST_WEIGHT = 0.02


@dataclass(frozen=True)
class Network:
    """Each is (from, to) over the regions."""

    regions: tuple[str, ...]
    flow: np.ndarray
    people: np.ndarray
    p: np.ndarray


def directed_flow(courses: ArrayLike, sfreq: float) -> np.ndarray:
    """The direct directed transfer function (dDTF) at 3 to 7 Hz, as a net flow.

    From one autoregressive model of order 10. What the signals give backwards in time is taken off, since
    mere mixtures with unequal noise seem to have a direction too. Equal flow both ways is not seen.

    Parameters
    ----------
    courses : array (components, samples)
        In any unit. NaN marks a bad sample.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    array (components, components)
        Without unit; positive where the row's component leads the column's.

    References
    ----------
    Bigdely-Shamlo (2014), section 9.2.
    """
    courses = np.asarray(courses, float)
    if courses.ndim != 2 or courses.shape[1] <= _ORDER or not sfreq > 2 * _BAND_HZ[1]:
        raise InputError(f"The courses are {courses.shape} at {sfreq:g} Hz. Give (components, samples).")
    n = len(courses)
    windows = np.lib.stride_tricks.sliding_window_view(courses, _ORDER + 1, axis=1)
    if len(good := np.flatnonzero(np.isfinite(windows).all(axis=(0, 2)))) < 10 * n * _ORDER:
        raise InputError(f"{n} components take {10 * n * _ORDER} good samples. Give a longer signal.")
    windows = windows[:, good[:: -(-len(good) // _MOST_SAMPLES)]]
    windows = (windows - windows.mean(axis=(1, 2), keepdims=True)) / windows.std(axis=(1, 2), keepdims=True)
    flow = _ddtf(windows[..., ::-1], sfreq) - _ddtf(windows, sfreq)
    return flow.T - flow


def _ddtf(windows: np.ndarray, sfreq: float) -> np.ndarray:
    """(to, from), of the model that predicts the first of each (components, windows, lags) from the rest."""
    n, hz = len(windows), np.arange(1, 0.3 * sfreq)
    now, past = windows[..., 0], windows[..., 1:].transpose(2, 0, 1).reshape(n * _ORDER, -1)
    weights = now @ past.T @ np.linalg.pinv(past @ past.T, hermitian=True)
    turns = np.exp(-2j * np.pi * np.outer(hz, np.arange(1, _ORDER + 1)) / sfreq)
    model = np.eye(n) - np.einsum("fl,ilj->fij", turns, weights.reshape(n, _ORDER, n))
    precision = model.conj().mT @ np.linalg.pinv(np.atleast_2d(np.cov(now - weights @ past))) @ model
    own, transfer = np.einsum("fii->fi", precision).real, np.abs(np.linalg.inv(model)) ** 2
    partial = np.abs(precision) ** 2 / (own[:, :, None] * own[:, None])
    direct = partial * transfer / transfer.sum(axis=(0, 2), keepdims=True)
    return direct[(hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])].sum(axis=0)


def project_network(people: Sequence[tuple[ArrayLike, ArrayLike]], sigma_mm: float = 12.0) -> Network:
    """Share each link among the regions that its two dipoles may lie in, and test the regions' links.

    Parameters
    ----------
    people : sequence of (positions, flow)
        Each person's dipoles (components, 3) in mm, and their ``directed_flow``. It takes six for p < 0.05.
    sigma_mm : float
        How far a dipole is spread.

    Returns
    -------
    Network
        The six ``regions``, and as (from, to): the mean ``flow``; how many ``people`` have dipoles in both;
        and ``p``, by flipping people's signs, corrected for all pairs. NaN unless most people count.

    References
    ----------
    Bigdely-Shamlo (2014), section 9.3.
    """
    points, n = head.grid(8), len(head.REGIONS)
    flows = np.full((len(people), n, n), np.nan)
    for own, (positions, flow) in zip(flows, people, strict=True):
        shares = head.spread(positions, points, sigma_mm) @ np.eye(n)[head.region_of(points)]
        if np.shape(flow) != (len(shares), len(shares)):
            raise InputError(f"A flow is {np.shape(flow)} for {len(shares)} dipoles. Give one for each two.")
        weights = shares.T @ (1 - np.eye(len(shares))) @ shares
        np.divide(shares.T @ np.asarray(flow) @ shares, weights, out=own, where=weights >= _LEAST_WEIGHT)
    counts = np.isfinite(flows).sum(axis=0)
    a, b = np.nonzero(np.triu(2 * counts > len(people), 1))
    mean, p = np.full((2, n, n), np.nan)
    if len(a):
        mean[a, b] = np.nanmean(flows[:, a, b], axis=0)
        mean[b, a] = -mean[a, b]
        p[a, b] = p[b, a] = paired_test(flows[:, a, b]).p_corrected
    return Network(head.REGIONS, mean, counts, p)
