"""Notice the same signal arriving twice, which would pass for perfect agreement."""

from functools import lru_cache

import numpy as np

_BAND_HZ = (2.0, 30.0)
_LOOKALIKE = 0.4
_SAME = 0.8


@lru_cache(maxsize=4)
def _taper(n: int) -> np.ndarray:
    return np.hanning(n).astype(np.float32)


def _spectrum(signals: np.ndarray, rate: float) -> np.ndarray:
    n = signals.shape[-1]
    low, high = (round(hz * n / rate) for hz in _BAND_HZ)
    return np.fft.rfft(signals * _taper(n))[..., low:high]


def lookalikes(signals: np.ndarray, rate: float) -> list[tuple[int, int]]:
    """Pairs (later, earlier) among ``signals`` (people, samples) that are worth a closer look.

    The ripple of a spectrum is a fingerprint that gain and a small delay do not change. Each person is
    paired with one other at most, so the closer looks stay linear in the number of people.
    """
    level = np.log(np.abs(_spectrum(signals, rate)) + 1e-9)
    ripple = level[:, 3:] - level[:, :-3]
    ripple /= np.linalg.norm(ripple, axis=1, keepdims=True) + 1e-9
    likeness = np.tril(ripple @ ripple.T, -1)
    best = likeness.argmax(axis=1)
    return [
        (later, int(earlier)) for later, earlier in enumerate(best) if likeness[later, earlier] > _LOOKALIKE
    ]


def same_signal(first: np.ndarray, second: np.ndarray, rate: float) -> bool:
    """Whether two windows (channels, samples) are one recording, up to gain and a delay of about 0.7 s.

    A stimulus, however strong, makes people alike in a few spatial directions; a copy is alike in all.
    """
    spectra = _spectrum(np.array([first, second], np.float64), rate)
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-12
    covariance = (spectra[0] @ spectra[0].conj().T).real
    variances, axes = np.linalg.eigh(covariance)
    a, b = (axes / np.sqrt(np.abs(variances) + 0.02 * variances.mean() + 1e-12)).T @ spectra
    by_delay = np.abs(np.fft.fft((a * b.conj()).sum(axis=0), 8 * a.shape[1]))
    return bool(by_delay.max() > _SAME * np.linalg.norm(a) * np.linalg.norm(b))
