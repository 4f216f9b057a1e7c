"""Endless random signals that depend only on their seed, so that any stretch can be made at any time."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

Key = tuple[int, ...]
Spectra = Callable[[np.ndarray], np.ndarray]

BLOCK_S = 16.0
_FADE_S = 2.0
_EEG_BAND = (1.0, 45.0)


def generator(key: Key, block: int) -> np.random.Generator:
    return np.random.default_rng([*key, block % 2**32])


def blocks_of(times: np.ndarray) -> range:
    """The blocks that ``times`` touch."""
    if not np.size(times):
        return range(1)
    return range(int(np.min(times) // BLOCK_S), int(np.max(times) // BLOCK_S) + 1)


class Noise:
    """Rows of independent Gaussian noise, each of unit variance between 1 and 45 Hz.

    ``spectra`` maps frequencies to the shape of each row's amplitude spectrum, (rows, frequencies).
    """

    def __init__(self, key: Key, rate: float, spectra: Spectra) -> None:
        self._key = key
        self._hop, self._fade = round(BLOCK_S * rate), round(_FADE_S * rate)
        frequencies = np.fft.rfftfreq(self._hop + self._fade, 1 / rate)
        shapes = spectra(np.maximum(frequencies, 1e-3))
        in_band = (frequencies >= _EEG_BAND[0]) & (frequencies <= _EEG_BAND[1])
        # Uniform draws (variance 1/12) are cheapest, and a sum of thousands of them is Gaussian anyway.
        scale = (self._hop + self._fade) * np.sqrt(3 / np.sum(shapes[:, in_band] ** 2, axis=1))
        self._amplitudes = (shapes.T * scale).astype(np.float32)
        self._rise = np.sin((np.arange(self._fade, dtype=np.float32) + 0.5) * (np.pi / 2 / self._fade))
        self._segments: dict[int, np.ndarray] = {}

    def take(self, start: int, stop: int) -> np.ndarray:
        """Samples ``start`` to ``stop``, as float32, (samples, rows)."""
        out = np.zeros((stop - start, self._amplitudes.shape[1]), np.float32)
        for block in range((start - self._fade) // self._hop, (stop - 1) // self._hop + 1):
            segment, first = self._segment(block), block * self._hop
            low, high = max(start, first), min(stop, first + len(segment))
            out[low - start : high - start] += segment[low - first : high - first]
        return out

    def _segment(self, block: int) -> np.ndarray:
        if block not in self._segments:
            self._segments = {near: kept for near, kept in self._segments.items() if abs(near - block) == 1}
            # Drawn from the lowest frequency up, so that every rate samples the same signal.
            draws = generator(self._key, block).random((*self._amplitudes.shape, 2), np.float32)
            spectrum = (draws - np.float32(0.5)).view(np.complex64)[..., 0] * self._amplitudes
            segment = np.fft.irfft(spectrum, self._hop + self._fade, axis=0)
            segment[: self._fade] *= self._rise[:, None]
            segment[-self._fade :] *= self._rise[::-1, None]
            self._segments[block] = segment
        return self._segments[block]


def pink(frequencies: np.ndarray) -> np.ndarray:
    """Power falling as 1/f, and faster beyond 30 Hz as on the scalp."""
    return ((frequencies + 0.5) * (1 + (frequencies / 30) ** 2)) ** -0.5


def peak(frequencies: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-0.25 * ((frequencies - centre) / width) ** 2)


@lru_cache(maxsize=64)
def half_waves(key: Key, block: int, n_states: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One block of a microstate sequence: each half-wave's start, class and signed amplitude.

    The class changes only where the field passes through zero, about every 90 ms.
    """
    rng, count = generator(key, block), 2 * round(BLOCK_S / 0.09)
    lengths = rng.gamma(6.0, size=count)
    starts = (block + (np.cumsum(lengths) - lengths) / lengths.sum()) * BLOCK_S
    steps = rng.integers(1, n_states, count) * (rng.random(count) < 0.5)
    classes = (rng.integers(n_states) + np.cumsum(steps)) % n_states
    amplitudes = rng.uniform(0.7, 2.0, count)
    amplitudes[1::2] *= -1
    return starts, classes, amplitudes
