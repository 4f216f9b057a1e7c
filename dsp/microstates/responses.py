"""Microstates of averaged responses (Poulsen et al. 2018, figure 1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates.fitting import fit_microstates
from neurochorus.dsp.microstates.labelling import Smoothing, segment

FEWEST_CHANNELS = 8
_CLASSES = range(2, 9)
_WORTH_A_CLASS = 0.03  # of the variance


@dataclass(frozen=True)
class ResponseMicrostates:
    maps: np.ndarray  # (classes, channels), in order of first appearance
    labels: np.ndarray  # (averages, lags)
    gev: float


def response_microstates(
    averages: ArrayLike, sfreq: float, n_states: int | None = None
) -> ResponseMicrostates:
    """Fit one set of maps to every sample of several averages, and label each average with them.

    A map and its negative are different classes, and no segment is under 30 ms. Noise gets labels too, so
    give only times at which there is a response.

    Parameters
    ----------
    averages : array (averages, channels, lags)
        With 8 channels or more, in any unit and reference. Each weighs the same.
    sfreq : float
        The sampling rate in Hz.
    n_states : int, optional
        The number of classes. By default the fewest, from 2 to 8, to which one more adds under 3 % of the
        variance.

    Returns
    -------
    ResponseMicrostates
        ``maps`` (classes, channels) at unit length, in order of first appearance; ``labels`` (averages,
        lags); and ``gev``, the share of the variance that the maps explain.

    References
    ----------
    Poulsen et al. (2018), figure 1.
    """
    averages = np.asarray(averages, float)
    if averages.ndim != 3 or averages.shape[1] < FEWEST_CHANNELS or not np.isfinite(averages).all():
        raise InputError(
            f"The averages are {averages.shape}. Give (averages, channels, lags) without NaN, and with "
            f"{FEWEST_CHANNELS} channels or more: fewer cannot tell maps apart."
        )
    averages = averages - averages.mean(axis=1, keepdims=True)
    averages /= np.maximum(averages.std(axis=2).mean(axis=1), 1e-300)[:, None, None]
    samples = np.hstack(list(averages))
    fit = fit_microstates(samples, n_states or _CLASSES[0], method="kmeans")
    for more in () if n_states else _CLASSES[1 : samples.shape[1] // 10]:
        if fit.gev > 1 - _WORTH_A_CLASS:
            break
        if (richer := fit_microstates(samples, more, method="kmeans")).gev < fit.gev + _WORTH_A_CLASS:
            break
        fit = richer
    labels = np.array([segment(each, fit.maps, sfreq, Smoothing(0), True).labels for each in averages])
    order = list(dict.fromkeys([*labels[labels >= 0].tolist(), *range(len(fit.maps))]))
    return ResponseMicrostates(fit.maps[order], np.r_[np.argsort(order), -1][labels], fit.gev)
