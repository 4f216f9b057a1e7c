"""The phase synchrony index (Tass et al. 1998; Witon 2019, chapter 3)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.connectivity.analytic import Analytic, Band
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.kernel import kernel

_TURN = 1 << 16  # phases are unsigned 16-bit numbers, which wrap by themselves
_FEWEST = 16


@kernel
def _index(first: np.ndarray, second: np.ndarray, n_bins: int, symmetric: bool, index: np.ndarray) -> None:
    n_channels, n = first.shape
    counts, bins = np.empty(n_bins, np.int64), np.empty(n, np.uint16)
    # A quarter of a bin, so that neither no lag nor half a turn lies on the edge between two.
    offset = np.uint16(_TURN // (4 * n_bins))
    for a in range(n_channels):
        for b in range(a + 1 if symmetric else 0, n_channels):
            for t in range(n):
                bins[t] = np.uint32(np.uint16(first[a, t] - second[b, t] + offset)) * np.uint32(n_bins) >> 16
            counts[:] = 0
            for t in range(n):
                counts[bins[t]] += 1
            entropy = 0.0
            for count in counts:
                if count:
                    entropy -= count / n * math.log(count / n)
            index[a, b] = 1 - entropy / math.log(n_bins)
            if symmetric:
                index[b, a] = index[a, b]


def phases(signal: np.ndarray) -> np.ndarray:
    return (np.angle(signal) * (_TURN / 2 / np.pi)).astype(np.int32, order="C").astype(np.uint16)


def of_phases(first: np.ndarray, second: np.ndarray, symmetric: bool) -> np.ndarray:
    """The index of each row of ``first`` with each of ``second``; if ``symmetric``, once for each pair."""
    n_bins = round(math.exp(0.626 + 0.4 * math.log(first.shape[1] - 1)))
    index = np.full((len(first), len(first)), np.nan)
    _index(first, second, n_bins, symmetric, index)
    return index


def usual_ratio(band: Band, other: Band) -> tuple[int, int]:
    """The whole multiple that takes the centre of the slower band nearest to that of the faster."""
    ratio = sum(other) / sum(band)
    return (round(ratio), 1) if ratio >= 1 else (1, round(1 / ratio))


def psi(
    data: ArrayLike,
    sfreq: float,
    band: Band,
    other: Band | None = None,
    ratio: tuple[int, int] | None = None,
    good: ArrayLike | None = None,
) -> np.ndarray:
    """The phase synchrony index of each pair of channels, within a band or across two.

    Unrelated channels give more than zero, and volume conduction counts as synchrony.

    Parameters
    ----------
    data : array (channels, samples)
        One window, in any unit.
    sfreq : float
        The sampling rate in Hz.
    band : (float, float)
        Its edges in Hz.
    other : (float, float), optional
        A second band. Entry [a, b] is then the index of n times a's phase in ``band`` less m times b's in
        ``other``.
    ratio : (int, int), optional
        (n, m), each from 1 to 100. By default it follows from the bands' centres.
    good : array (samples,) of bool, optional
        Other samples are left out.

    Returns
    -------
    array (channels, channels)
        From 0 to 1. NaN for a flat channel, and without ``other`` on the diagonal.

    References
    ----------
    Witon (2019), chapter 3.
    """
    n, m = ratio or usual_ratio(band, other or band)
    if not all(isinstance(each, int) and 1 <= each <= 100 for each in (n, m)):
        raise InputError(f"ratio is {ratio}. Give two whole numbers from 1 to 100, such as (2, 1).")
    analytic = Analytic(data, sfreq, good)
    first, second = analytic(band), analytic(other or band)
    if first.shape[1] < _FEWEST:
        return np.full((len(first), len(first)), np.nan)
    index = of_phases(n * phases(first), m * phases(second), other is None and n == m)
    flat = ~first.any(axis=1)
    index[flat] = index[:, flat] = np.nan
    return index
