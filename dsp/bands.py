"""Power in frequency bands."""

from collections.abc import Sequence

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.kernel import kernel

BANDS = {"delta": (1, 4), "theta": (4, 7), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}


class BandPower:
    """The area under a Hann periodogram between the edges, in Hz, of each band.

    A bin on an edge counts by the share of its width that lies inside, so adjoining bands add up.
    """

    def __init__(self, bands: Sequence[tuple[float, float]], n_samples: int, sfreq: float) -> None:
        bin_hz = sfreq / n_samples
        for low, high in bands:
            # The taper spreads the mean over two bins, and the bin at half the rate is not doubled.
            if not 1.5 * bin_hz <= low < high <= (sfreq - bin_hz) / 2:
                raise InputError(
                    f"{n_samples} samples at {sfreq:g} Hz cannot resolve {low:g}-{high:g} Hz. Keep bands "
                    f"within {1.5 * bin_hz:g}-{(sfreq - bin_hz) / 2:g} Hz."
                )
        self._taper = np.hanning(n_samples + 1)[:-1].astype(np.float32)
        low_bin, high_bin = np.array(bands).T[:, :, None] / bin_hz
        bins = np.arange(n_samples // 2 + 1)
        inside = (np.minimum(bins + 0.5, high_bin) - np.maximum(bins - 0.5, low_bin)).clip(0)
        self._weights = inside * 2 / (n_samples * float(np.square(self._taper).sum()))
        self._spans = np.array([np.flatnonzero(row)[[0, -1]] for row in inside], np.int64)

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        """High-passed (windows, channels, samples) -> (windows, channels, bands), in the unit squared."""
        from scipy.fft import rfft  # Several times faster than NumPy's on a batch.

        spectra = rfft(np.multiply(windows, self._taper, dtype=np.float32, order="C"))
        return _integrate(spectra, self._weights, self._spans)


@kernel
def _integrate(spectra: np.ndarray, weights: np.ndarray, spans: np.ndarray) -> np.ndarray:
    n_windows, n_channels, _ = spectra.shape
    power = np.empty((n_windows, n_channels, len(spans)))
    for window in range(n_windows):
        for channel in range(n_channels):
            for band in range(len(spans)):
                total = 0.0
                for k in range(np.uint64(spans[band, 0]), np.uint64(spans[band, 1] + 1)):
                    value = spectra[window, channel, k]
                    total += weights[band, k] * (value.real * value.real + value.imag * value.imag)
                power[window, channel, band] = total
    return power


def alpha_peak(windows: np.ndarray, sfreq: float, within: tuple[float, float]) -> float | None:
    """In Hz, of (n, samples); None unless a peak stands 2.5 dB above the slope of the spectrum around it."""
    hz = np.fft.rfftfreq(windows.shape[1], 1 / sfreq)
    power = (np.abs(np.fft.rfft(windows * np.hanning(windows.shape[1]))) ** 2).mean(axis=0)
    smoothing = np.hanning(2 * round(0.75 / hz[1]) + 1)
    decibels = 10 * np.log10(np.convolve(power, smoothing / smoothing.sum(), "same") + 1e-30)
    around = (hz >= 4) & (hz <= 20) & ((hz < within[0] - 1) | (hz > within[1] + 1))
    inside = (hz >= within[0] - hz[1]) & (hz <= within[1] + hz[1])
    slope = np.polyfit(np.log(hz[around]), decibels[around], 1)
    above = decibels[inside] - np.polyval(slope, np.log(hz[inside]))
    at = int(above.argmax())
    return float(hz[inside][at]) if 0 < at < len(above) - 1 and above[at] >= 2.5 else None


def warm_up() -> None:
    """Compile the kernel, or load it from the disk cache."""
    BandPower([(2, 3)], 8, 8)(np.zeros((1, 1, 8)))
