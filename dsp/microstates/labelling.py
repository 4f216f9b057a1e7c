"""Labelling a whole recording: back-fitting, windowed smoothing and small-segment rejection.

Follows Poulsen et al. (2018), sections 2.4 and 2.5. Labels are int8, with -1 for a sample that has none.
"""

import math
from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.kernel import kernel
from neurochorus.dsp.microstates.maps import MAX_STATES, unit_maps
from neurochorus.dsp.microstates.statistics import Statistics, summarise

_MAX_ROUNDS = 1000
_BLOCK = 4096


@dataclass(frozen=True, slots=True)
class Smoothing:
    """In time rather than samples, so that headsets with different rates compare. 0 turns a step off."""

    window_ms: float = 27.0  # on either side of a sample
    penalty: float = 5.0  # the guide's lambda, for its window of three samples a side
    min_segment_ms: float = 30.0

    def __post_init__(self) -> None:
        if not all(0 <= value <= 1000 for value in (self.window_ms, self.penalty, self.min_segment_ms)):
            raise InputError(f"Each part of {self} must be from 0 to 1000.")

    def in_samples(self, sfreq: float) -> tuple[int, float, int]:
        """Neighbours on either side, the weight of each, and the length of the shortest run kept."""
        if not 0 < sfreq < math.inf:
            raise InputError(f"The sampling rate is {sfreq!r}; give it in Hz, above 0.")
        reach = int(self.window_ms * sfreq / 1000 + 1e-9) if self.penalty else 0
        shortest = max(math.ceil(self.min_segment_ms * sfreq / 1000 - 1e-9), 1)
        return reach, 3 * self.penalty / max(reach, 1), shortest


@dataclass(frozen=True, slots=True)
class Segmentation:
    labels: np.ndarray  # (n,)
    statistics: Statistics


def backfit(data: np.ndarray, maps: np.ndarray, polarity: bool = False) -> np.ndarray:
    """Give each sample the map that it correlates with most, without smoothing.

    Parameters
    ----------
    data : array (channels, samples)
        In any unit.
    maps : array (states, channels)
        At any scale and reference.
    polarity : bool
        Whether a map and its negative are different classes.

    Returns
    -------
    array (samples,) of int8
        A row of ``maps``, or -1 for a sample that is flat or holds NaN.

    References
    ----------
    Poulsen et al. (2018), section 2.4.
    """
    return _project(data, maps, polarity)[0]


def segment(
    data: np.ndarray,
    maps: np.ndarray,
    sfreq: float,
    smoothing: Smoothing = Smoothing(),
    polarity: bool = False,
) -> Segmentation:
    """Label a recording: back-fit the maps, smooth the labels, and reject short runs.

    Parameters
    ----------
    data : array (channels, samples)
        Band-passed, in any unit. NaN marks a bad sample.
    maps : array (states, channels)
        At any scale and reference.
    sfreq : float
        The sampling rate in Hz.
    smoothing : Smoothing
        By default 27 ms to either side with a penalty of 5, and no run under 30 ms.
    polarity : bool
        Whether a map and its negative are different classes.

    Returns
    -------
    Segmentation
        ``labels`` (samples,), each a row of ``maps`` or -1, and ``statistics``. Those hold ``duration_ms``,
        ``occurrence`` (runs a second), ``coverage``, ``gfp`` (in the unit of ``data``) and ``gev``, each
        (states,), and the transitions' ``counts`` and their ``observed`` and ``expected`` shares, each (from,
        to).

    References
    ----------
    Poulsen et al. (2018), sections 2.4 and 2.5.
    """
    reach, weight, shortest = smoothing.in_samples(sfreq)
    # In blocks, so that hours of single-precision or memory-mapped data are never copied whole.
    data = np.atleast_2d(data)
    starts = range(0, max(data.shape[1], 1), _BLOCK)
    blocks = [_project(data[:, start : start + _BLOCK], maps, polarity) for start in starts]
    labels, fit, power = (np.hstack(parts) for parts in zip(*blocks, strict=True))
    if reach and (labels >= 0).any():
        residual = power - fit.max(axis=0)
        noise = max(residual[labels >= 0].mean(), 1e-12 * power.mean())
        labels = smooth(labels, fit / (2 * noise), reach, weight)
    labels = reject_short_runs(labels, fit, shortest)
    explained = np.abs(fit[labels, np.arange(len(labels))])
    return Segmentation(labels, summarise(labels, power, explained, len(fit), sfreq))


def _project(data: np.ndarray, maps: np.ndarray, polarity: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best labels, the squared GFP that each map explains (states, n), and squared GFP itself."""
    data, maps = np.ascontiguousarray(data, dtype=np.float64), np.ascontiguousarray(maps, dtype=np.float64)
    if data.ndim != 2 or maps.ndim != 2 or len(data) != maps.shape[1] or not 1 <= len(maps) <= MAX_STATES:
        raise InputError(
            f"The data have the shape {data.shape} and the maps {maps.shape}; give channels x samples "
            f"and states x channels, with 1 to {MAX_STATES} states."
        )
    n = data.shape[1]
    labels, fit, power = np.empty(n, np.int8), np.zeros((len(maps), n)), np.zeros(n)
    if not _fit_samples(data, maps, bool(polarity), labels, fit, power):
        _fit_samples(data, unit_maps(maps), bool(polarity), labels, fit, power)
    return labels, fit, power


@kernel
def _fit_samples(
    data: np.ndarray, maps: np.ndarray, polarity: bool, labels: np.ndarray, fit: np.ndarray, power: np.ndarray
) -> bool:
    """Fill the last three. Does nothing and returns False unless the maps are as ``unit_maps`` gives them."""
    n_channels, n = data.shape
    for state in range(len(maps)):
        total, squares = 0.0, 0.0
        for value in maps[state]:
            total += value
            squares += value * value
        if not abs(total) + abs(squares - 1) < 1e-12:
            return False
    mean = np.zeros(n)
    # Against the first channel, an offset costs no precision and a flat sample is exactly zero.
    for channel in range(1, n_channels):
        for i in range(n):
            value = data[channel, i] - data[0, i]
            mean[i] += value
            power[i] += value * value
        for state in range(len(maps)):
            weight = maps[state, channel]
            for i in range(n):
                fit[state, i] += weight * (data[channel, i] - data[0, i])
    for i in range(n):
        power[i] = (power[i] - mean[i] ** 2 / n_channels) / n_channels
        usable = 0 < power[i] < np.inf
        best = 0
        for state in range(len(maps)):
            value = fit[state, i] if usable else 0.0
            fit[state, i] = value * (abs(value) if polarity else value) / n_channels
            best = state if fit[state, i] > fit[best, i] else best
        labels[i] = best if usable else -1
        power[i] = power[i] if usable else 0.0
    return True


def smooth(labels: np.ndarray, evidence: np.ndarray, reach: int, weight: float) -> np.ndarray:
    """Give each sample the class with the most ``evidence`` (states, n) plus ``weight`` for each neighbour.

    All samples move at once, until nothing changes or the labels swing between two sequences.
    """
    earlier = labels
    for _ in range(_MAX_ROUNDS):
        new = _vote(labels, evidence, reach, weight)
        if np.array_equal(new, labels) or np.array_equal(new, earlier):
            return new
        earlier, labels = labels, new
    return labels


@kernel
def _vote(labels: np.ndarray, evidence: np.ndarray, reach: int, weight: float) -> np.ndarray:
    n_states, n = evidence.shape
    new = np.empty(n, np.int8)
    near = np.zeros(n_states + 1)  # the last, at index -1, counts samples without a label
    for i in range(min(reach, n)):
        near[labels[i]] += 1
    for i in range(n):
        if i + reach < n:
            near[labels[i + reach]] += 1
        if i > reach:
            near[labels[i - reach - 1]] -= 1
        best, most = -1, -np.inf
        for state in range(n_states if labels[i] >= 0 else 0):
            score = evidence[state, i] + weight * (near[state] - (labels[i] == state))
            if score > most:
                best, most = state, score
        new[i] = best
    return new


def reject_short_runs(labels: np.ndarray, fit: np.ndarray, shortest: int) -> np.ndarray:
    """Move the samples of runs under ``shortest`` to their next-best map by ``fit``, shortest runs first.

    A run that touches a gap or an end may have been longer, and stays. A sample that has tried every map
    joins the run before it, so that this always ends.
    """
    labels = labels.copy()
    untried = fit.copy()
    while len(labels):
        starts = np.flatnonzero(np.diff(labels, prepend=-2))
        lengths, classes = np.diff(starts, append=len(labels)), np.pad(labels[starts], 1, constant_values=-1)
        short = (lengths < shortest) & (classes[:-2] >= 0) & (classes[1:-1] >= 0) & (classes[2:] >= 0)
        if not short.any():
            break
        least = lengths[short].min()
        chosen = np.flatnonzero(short & (lengths == least))
        # Two short runs side by side would swap classes rather than merge, so every second one waits.
        group_start = np.maximum.accumulate(np.where(np.diff(chosen, prepend=-2) > 1, chosen, 0))
        chosen = chosen[(chosen - group_start) % 2 == 0]
        samples = (starts[chosen, None] + np.arange(least)).ravel()
        untried[labels[samples], samples] = -np.inf
        options = untried[:, samples]
        before = np.repeat(classes[chosen], least)
        labels[samples] = np.where(options.max(axis=0) > -np.inf, options.argmax(axis=0), before)
    return labels
