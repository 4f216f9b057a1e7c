"""From windows to bits: 1 where the Hilbert envelope of the detrended channel is above its mean.

The Hilbert transform is a circular convolution. It runs on 16 channels at once, stored sample by sample,
so that every lag is a whole number of SIMD vectors. The lanes never mix, and no BLAS call is made, whose
rounding would depend on the size of the batch.
"""

from functools import lru_cache

import numpy as np

from neurochorus.dsp.kernel import kernel, vector_kernel

_LONGEST_DIRECT = 4096  # The cost is quadratic; beyond this many samples an FFT takes over.
_LANES = 16
_TAPS_A_PASS = 8
_CACHE_LINE = 64


def binarise(windows: np.ndarray, flat_below: float) -> tuple[np.ndarray, np.ndarray]:
    """Bits (windows, samples * channels) in the order of observation, and each window's number of ones.

    ``windows`` is C-contiguous float64 (windows, channels, samples). The number is negative where a
    channel is not finite, or detrending leaves no more than the share ``flat_below`` of its size.
    """
    n_windows, n_channels, n_samples = windows.shape
    bits = np.zeros((n_windows, n_samples, n_channels), np.uint8)
    ones = np.zeros(n_windows, np.int64)
    if n_samples <= _LONGEST_DIRECT:
        _binarise_direct(windows, flat_below, _hilbert_taps(n_samples), bits, ones)
    else:
        for index, window in enumerate(windows):
            ones[index] = _binarise_by_fft(window, flat_below, bits[index])
    return bits.reshape(n_windows, n_samples * n_channels), ones


def _binarise_by_fft(window: np.ndarray, flat_below: float, bits: np.ndarray) -> int:
    n_samples = window.shape[1]
    signal = np.empty(n_samples, np.float32)
    for channel, row in enumerate(window):
        if not _detrend(row, flat_below, signal):
            return -1
        quadrature = np.fft.irfft(-1j * np.fft.rfft(signal.astype(np.float64)), n_samples)
        envelope = np.hypot(signal, quadrature)
        bits[:, channel] = envelope > envelope.mean()
    return int(np.count_nonzero(bits))


@lru_cache(maxsize=32)
def _hilbert_taps(n_samples: int) -> np.ndarray:
    """Weights of x[t - lag] - x[t + lag] for lags 1, 3, 5 and so on, with zeros to fill the last pass.

    At an even length the even lags have no weight. At an odd one they are odd lags the other way round.
    """
    response = np.fft.irfft(np.full(n_samples // 2 + 1, -1j), n_samples)
    taps = response[1 : n_samples if n_samples % 2 else n_samples // 2 : 2]
    return np.pad(taps, (0, -taps.size % _TAPS_A_PASS)).astype(np.float32)


@kernel
def _binarise_direct(
    windows: np.ndarray, flat_below: float, taps: np.ndarray, bits: np.ndarray, ones: np.ndarray
) -> None:
    n_windows, n_channels, n_samples = windows.shape
    n_rows, size, margin = n_windows * n_channels, n_samples * _LANES, 2 * taps.size * _LANES
    row = np.empty(n_samples, np.float32)
    wrapped = _aligned_zeros(margin + size + margin)
    signal = wrapped[margin : margin + size]
    envelope = _aligned_zeros(size)
    above = np.empty(size, np.uint8)
    for first in range(0, n_rows, _LANES):
        for lane in range(min(_LANES, n_rows - first)):
            window, channel = divmod(first + lane, n_channels)
            if not _detrend(windows[window, channel], flat_below, row):
                ones[window] = -1
            column = signal[lane:]
            for t in range(n_samples):
                column[t * _LANES] = row[t]
        _wrap_around(wrapped, margin)
        _hilbert(wrapped, taps, envelope)
        _cut_at_mean(signal, envelope, above)
        for lane in range(min(_LANES, n_rows - first)):
            window, channel = divmod(first + lane, n_channels)
            lane_bits, channel_bits = above[lane:], bits[window, :, channel]
            for t in range(n_samples):
                channel_bits[t] = lane_bits[t * _LANES]
    for window in range(n_windows):
        if ones[window] == 0:
            for bit in bits[window].ravel():
                ones[window] += bit


@kernel
def _aligned_zeros(size: int) -> np.ndarray:
    """A load that straddles two cache lines costs twice as much."""
    room = np.zeros(size + _CACHE_LINE // 4, np.float32)
    start = -np.int64(room.ctypes.data) % _CACHE_LINE // 4
    return room[start : start + size]


@vector_kernel
def _detrend(row: np.ndarray, flat_below: float, signal: np.ndarray) -> bool:
    """Fill ``signal`` with ``row`` less its line, at a size of 1 at most; False if nothing is left.

    Offset and unit go in double precision, so that single precision is enough from here on.
    """
    n = row.size
    centre = (n - 1) / 2
    total = moment = size = 0.0
    for t in range(n):
        total += row[t]
        moment += row[t] * (np.int32(t) - centre)
        size += abs(row[t])
    mean = total / n
    slope = moment / (n * (float(n) * n - 1) / 12)
    scale = 1 / size
    left = 0.0
    for t in range(n):
        residual = (row[t] - mean - slope * (np.int32(t) - centre)) * scale
        signal[t] = residual
        left += abs(residual)
    return flat_below < left < np.inf


@kernel
def _wrap_around(wrapped: np.ndarray, margin: int) -> None:
    """Continue the signal periodically into the margin on either side of it."""
    size = wrapped.size - 2 * margin
    for done in range(0, margin, size):
        count = min(size, margin - done)
        head, after = wrapped[margin:], wrapped[margin + size + done :]
        tail, before = wrapped[margin + size - count :], wrapped[margin - done - count :]
        for i in range(count):
            after[i] = head[i]
        for i in range(count):
            before[i] = tail[i]


@vector_kernel
def _hilbert(wrapped: np.ndarray, taps: np.ndarray, quadrature: np.ndarray) -> None:
    margin, step = 2 * taps.size * _LANES, 2 * _LANES
    for i in range(quadrature.size):
        quadrature[i] = 0
    for first in range(0, taps.size, _TAPS_A_PASS):
        # Written out, since a loop over the taps is not turned into SIMD.
        a, b, c, d, e, f, g, h = taps[first : first + _TAPS_A_PASS]
        past = wrapped[margin - _LANES - (first + 7) * step :]
        future = wrapped[margin + _LANES + first * step :]
        for i in range(quadrature.size):
            quadrature[i] += (
                a * (past[i + 7 * step] - future[i])
                + b * (past[i + 6 * step] - future[i + step])
                + c * (past[i + 5 * step] - future[i + 2 * step])
                + d * (past[i + 4 * step] - future[i + 3 * step])
                + e * (past[i + 3 * step] - future[i + 4 * step])
                + f * (past[i + 2 * step] - future[i + 5 * step])
                + g * (past[i + step] - future[i + 6 * step])
                + h * (past[i] - future[i + 7 * step])
            )


@kernel
def _cut_at_mean(signal: np.ndarray, envelope: np.ndarray, above: np.ndarray) -> None:
    """``envelope`` comes in as the Hilbert transform of ``signal``."""
    n_samples = signal.size // _LANES
    for i in range(signal.size):
        envelope[i] = np.sqrt(signal[i] * signal[i] + envelope[i] * envelope[i])
    mean = np.zeros(signal.size // n_samples, np.float32)
    for t in range(n_samples):
        for lane in range(mean.size):
            mean[lane] += envelope[t * _LANES + lane]
    for lane in range(mean.size):
        mean[lane] /= n_samples
    for t in range(n_samples):
        for lane in range(mean.size):
            above[t * _LANES + lane] = envelope[t * _LANES + lane] > mean[lane]
