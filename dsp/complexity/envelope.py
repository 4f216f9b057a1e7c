"""From windows to bits: 1 where the Hilbert envelope of the detrended channel is above its mean.

No BLAS call is used, because its rounding depends on the size of the batch.
"""

from functools import lru_cache

import numpy as np

from neurochorus.dsp.kernel import kernel, vector_kernel

_LONGEST_DIRECT = 2048  # Beyond this many samples an FFT beats direct convolution.
_TAPS_A_PASS = 8


def binarise(windows: np.ndarray, flat_below: float) -> tuple[np.ndarray, np.ndarray]:
    """Bits (windows, samples * channels) in the order of observation, and each window's number of ones.

    ``windows`` is C-contiguous float64 (windows, channels, samples). The number is -1 where a channel
    is not finite, or detrending leaves no more than the share ``flat_below`` of its size.
    """
    n_windows, n_channels, n_samples = windows.shape
    bits = np.zeros((n_windows, n_samples * n_channels), np.uint8)
    ones = np.zeros(n_windows, np.int64)
    if n_samples <= _LONGEST_DIRECT:
        _binarise_direct(windows, flat_below, *_hilbert_taps(n_samples), bits, ones)
    else:
        for index, window in enumerate(windows):
            ones[index] = _binarise_by_fft(window, flat_below, bits[index])
    return bits, ones


@lru_cache(maxsize=32)
def _hilbert_taps(n_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Lags and weights of the circular Hilbert transform, sum of weight * (x[t - lag] - x[t + lag]).

    At an even length the even lags have no weight. Zeros fill up the last pass.
    """
    response = np.fft.irfft(np.full(n_samples // 2 + 1, -1j), n_samples)
    lags = np.arange(1, (n_samples + 1) // 2, 1 if n_samples % 2 else 2)
    lags = np.pad(lags, (0, -lags.size % _TAPS_A_PASS))
    return lags.astype(np.uint64), np.where(lags > 0, response[lags], 0).astype(np.float32)


def _binarise_by_fft(window: np.ndarray, flat_below: float, bits: np.ndarray) -> int:
    n_channels, n_samples = window.shape
    signal = np.empty(n_samples, np.float32)
    ramp = np.arange(n_samples) - (n_samples - 1) / 2
    ones = 0
    for channel in range(n_channels):
        if not _detrend(window[channel], ramp, flat_below, signal):
            return -1
        quadrature = np.fft.irfft(-1j * np.fft.rfft(signal.astype(np.float64)), n_samples)
        ones += _cut_at_mean(signal, quadrature.astype(np.float32), bits, channel, n_channels)
    return ones


@kernel
def _binarise_direct(
    windows: np.ndarray,
    flat_below: float,
    lags: np.ndarray,
    weights: np.ndarray,
    bits: np.ndarray,
    ones: np.ndarray,
) -> None:
    n_windows, n_channels, n_samples = windows.shape
    ramp = np.empty(n_samples)
    for t in range(n_samples):
        ramp[t] = t - (n_samples - 1) / 2
    signal = np.empty(n_samples, np.float32)
    thrice = np.empty(3 * n_samples, np.float32)
    quadrature = np.empty(n_samples, np.float32)
    for index in range(n_windows):
        for channel in range(n_channels):
            if not _detrend(windows[index, channel], ramp, flat_below, signal):
                ones[index] = -1
                break
            _hilbert(signal, lags, weights, thrice, quadrature)
            ones[index] += _cut_at_mean(signal, quadrature, bits[index], channel, n_channels)


@vector_kernel
def _detrend(row: np.ndarray, ramp: np.ndarray, flat_below: float, signal: np.ndarray) -> bool:
    """Fill ``signal`` with ``row`` less its line, at a size of about 1; False if nothing is left.

    Offset and unit go in double precision, so that single precision is enough from here on.
    """
    n = row.size
    total = moment = size = 0.0
    for t in range(n):
        total += row[t]
        moment += row[t] * ramp[t]
        size += abs(row[t])
    mean = total / n
    slope = moment * 12 / (n * (float(n) * n - 1))
    scale = n / size
    left = 0.0
    for t in range(n):
        residual = (row[t] - mean - slope * ramp[t]) * scale
        signal[t] = residual
        left += abs(residual)
    return flat_below * n < left < np.inf


@vector_kernel
def _hilbert(
    signal: np.ndarray, lags: np.ndarray, weights: np.ndarray, thrice: np.ndarray, quadrature: np.ndarray
) -> None:
    # Unsigned indices spare numba's test for negative ones, which would prevent SIMD.
    n = np.uint64(signal.size)
    for t in range(n):
        thrice[t] = thrice[n + t] = thrice[n + n + t] = signal[t]
        quadrature[t] = 0
    for first in range(0, lags.size, _TAPS_A_PASS):
        for t in range(n):
            total = quadrature[t]
            for step in range(_TAPS_A_PASS):
                tap = np.uint64(first + step)
                total += weights[tap] * (thrice[n + t - lags[tap]] - thrice[n + t + lags[tap]])
            quadrature[t] = total


@vector_kernel
def _cut_at_mean(
    signal: np.ndarray, quadrature: np.ndarray, bits: np.ndarray, channel: int, n_channels: int
) -> int:
    """Write one channel's bits and count its ones. The envelope overwrites ``quadrature``."""
    total = 0.0
    for t in range(signal.size):
        quadrature[t] = np.sqrt(signal[t] * signal[t] + quadrature[t] * quadrature[t])
        total += quadrature[t]
    mean = np.float32(total / signal.size)
    ones = 0
    for t in range(signal.size):
        above = quadrature[t] > mean
        bits[np.uint64(t * n_channels + channel)] = above
        ones += above
    return ones
