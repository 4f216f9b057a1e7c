"""Finding microstate maps in data: the checked entry to every clustering method."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates.hierarchical import aahc, taahc
from neurochorus.dsp.microstates.kmeans import k_means, modified_k_means
from neurochorus.dsp.microstates.maps import MAX_STATES, unit_maps
from neurochorus.dsp.microstates.variational import variational

Method = Literal["modkmeans", "kmeans", "aahc", "taahc", "variational"]
MAX_RESTARTS = 1000
# The time of AAHC and TAAHC grows with the square of the number of peaks.
MAX_HIERARCHICAL_PEAKS = 20_000


@dataclass(frozen=True, slots=True)
class MicrostateFit:
    """Maps, in order of the variance that they explain."""

    maps: np.ndarray  # (n_states, channels), at average reference and unit length
    gev: float  # global explained variance of the peaks, from 0 to 1
    labels: np.ndarray  # (n,) the map that each peak correlates with most
    polarity: bool  # whether a map and its negative are different classes, as in plain k-means


def fit_microstates(
    peaks: np.ndarray,
    n_states: int = 4,
    restarts: int = 50,
    seed: int = 0,
    *,
    method: Method = "modkmeans",
    smoothness: float = 0.0,
) -> MicrostateFit:
    """Cluster scalp maps into microstate classes.

    Parameters
    ----------
    peaks : array (channels, n)
        In any unit and reference; as a rule the samples at peaks of global field power.
    n_states : int
        The number of classes, from 1 to 26.
    restarts, seed : int
        The number of random starts, of which the best is kept, and their seed. AAHC and TAAHC have no random
        start.
    method : {"modkmeans", "kmeans", "aahc", "taahc", "variational"}
        How to cluster. Only ``kmeans`` tells a map from its negative.
    smoothness : float
        The variational method's pull between consecutive samples.

    Returns
    -------
    MicrostateFit
        ``maps`` (n_states, channels), at average reference and unit length, in order of explained variance;
        ``gev``, the explained share of the peaks' variance; each peak's ``labels`` (n,); and ``polarity``,
        whether a map's sign counts.

    References
    ----------
    Poulsen et al. (2018), section 2.1.
    """
    _check_options(n_states, restarts, seed, method, smoothness)
    data = _referenced(peaks)
    usable = data[:, np.sum(data**2, axis=0) > 1e-24]
    _check_amount(usable, n_states, method)
    rng = np.random.default_rng(seed)
    if method == "aahc":
        maps = aahc(usable, n_states)
    elif method == "taahc":
        maps = taahc(usable, n_states)
    elif method == "kmeans":
        maps = k_means(usable, n_states, restarts, rng)
    elif method == "variational":
        maps = variational(usable, n_states, restarts, rng, smoothness)
    else:
        maps = modified_k_means(usable, n_states, restarts, rng)
    return _in_order(unit_maps(maps), data, polarity=method == "kmeans")


def _check_options(n_states: int, restarts: int, seed: int, method: str, smoothness: float) -> None:
    for name, value, most in ("n_states", n_states, MAX_STATES), ("restarts", restarts, MAX_RESTARTS):
        if not isinstance(value, int | np.integer) or not 1 <= value <= most:
            raise InputError(f"{name} is {value!r}; give a whole number from 1 to {most}.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}; give a whole number, 0 or more.")
    if method not in get_args(Method):
        raise InputError(f"There is no method {method!r}; choose from {', '.join(get_args(Method))}.")
    if not 0 <= smoothness < np.inf or (smoothness and method != "variational"):
        raise InputError(f"smoothness is {smoothness!r}; give 0, or more with method='variational'.")


def _referenced(peaks: np.ndarray) -> np.ndarray:
    """At average reference, and scaled so that single precision can hold any unit."""
    data = np.asarray(peaks, dtype=np.float64)
    if data.ndim != 2 or len(data) < 2 or not data.size:
        raise InputError(f"The peaks have the shape {data.shape}; give channels x peaks, 2 channels or more.")
    if not np.isfinite(data).all():
        raise InputError("The peaks contain NaN or infinity; leave those samples out.")
    data = data / (np.abs(data).max() or 1.0)
    return data - data.mean(axis=0)


def _check_amount(data: np.ndarray, n_states: int, method: str) -> None:
    n = data.shape[1]
    # Sorting them all would take longer than some fits.
    if all(len(np.unique(part, axis=1).T) < n_states for part in (data[:, :n_states], data)):
        raise InputError(
            f"{n_states} classes need as many different peaks that are not flat, and there are "
            f"{len(np.unique(data, axis=1).T)}. Give more data, as channels x peaks."
        )
    if method in ("aahc", "taahc") and n > MAX_HIERARCHICAL_PEAKS:
        raise InputError(
            f"{method} takes at most {MAX_HIERARCHICAL_PEAKS} peaks, and there are {n}. "
            "Give a random subset, or use modkmeans."
        )


def _in_order(maps: np.ndarray, data: np.ndarray, polarity: bool) -> MicrostateFit:
    if not polarity:  # the sign is arbitrary, so make it repeatable
        maps = maps * np.sign(maps[np.arange(len(maps)), np.abs(maps).argmax(axis=1)])[:, None]
    activations = maps @ data if polarity else np.abs(maps @ data)
    labels = activations.argmax(axis=0)
    explained = np.bincount(labels, activations.max(axis=0) ** 2, len(maps))
    order = np.argsort(-explained, kind="stable")
    gev = min(float(explained.sum() / np.sum(data**2)), 1.0)
    return MicrostateFit(maps[order], gev, np.argsort(order)[labels], polarity)
