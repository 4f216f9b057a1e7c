"""The EEG of a simulated person, as a function of true time. All amplitudes are in microvolts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from neurochorus.drivers.electrodes import positions
from neurochorus.drivers.simulator.control import Control
from neurochorus.drivers.simulator.noise import (
    BLOCK_S,
    Noise,
    blocks_of,
    generator,
    half_waves,
    peak,
    pink,
)

BLINK_S = 0.3
_BLINK_SLOT_S = 2.0
_SOURCE_RATE = 512.0
_CANONICAL = np.array([[-0.68, 0.67, -0.30], [-0.65, -0.75, -0.07], [0.94, -0.02, -0.34], [0.58, 0.07, 0.81]])
# Directions on the axes nose, left, up.
_SHARED_SITES = np.array([[-0.95, 0.0, 0.3], [0.1, 0.95, 0.2], [0.5, -0.7, 0.5]])
_SHARED_SIZES = np.array([1.0, 0.45, 0.3])
_ALPHA_THETA_EYES = np.array([[-0.92, 0.0, 0.38], [0.75, 0.0, 0.66], [0.97, 0.0, -0.24]])


@dataclass(frozen=True, slots=True)
class Mix:
    """The size of each part of the EEG: RMS from 1 to 45 Hz at its strongest site, unless noted."""

    background: float = 7.0  # on every channel
    alpha: float = 9.0
    theta: float = 4.0
    microstates: float = 9.0  # global field power
    shared: float = 8.2  # at full strength and coupling
    blink: float = 150.0  # the peak, at the eyes
    blinks_per_minute: float = 12.0  # 30 at most
    slow: float = 0.0  # how much more than 1/f the background has below 3 Hz, as dry electrodes do
    variety: float = 0.0  # at 1, people differ as much as real ones do in size, alpha, pattern and latency


# Set by real Emotiv recordings. At full strength its response is about twice that to a picture.
LIFELIKE = Mix(background=10.5, slow=1.2, alpha=12.0, theta=1.5, microstates=5.5, shared=5.8, variety=1.0)


def canonical_maps(labels: Sequence[str]) -> np.ndarray:
    """The simulated microstates A to D, (4, channels), with zero mean and unit length."""
    maps = _CANONICAL @ positions(labels).T
    maps -= maps.mean(axis=1, keepdims=True)
    return maps / np.maximum(np.linalg.norm(maps, axis=1, keepdims=True), 1e-12)


def _bumps(centres: np.ndarray, labels: Sequence[str], sharpness: float | np.ndarray) -> np.ndarray:
    """Smooth scalp patterns, (centres, channels), that are 1 at their centres."""
    directions = centres / np.linalg.norm(centres, axis=1, keepdims=True)
    return np.exp(sharpness * (directions @ positions(labels).T - 1))


@lru_cache(maxsize=32)
def _volume_conduction(labels: tuple[str, ...]) -> np.ndarray:
    """Mixes independent rows so that neighbours correlate about 0.7 and opposite sites about 0.1."""
    covariance = 0.85 * _bumps(positions(labels), labels, 1.2) + 0.15 * np.eye(len(labels))
    return np.linalg.cholesky(covariance).T


class Stimulus:
    """What everybody is watching: three shared sources, and how gripping they are over time."""

    def __init__(self, seed: int, strength: float | None = None) -> None:
        self._noise = Noise((seed, 0), _SOURCE_RATE, self._spectra)
        self.level = Control(np.nan if strength is None else strength)  # NaN while it swings by itself
        self.shift = Control(0.0)  # seconds by which it is ahead of the room, as a film that was wound on

    @staticmethod
    def _spectra(frequencies: np.ndarray) -> np.ndarray:
        return np.tile(pink(frequencies) * peak(frequencies, 5.0, 5.0) * (frequencies > 0.8), (3, 1))

    def strength(self, times: np.ndarray | float) -> np.ndarray:
        """From 0 to 1. Unless set, it repeats every 90 s: 1 from 5 to 25 s, and 0 from 50 to 70 s."""
        swing = np.clip(0.5 + 0.66 * np.cos((np.asarray(times) - 15) * (2 * np.pi / 90)), 0, 1)
        level = self.level(times)
        return np.where(np.isnan(level), swing, level)

    def sources(self, times: np.ndarray) -> np.ndarray:
        """The sources at unit variance, before strength and coupling, (3, n)."""
        shifts = self.shift(times)
        parts = np.split(times + shifts, np.flatnonzero(np.diff(shifts)) + 1)
        return np.hstack([self._unshifted(part) for part in parts])

    def _unshifted(self, times: np.ndarray) -> np.ndarray:
        position = times * _SOURCE_RATE
        below = np.floor(position).astype(np.int64)
        first = int(below.min())
        grid = self._noise.take(first, int(below.max()) + 2)
        low, high = grid.take(below - first, axis=0), grid.take(below - first + 1, axis=0)
        return (low + (high - low) * (position - below).astype(np.float32)[:, None]).T


class Brain:
    """One person. Every part of the ground truth is a function of time, past or future."""

    def __init__(self, seed: int, index: int, stimulus: Stimulus, mix: Mix) -> None:
        self._key = (seed, index + 1)
        self.stimulus, self.mix = stimulus, mix
        rng = generator((*self._key, 0), 0)
        self.size = float(rng.uniform(0.8, 1.25))  # scales all of this person's EEG
        self.alpha_hz = float(rng.uniform(9.2, 11.0))
        self.coupling = Control(rng.uniform(0.75, 1.2))  # to the shared sources; 0 is not following
        self.alpha = Control(1.0)  # a gain on the amplitude of posterior alpha
        self.workload = Control(0.0)  # 0 to 1: more frontal theta and fast activity, less alpha
        self._shared_sites = _SHARED_SITES + rng.normal(0, 0.05, _SHARED_SITES.shape)
        size, alpha, latency = mix.variety * rng.standard_normal(3).clip(-2, 2)
        self.size *= float(np.exp(0.26 * size))
        self.alpha_size, self.latency_s = float(np.exp(0.5 * alpha)), 0.014 * float(latency)
        self._shared_sites += rng.normal(0, 0.4 * mix.variety, _SHARED_SITES.shape)

    def shared_strength(self, times: np.ndarray) -> np.ndarray:
        return self.stimulus.strength(times) * self.coupling(times)

    def shared_patterns(self, labels: Sequence[str]) -> np.ndarray:
        """Where the shared sources appear on this person's scalp, (3, channels)."""
        return _SHARED_SIZES[:, None] * _bumps(self._shared_sites, labels, 3.0)

    def microstates(self, times: np.ndarray) -> np.ndarray:
        """The row of ``canonical_maps`` that is active at each time."""
        return self._microstate_field(times)[0]

    def blinks(self, start: float, stop: float) -> np.ndarray:
        """The onsets between two times. Each blink lasts ``BLINK_S``."""
        slots = round(BLOCK_S / _BLINK_SLOT_S)
        found = []
        for block in blocks_of(np.array([start, stop])):
            chance, place = generator((*self._key, 1), block).random((2, slots))
            onsets = block * BLOCK_S + np.arange(slots) * _BLINK_SLOT_S + place * (_BLINK_SLOT_S - BLINK_S)
            found.append(onsets[chance < self.mix.blinks_per_minute * _BLINK_SLOT_S / 60])
        onsets = np.concatenate(found)
        return onsets[(onsets >= start) & (onsets < stop)]

    def _microstate_field(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        blocks = blocks_of(times)
        parts = [half_waves((*self._key, 2), block, len(_CANONICAL)) for block in blocks]
        starts, classes, amplitudes = (np.concatenate(part) for part in zip(*parts, strict=True))
        edges = np.append(starts, blocks.stop * BLOCK_S)
        position = np.interp(times, edges, np.arange(len(edges)))
        wave = np.minimum(position.astype(np.int64), len(starts) - 1)
        return classes[wave], amplitudes[wave] * np.sin((np.pi * (position - wave)).astype(np.float32))

    def _blink_wave(self, times: np.ndarray) -> np.ndarray:
        wave = np.zeros(len(times))
        for onset in self.blinks(times[0] - BLINK_S, times[-1]):
            during = slice(*np.searchsorted(times, (onset, onset + BLINK_S)))
            wave[during] = np.sin((times[during] - onset) * (np.pi / BLINK_S)) ** 2
        return wave


class Scalp:
    """A brain as one montage samples it at one rate."""

    def __init__(self, brain: Brain, labels: Sequence[str], rate: float) -> None:
        self._brain, self._rate, self._n = brain, rate, len(labels)
        self._noise = Noise((*brain._key, 3), rate, self._spectra)
        mix = brain.mix
        rhythms_and_eyes = _bumps(_ALPHA_THETA_EYES, labels, np.array([[1.5], [2.0], [3.0]]))
        patterns = [
            mix.background * _volume_conduction(tuple(labels)),
            np.array([[mix.alpha * brain.alpha_size], [mix.theta], [mix.blink]]) * rhythms_and_eyes,
            mix.shared * brain.shared_patterns(labels),
            mix.microstates * np.sqrt(self._n) * canonical_maps(labels),
        ]
        self._patterns = (brain.size * np.vstack(patterns)).astype(np.float32)
        # Effort adds beta, by this filter. Much above 30 Hz it would be muscle, and be taken for it.
        taper = np.hanning(round(0.2 * self._rate))
        wave = np.cos(2 * np.pi * 19 * np.arange(len(taper)) / self._rate)
        self._beta = (6 * taper * wave / taper.sum()).astype(np.float32)

    def _spectra(self, frequencies: np.ndarray) -> np.ndarray:
        rhythms = [peak(frequencies, self._brain.alpha_hz, 0.6), peak(frequencies, 5.8, 0.6)]
        background = pink(frequencies) * (1 + self._brain.mix.slow * peak(frequencies, 1.0, 1.0))
        return np.array([background] * self._n + rhythms)

    def eeg(self, first: int, times: np.ndarray) -> np.ndarray:
        """Float32 (n, channels) for the samples numbered from ``first``, which are taken at ``times``."""
        brain, n = self._brain, self._n
        lag = len(self._beta) - 1
        noise = self._noise.take(first - lag, first + len(times))
        load = brain.workload(times).astype(np.float32)
        sources = np.zeros((len(times), len(self._patterns)), np.float32)
        sources[:, : n + 2] = noise[lag:]
        sources[:, n] *= brain.alpha(times) * (1 - 0.6 * load)
        sources[:, n + 1] *= 1 + load
        sources[:, n + 2] = brain._blink_wave(times)
        sources[:, n + 3 : n + 6] = (
            brain.stimulus.sources(times - brain.latency_s) * brain.shared_strength(times)
        ).T
        classes, field = brain._microstate_field(times)
        sources[np.arange(len(times)), n + 6 + classes] = field * (1 - 0.45 * load)
        if load.any():
            beta = sliding_window_view(noise[:, :n], lag + 1, axis=0) @ self._beta
            sources[:, :n] += load[:, None] * np.roll(beta, 1, axis=1)
        return sources @ self._patterns
