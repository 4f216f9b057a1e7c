"""Choosing the samples to fit maps on: peaks of global field power (Poulsen et al. 2018, 3.3.2)."""

from collections.abc import Sequence

import numpy as np

# In robust standard deviations of log GFP. Stronger peaks are blinks and movement, as a rule.
_OUTLIER = 3.0


def gfp_peaks(data: np.ndarray) -> np.ndarray:
    """The samples at which global field power exceeds that of both neighbours.

    Parameters
    ----------
    data : array (channels, samples)
        Band-passed, in any unit. NaN marks a bad sample.

    Returns
    -------
    array (channels, peaks)
        In the unit of ``data``.

    References
    ----------
    Poulsen et al. (2018).
    """
    gfp = data.std(axis=0)
    return data[:, 1:-1][:, (gfp[1:-1] > gfp[:-2]) & (gfp[1:-1] >= gfp[2:])]


def pool_peaks(people: Sequence[np.ndarray], most: int, seed: int = 0) -> np.ndarray:
    """At most ``most`` peaks (channels, n) from everyone's, so that nobody's size or artifacts decide.

    Each person's outliers are dropped, the rest scaled to a mean square of 1, and an equal number at most
    drawn from each.
    """
    rng = np.random.default_rng(seed)
    share = max(most // len(people), 1)
    pooled = []
    for peaks in people:
        peaks = peaks - peaks.mean(axis=0)
        size = np.log(peaks.std(axis=0))
        spread = 1.4826 * np.median(np.abs(size - np.median(size)))
        kept = np.flatnonzero(size <= np.median(size) + _OUTLIER * spread)
        if len(kept) > share:
            kept = np.sort(rng.choice(kept, share, replace=False))
        pooled.append(peaks[:, kept] / np.sqrt(np.mean(peaks[:, kept] ** 2)))
    return np.concatenate(pooled, axis=1)
