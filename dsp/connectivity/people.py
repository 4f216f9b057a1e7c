"""Synchrony between the same electrodes of two people, against the same signals turned in time."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError

MEASURES = ("envelope", "plv", "imaginary_coherence")
_SURROGATES = 999


@dataclass(frozen=True)
class PairSynchrony:
    """Matrices are (people, people), with NaN on the diagonal and for two who share no channel."""

    pairs: np.ndarray
    pair_chance: np.ndarray
    mean: float
    chance: float
    p: float


def pair_synchrony(analytic: ArrayLike, seed: int = 0) -> dict[str, PairSynchrony]:
    """Envelope correlation, phase locking and imaginary coherence between each two people.

    Each is computed for every channel with its like, and averaged over channels. Chance comes from turning
    each person's signal in a circle by any number of samples.

    Parameters
    ----------
    analytic : complex array (people, channels, samples)
        The analytic signal of one band, in any unit. NaN marks a bad sample; a channel counts if most of it
        is good.
    seed : int
        Of the turns for the group's mean.

    Returns
    -------
    dict of str to PairSynchrony
        For ``envelope`` (-1 to 1), ``plv`` and ``imaginary_coherence`` (0 to 1): ``pairs`` and their 95 %
        levels ``pair_chance``, both (people, people); the ``mean`` of all pairs, its 95 % level ``chance``,
        and its ``p``. NaN where there is nothing to compare.
    """
    from scipy.fft import fft, ifft

    analytic = np.asarray(analytic)
    if analytic.ndim != 3 or len(analytic) < 2 or analytic.shape[2] < 20 or analytic.dtype.kind != "c":
        raise InputError(
            f"The signal is {analytic.dtype} {analytic.shape}. Give a complex analytic signal (people, "
            "channels, samples), of two people and 20 samples or more."
        )
    n_people, _, n = analytic.shape
    good = np.isfinite(analytic) & (analytic != 0)
    good &= 2 * good.sum(axis=2, keepdims=True) > n
    signal = np.where(good, analytic, 0).astype(np.complex64)
    sizes, counts = np.abs(signal), np.maximum(good.sum(axis=2, keepdims=True), 1).astype(np.float32)

    def unit_power(values: np.ndarray) -> np.ndarray:
        return values / np.sqrt(np.sum(np.abs(values) ** 2, axis=2, keepdims=True) / counts + 1e-30)

    envelopes = unit_power((sizes - sizes.sum(axis=2, keepdims=True) / counts) * good)
    spectra = fft(np.stack([good, envelopes, signal / (sizes + ~good), unit_power(signal)], axis=1))
    first, second = np.array(list(combinations(range(n_people), 2))).T
    by_turn = np.full((len(MEASURES), len(first), n), np.nan)
    for at, (a, b) in enumerate(zip(first, second, strict=True)):
        if (shared := good[a].any(axis=1) & good[b].any(axis=1)).any():
            sums = ifft(spectra[a][:, shared] * spectra[b][:, shared].conj())
            envelope, phase, coherency = sums[1:] / sums[0].real
            by_turn[:, at] = np.mean([envelope.real, np.abs(phase), np.abs(coherency.imag)], axis=1)
    # Small turns count too. They raise chance for a coupled pair, but without them too many others pass.
    turns = np.random.default_rng(seed).integers(n, size=(_SURROGATES + 1, n_people))
    turns[0] = 0
    known = np.flatnonzero(np.isfinite(by_turn[0, :, 0]))
    lags, found = (turns[:, second[known]] - turns[:, first[known]]) % n, {}
    for name, values in zip(MEASURES, by_turn.clip(-1, 1), strict=True):
        matrices = np.full((2, n_people, n_people), np.nan)
        matrices[:, first, second] = matrices[:, second, first] = values[:, 0], np.quantile(values, 0.95, 1)
        means = values[known, lags].mean(axis=1) if len(known) else np.full(1, np.nan)
        p = float(np.mean(means >= means[0])) if len(known) else np.nan
        found[name] = PairSynchrony(matrices[0], matrices[1], float(means[0]), np.quantile(means, 0.95), p)
    return found
