"""Each person's components, dipoles and responses."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.eyes import pick_eyes
from neurochorus.dsp.filtering import zero_phase
from neurochorus.dsp.responses import Average, average, epochs
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.dsp.sources import head
from neurochorus.dsp.sources.components import (
    DIPOLAR,
    Components,
    Dipoles,
    fit_dipoles,
    independent_components,
)
from neurochorus.service.offline.analyze.responses.estimates import FEWEST_EVENTS, against_before

_LEAST_S = 20
_MOSTLY = 0.9  # of the good samples, which a channel must have


@dataclass
class Person:
    """It holds no signal, so that memory does not grow with the group."""

    id: str
    channels: tuple[str, ...]
    seconds: float
    components: Components
    dipoles: Dipoles
    ocular: np.ndarray  # (components,)
    averages: dict[str, Average] = field(default_factory=dict)  # by kind of event, without eye components
    noise: dict[str, np.ndarray] = field(
        default_factory=dict
    )  # the covariance of what those leave of a trial
    responses: dict[str, np.ndarray] = field(default_factory=dict)  # by kind: (components, lags)

    @property
    def kept(self) -> np.ndarray:
        return self.dipoles.dipolar & ~self.ocular

    @property
    def error_mm(self) -> int:
        return head.error_mm(len(self.channels))

    @property
    def verdicts(self) -> list[str]:
        faults = [self.ocular, self.dipoles.residual_variance >= DIPOLAR, ~self.kept]
        return np.select(faults, ["eyes", "poor fit", "outside"], "kept").tolist()


def usable(signal: np.ndarray, labels: Sequence[str], needed: int) -> tuple[np.ndarray, tuple[str, ...]]:
    """The channels that are mostly good, or the best ``needed``; high-passed, and NaN where any is bad."""
    counts = np.isfinite(signal).sum(axis=1)
    n_kept = max(needed, np.count_nonzero(counts >= _MOSTLY * counts.max()))
    kept = np.sort(np.argsort(-counts, kind="stable")[:n_kept])
    good = np.isfinite(signal[kept]).all(axis=0)
    if good.sum() < _LEAST_S * GRID_RATE:
        raise InputError(f"it takes {_LEAST_S} s in which {len(kept)} channels are all good.")
    filtered = zero_phase(np.where(good, signal[kept], np.nan), GRID_RATE, 1, None)
    return filtered, tuple(labels[at] for at in kept)


def decomposed(
    id_: str, signal: np.ndarray, channels: tuple[str, ...], onsets: dict[str, np.ndarray], lags: range
) -> Person:
    components = independent_components(signal)
    good = signal[:, np.isfinite(signal[0])]
    ocular = np.zeros(len(components.filters), bool)
    ocular[pick_eyes(components.maps, components.filters @ good, positions(channels))] = True
    cleaning = (
        np.eye(len(channels)) - 1 / len(channels) - components.maps[:, ocular] @ components.filters[ocular]
    )
    dipoles = fit_dipoles(components.maps, channels)
    person = Person(id_, channels, good.shape[1] / GRID_RATE, components, dipoles, ocular)
    for kind, own in onsets.items():
        trials = epochs(signal, own, lags)
        trials = against_before(trials[np.isfinite(trials).all(axis=(1, 2))], np.array(lags))
        if len(trials) >= FEWEST_EVENTS:
            person.averages[kind] = average(cleaning @ trials)
            person.noise[kind] = np.cov(cleaning @ np.hstack(list(trials - trials.mean(axis=0))))
            person.responses[kind] = components.filters @ trials.mean(axis=0)
    return person
