"""The weighted phase lag index (Vinck et al. 2011), pooled over samples as by Comsa et al. (2018)."""

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.connectivity.analytic import Analytic, Band
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.kernel import vector_kernel

_RUN = 4096  # samples that are added up in single precision


@vector_kernel
def _add_sums(first: np.ndarray, second: np.ndarray, sums: np.ndarray) -> None:
    """The signals are (2, channels, n): real parts, then imaginary ones."""
    for a in range(first.shape[1]):
        for b in range(a + 1, first.shape[1]):
            signed = size = np.float32(0)
            for t in range(first.shape[2]):
                lag = first[1, a, t] * second[0, b, t] - first[0, a, t] * second[1, b, t]
                signed += lag
                size += abs(lag)
            sums[0, a, b] += signed
            sums[1, a, b] += size


def lag_sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Sums of Im S and of |Im S| for complex (channels, n): upper triangles, (2, channels, channels).

    ``second`` is ``first``, or a surrogate of it. The sums of several stretches add up.
    """
    sums = np.zeros((2, len(first), len(first)))
    for at in range(0, first.shape[1], _RUN):
        a, b = first[:, at : at + _RUN], second[:, at : at + _RUN]
        _add_sums(
            np.array([a.real, a.imag], np.float32, order="C"),
            np.array([b.real, b.imag], np.float32, order="C"),
            sums,
        )
    return sums


def from_sums(sums: np.ndarray) -> np.ndarray:
    """(..., 2, channels, channels) -> symmetric (..., channels, channels); NaN where nothing was summed."""
    signed, size = np.moveaxis(sums + sums.swapaxes(-1, -2), -3, 0)
    return np.divide(np.abs(signed), size, out=np.full(size.shape, np.nan), where=size > 0)


def wpli(
    data: ArrayLike, sfreq: float, band: Band, good: ArrayLike | None = None, within: ArrayLike | None = None
) -> np.ndarray:
    """The weighted phase lag index of each pair of channels.

    The fewer the samples, the more unrelated channels give: compare only stretches of equal length.

    Parameters
    ----------
    data : array (channels, samples)
        In any unit.
    sfreq : float
        The sampling rate in Hz.
    band : (float, float)
        Its edges in Hz.
    good : array (samples,) of bool, optional
        Other samples are removed before filtering.
    within : array (samples,) of bool, optional
        The samples to pool after filtering, such as those of one microstate.

    Returns
    -------
    array (channels, channels)
        From 0 to 1. NaN on the diagonal and for a flat channel.

    References
    ----------
    Comsa et al. (2018).
    """
    analytic = Analytic(data, sfreq, good)
    signal = analytic(band)
    if within is not None:
        if np.shape(within) != analytic.counted.shape:
            raise InputError(f"within has the shape {np.shape(within)}. Give one flag for each sample.")
        signal = signal[:, np.asarray(within, bool)[analytic.counted]]
    return from_sums(lag_sums(signal, signal))
