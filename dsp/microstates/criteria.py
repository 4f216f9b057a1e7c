"""Measures of fit for choosing the number of classes (Poulsen et al. 2018, section 2.2)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.microstates.fitting import MicrostateFit


@dataclass(frozen=True, slots=True)
class FitMeasures:
    """None where a measure is not defined."""

    gev: float  # higher is better, and more classes raise it
    cv: float | None  # lower is better; needs two channels more than classes
    w: float  # lower is better, and more classes lower it
    kl: float | None  # higher is better; needs the fits with one class fewer and one more
    kl_norm: float | None  # likewise


def measures_of_fit(peaks: np.ndarray, fits: Mapping[int, MicrostateFit]) -> dict[int, FitMeasures]:
    """Measures for choosing the number of microstate classes.

    Parameters
    ----------
    peaks : array (channels, n)
        What the maps were fitted to.
    fits : mapping of int to MicrostateFit
        By number of classes.

    Returns
    -------
    dict of int to FitMeasures
        ``gev``, ``cv``, ``w``, ``kl`` and ``kl_norm``. Lower is better for ``cv`` and ``w``, which are in the
        square of the unit of ``peaks``. ``cv`` is None without two channels more than classes, and the last
        two without the fits of one class fewer and one more.

    References
    ----------
    Poulsen et al. (2018), section 2.2.
    """
    data = peaks - peaks.mean(axis=0)
    spread = {k: dispersion(data, fit) for k, fit in fits.items()}
    return {
        k: FitMeasures(
            fit.gev, _cross_validation(data, fit), spread[k], *krzanowski_lai(spread, k, len(data))
        )
        for k, fit in fits.items()
    }


def _cross_validation(data: np.ndarray, fit: MicrostateFit) -> float | None:
    n_channels, n = data.shape
    freedom = n_channels - len(fit.maps) - 1
    if freedom <= 0:
        return None
    noise = (1 - fit.gev) * float(np.sum(data**2)) / (n * (n_channels - 1))
    return noise * ((n_channels - 1) / freedom) ** 2


def dispersion(data: np.ndarray, fit: MicrostateFit) -> float:
    """W: the sum of squares within classes.

    Where the fit ignores polarity, each sample is first turned to the sign of its map. Otherwise every
    class would have a mean near zero, and W would say nothing.
    """
    total = 0.0
    for state in np.unique(fit.labels):
        members = data[:, fit.labels == state]
        if not fit.polarity:
            members = members * np.where(fit.maps[state] @ members < 0, -1.0, 1.0)
        total += float(np.sum((members - members.mean(axis=1, keepdims=True)) ** 2))
    return total


def krzanowski_lai(spread: Mapping[int, float], k: int, n_channels: int) -> tuple[float | None, float | None]:
    """KL and normalised KL at ``k`` classes, from W by the number of classes. Both peak at W's elbow."""
    if k - 1 not in spread or k + 1 not in spread:
        return None, None
    fewer, these, more = (n ** (2 / n_channels) * spread[n] for n in (k - 1, k, k + 1))
    gained, gained_next = fewer - these, these - more
    kl = 0.0 if spread[k] > spread[k - 1] else abs(gained / gained_next) if gained_next else None
    convex = gained > 0 and gained > gained_next
    return kl, (gained - gained_next) / fewer if convex else 0.0
