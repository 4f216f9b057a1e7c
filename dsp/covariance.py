"""Covariance matrices as features, in the tangent space of a reference (Barachant et al. 2012)."""

from collections.abc import Callable, Sequence

import numpy as np

SHRINKAGE = 0.02
_TAPERED = 0.15  # of a window, at each end


def band_covariances(windows: np.ndarray, bands: Sequence[tuple[float, float]], sfreq: float) -> np.ndarray:
    """(n, channels, samples) -> (n, bands, channels, channels), shrunk so that each has an inverse."""
    n_channels, n = windows.shape[1:]
    taper = (
        np.sin(np.pi / 2 * np.clip(np.minimum(np.arange(n), np.arange(n)[::-1]) / (_TAPERED * n), 0, 1)) ** 2
    )
    spectra, hz = np.fft.rfft(windows * taper), np.fft.rfftfreq(n, 1 / sfreq)
    parts = [np.ascontiguousarray(spectra[..., (hz >= low) & (hz < high)]).view(float) for low, high in bands]
    found = np.stack([part @ part.swapaxes(1, 2) for part in parts], axis=1) * 2 / (n * taper @ taper)
    size = found.trace(axis1=2, axis2=3)[..., None, None] / n_channels + 1e-12
    return (1 - SHRINKAGE) * found + SHRINKAGE * size * np.eye(n_channels)


def _of_eigenvalues(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def logarithm(covariances: np.ndarray) -> np.ndarray:
    """Its mean over windows is the logarithm of their log-Euclidean mean."""
    return _of_eigenvalues(covariances, lambda values: np.log(np.maximum(values, 1e-30)))


def tangent_vectors(covariances: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """(n, bands, channels, channels) -> (n, features). ``centre`` is the reference's logarithm, by band.

    Each matrix is whitened by the reference. The upper triangle of its logarithm is weighted so that a
    vector's length is the Riemannian distance from the reference.
    """
    whitening = _of_eigenvalues(centre, lambda values: np.exp(-values / 2))
    rows, columns = np.triu_indices(centre.shape[-1])
    upper = logarithm(whitening @ covariances @ whitening)[..., rows, columns]
    return (upper * np.where(rows == columns, 1, np.sqrt(2))).reshape(len(covariances), -1)
