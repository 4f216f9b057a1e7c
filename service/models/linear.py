"""A linear model of how a person's electrodes vary together, against how they do at rest."""

from dataclasses import dataclass

import numpy as np

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.artifacts import without_blinks
from neurochorus.dsp.covariance import band_covariances, logarithm
from neurochorus.dsp.signal import GRID_RATE

BANDS = {"theta": (4.0, 7.0), "alpha": (8.0, 13.0), "beta": (13.0, 20.0)}
ACROSS_PEOPLE, WITHIN_A_PERSON = 0.01, 0.1  # the C of the logistic regression
MOST_CHANNELS = 64
_UNFAMILIAR = 3.0  # times the usual length of a vector in training


@dataclass(frozen=True, eq=False)
class Covariances:
    """The features. They are centred on the person's first ``baseline_s``, or else on a fixed ``centre``."""

    channels: tuple[str, ...]
    removes_blinks: bool
    baseline_s: float | None = None
    centre: np.ndarray | None = None  # (bands, channels, channels), a logarithm

    def names(self, maps: object = None) -> list[str]:
        pairs = [
            f"{first}_{second}" for at, first in enumerate(self.channels) for second in self.channels[at:]
        ]
        return [f"{band}_{pair}" for band in BANDS for pair in pairs]

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        """(n, bands, channels, channels). With no baseline to take out the gain, size does not count."""
        if self.removes_blinks:
            windows, _ = without_blinks(windows, positions(self.channels))
        found = band_covariances(windows, list(BANDS.values()), GRID_RATE)
        if self.baseline_s is None:
            found /= np.exp(np.linalg.slogdet(found)[1].mean(axis=1) / len(self.channels))[
                :, None, None, None
            ]
        return found


def centre_of(covariances: np.ndarray) -> np.ndarray:
    return logarithm(covariances).mean(axis=0)


@dataclass(frozen=True, eq=False)
class LinearMachine:
    weights: np.ndarray
    intercept: float
    c: float
    usual_length: float

    def probability(self, features: np.ndarray) -> np.ndarray:
        """Of the second condition, for (n, features), if both are equally likely beforehand."""
        return np.exp(-np.logaddexp(0, -(features @ self.weights + self.intercept)))

    def is_unfamiliar(self, features: np.ndarray) -> bool:
        return bool(np.linalg.norm(features) > _UNFAMILIAR * self.usual_length)


def balanced(person: np.ndarray, label: np.ndarray) -> np.ndarray:
    """Weights of mean 1, by which both conditions count the same, and within each, every person."""
    _, cell, sizes = np.unique(2 * person + label, return_inverse=True, return_counts=True)
    weights = 1 / sizes[cell]
    return weights / np.bincount(label, weights, 2)[label.astype(int)] * len(label) / 2


def fit_linear(table: np.ndarray, person: np.ndarray, label: np.ndarray) -> LinearMachine:
    from sklearn.linear_model import LogisticRegression

    c = WITHIN_A_PERSON if (person == person[0]).all() else ACROSS_PEOPLE
    fitted = LogisticRegression(C=c, max_iter=1000).fit(table, label, balanced(person, label))
    length = float(np.sqrt((table**2).sum(axis=1).mean()))
    return LinearMachine(fitted.coef_[0], float(fitted.intercept_[0]), c, max(length, 1e-6))
