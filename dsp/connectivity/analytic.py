"""The analytic signal of a band, from a stretch in which some samples are bad."""

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError

Band = tuple[float, float]

_RAMP_S = 0.125
_TRANSITION_HZ = 1.0


class Analytic:
    """``data`` is (channels, n). What is not ``good`` (n,), or not finite, has no effect on any result.

    The signal fades out towards each bad stretch and both ends, alike on every channel, which adds no
    lag between them. ``counted`` marks the samples that are clear of those ramps.
    """

    def __init__(self, data: ArrayLike, sfreq: float, good: ArrayLike | None = None) -> None:
        from scipy.fft import rfft

        data = np.asarray(data, np.float64)
        if data.ndim != 2 or len(data) < 2 or not 0 < sfreq <= data.shape[1]:
            raise InputError(
                f"Connectivity needs (channels, samples), with two channels and a second or more; "
                f"found {data.shape} at {sfreq:g} Hz."
            )
        usable = np.isfinite(data).all(axis=0)
        if good is not None:
            if np.shape(good) != usable.shape:
                raise InputError(f"good has the shape {np.shape(good)}. Give one flag for each sample.")
            usable &= np.asarray(good, bool)
        clearance = np.minimum(_since_bad(usable), _since_bad(usable[::-1])[::-1]) / (_RAMP_S * sfreq)
        data = np.where(usable, data, 0)
        data -= data.sum(axis=1, keepdims=True) / max(usable.sum(), 1)
        self.counted = clearance >= 1
        self._sfreq = sfreq
        self._spectrum = rfft((data * np.sin(np.pi / 2 * clearance.clip(max=1)) ** 2).astype(np.float32))

    def __call__(self, band: Band) -> np.ndarray:
        """(channels, counted samples), complex. The gain is a half at each edge, and there is no delay."""
        from scipy.fft import ifft

        (low, high), n = band, len(self.counted)
        if not 0 < low <= high - self._sfreq / n or high >= self._sfreq / 2:
            raise InputError(
                f"{n} samples at {self._sfreq:g} Hz cannot resolve {low:g}-{high:g} Hz. Choose a band "
                f"between 0 and {self._sfreq / 2:g} Hz that is at least {self._sfreq / n:g} Hz wide."
            )
        hz = np.fft.rfftfreq(n, 1 / self._sfreq)
        inside = np.minimum(hz - low, high - hz) / min(_TRANSITION_HZ, high - low, 2 * low)
        gain = 1 + np.sin(np.pi * inside.clip(-0.5, 0.5))
        return np.compress(self.counted, ifft(self._spectrum * gain.astype(np.float32), n), axis=1)


def _since_bad(good: np.ndarray) -> np.ndarray:
    at = np.arange(len(good))
    return at - np.maximum.accumulate(np.where(good, -1, at))
