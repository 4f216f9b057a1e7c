"""The one definition of band power, workload and drowsiness, for the live measure and the classifier."""

from functools import lru_cache

import numpy as np

from neurochorus.dsp.bands import BANDS, BandPower
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.montage import Montage

DROWSY_BAND, ALERT_BAND = (5.0, 6.0), (9.5, 10.5)
_EDGES = BANDS | {"drowsy": DROWSY_BAND, "alert": ALERT_BAND}
_THETA, _ALPHA, _DROWSY, _ALERT = map(list(_EDGES).index, ("theta", "alpha", "drowsy", "alert"))
_CLEAR_OF_EYES = 0.7  # along the nose and left axes


def band_power(n_samples: int) -> BandPower:
    """Gives (windows, channels, bands): those of ``BANDS``, then the two of drowsiness."""
    return BandPower(list(_EDGES.values()), n_samples, GRID_RATE)


def over_channels(power: np.ndarray) -> np.ndarray:
    """The mean; NaN for no channels."""
    return power.sum(axis=1) / power.shape[1]


@lru_cache(maxsize=256)
def workload_sites(montage: Montage) -> tuple[np.ndarray, np.ndarray]:
    """Theta comes from F5 to F6 where the montage allows: the sites around them show mostly the eyes."""
    frontal = montage.region("frontal")
    if montage.positions is not None:
        clear = frontal[np.abs(montage.positions[frontal, :2]).max(axis=1) < _CLEAR_OF_EYES]
        frontal = clear if clear.size else frontal
    return frontal, montage.region("posterior")


def workload(power: np.ndarray, frontal: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    return over_channels(power[:, frontal])[:, _THETA] / over_channels(power[:, posterior])[:, _ALPHA]


def drowsiness(power: np.ndarray) -> np.ndarray:
    mean = over_channels(power)
    return mean[:, _DROWSY] / mean[:, _ALERT]
