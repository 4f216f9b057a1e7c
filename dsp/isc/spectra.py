"""A second of everyone's signal as cosine coefficients in bands, and the kernels that work on those."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from neurochorus.dsp.kernel import vector_kernel
from neurochorus.dsp.signal import GRID_RATE

EDGES = np.array([0, 4, 8, 16, 28, 48, 85])  # a coefficient is half a hertz: 0, 2, 4, 8, 14, 24 and 42 Hz
WIDTHS = np.diff(EDGES)
CENTRES_HZ = (EDGES[:-1] + EDGES[1:]) / 4

_COSINES = np.cos(np.outer(np.arange(EDGES[-1]), np.arange(GRID_RATE) + 0.5) * np.pi / GRID_RATE)
_COSINES = (_COSINES / np.linalg.norm(_COSINES, axis=1, keepdims=True)).astype(np.float32)
# EEG power falls about as 1/f. Undoing that keeps a band's lowest frequencies from drowning its others.
_TILTED = (np.sqrt(np.arange(EDGES[-1]).clip(1.5))[:, None] * _COSINES).astype(np.float32)


@vector_kernel
def _bridge_gaps(blocks: np.ndarray, good: np.ndarray) -> None:
    """Draw a straight line through each gap: a step to zero would show in every band."""
    n = good.shape[1]
    for person in range(len(good)):
        before = -1
        for after in range(n + 1):
            if after < n and not good[person, after]:
                continue
            for c in range(blocks.shape[1] if after > before + 1 else 0):
                left = (
                    blocks[person, c, before] if before >= 0 else blocks[person, c, after] if after < n else 0
                )
                right = blocks[person, c, after] if after < n else left
                for t in range(before + 1, after):
                    blocks[person, c, t] = left + (right - left) * (t - before) / (after - before)
            before = after


def to_spectra(blocks: np.ndarray, good: np.ndarray) -> np.ndarray:
    """(people, coefficients, channels) of ``blocks`` (people, channels, 128), where ``good``."""
    bridged = np.array(blocks, np.float32, order="C")
    _bridge_gaps(bridged, np.ascontiguousarray(good))
    return _TILTED @ bridged.swapaxes(1, 2)


def to_samples(coefficients: np.ndarray) -> np.ndarray:
    return coefficients @ _COSINES


@cache
def _mixing_by_shifts() -> np.ndarray:
    """How much of each cosine's power a shift in time moves to each other one, on average."""
    parts = (_COSINES[:, shift:] @ _COSINES[:, : GRID_RATE - shift].T for shift in range(GRID_RATE))
    mixing = np.sum([np.square(part) for part in parts], axis=0)
    return (mixing + mixing.T - np.eye(len(mixing))) / GRID_RATE


def chance_widening(signals: np.ndarray) -> float:
    """For signals (people, whole seconds) that were filtered second by second, with their edges aligned.

    A shift in time spreads each cosine over its neighbours, so that surrogates alone would vary too little.
    """
    power = np.square(signals.reshape(len(signals), -1, GRID_RATE) @ _COSINES.T).sum(axis=1, dtype=np.float64)
    others = power.sum(axis=0) - power
    shifted = ((power @ _mixing_by_shifts()) * others).sum()
    return float(np.sqrt(max((power * others).sum() / shifted, 1.0))) if shifted > 0 else 1.0


def kept_by_timing(uncertainty_ms: Sequence[float] | np.ndarray) -> np.ndarray:
    """(people, bands): what a timing error leaves of a shared signal. An uncertainty is two deviations."""
    return np.exp(-0.5 * np.square(np.pi * np.outer(uncertainty_ms, CENTRES_HZ) / 1000))


def supported_hz(uncertainty_ms: float) -> float:
    """The frequency at which two headsets with this uncertainty lose half of their ISC."""
    return 1000 * np.sqrt(np.log(2)) / (np.pi * uncertainty_ms)


@vector_kernel
def whiten(spectra: np.ndarray, rows: np.ndarray, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spectra times each person's inverse covariance; and each band's power, where 1 is their usual."""
    n_channels = spectra.shape[2]
    whitened, loudness = np.zeros_like(spectra), np.empty((len(rows), len(WIDTHS)), np.float32)
    for person, row in enumerate(rows):
        for band in range(len(WIDTHS)):
            power = np.float32(0)
            for k in range(EDGES[band], EDGES[band + 1]):
                for c in range(n_channels):
                    value = np.float32(0)
                    for other in range(n_channels):
                        value += precisions[row, band, c, other] * spectra[person, k, other]
                    whitened[person, k, c] = value
                    power += value * spectra[person, k, c]
            loudness[person, band] = power / (n_channels * WIDTHS[band])
    return whitened, loudness


@vector_kernel
def add_products(
    sums: np.ndarray, rows: np.ndarray, left: np.ndarray, right: np.ndarray, weights: np.ndarray
) -> None:
    """Add to ``sums`` (rows, bands, channels, channels) the weighted products of two sets of spectra."""
    n_channels = left.shape[2]
    for person, row in enumerate(rows):
        for band in range(len(WIDTHS)):
            for k in range(EDGES[band], EDGES[band + 1]):
                for c in range(n_channels):
                    value = weights[person, band] * left[person, k, c]
                    for other in range(n_channels):
                        sums[row, band, c, other] += value * right[person, k, other]


@vector_kernel
def apply_filters(
    spectra: np.ndarray, rows: np.ndarray, filters: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(components, people, coefficients), for ``filters`` (rows, bands, components, channels)."""
    out = np.empty((filters.shape[2], len(rows), spectra.shape[1]), np.float32)
    for person, row in enumerate(rows):
        for band in range(len(WIDTHS)):
            for component in range(len(out)):
                for k in range(EDGES[band], EDGES[band + 1]):
                    value = np.float32(0)
                    for c in range(spectra.shape[2]):
                        value += filters[row, band, component, c] * spectra[person, k, c]
                    out[component, person, k] = weights[person, band] * value
    return out
