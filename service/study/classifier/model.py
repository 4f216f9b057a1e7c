"""A trained classifier, evaluated with NumPy alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neurochorus.service.maps import MapSet
from neurochorus.service.study.classifier.features import Features

_MOST_NAMED = 6


def squared_distances(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.maximum((rows**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * rows @ others.T, 0)


@dataclass(frozen=True, eq=False)
class Machine:
    """A support vector machine with a radial kernel on standardised features, and Platt's sigmoid."""

    mean: np.ndarray
    scale: np.ndarray
    c: float
    gamma: float
    vectors: np.ndarray  # (support vectors, features), standardised
    weights: np.ndarray  # (support vectors,)
    intercept: float
    slope: float  # log odds = slope x decision value + offset; 0 if nothing carried over between people
    offset: float

    def standardised(self, features: np.ndarray) -> np.ndarray:
        return (features - self.mean) / self.scale

    def probability(self, features: np.ndarray) -> np.ndarray:
        """Of the second condition, for (n, features), if both are equally likely beforehand."""
        kernel = np.exp(-self.gamma * squared_distances(self.standardised(features), self.vectors))
        odds = self.slope * (kernel @ self.weights + self.intercept) + self.offset
        return np.exp(-np.logaddexp(0, -odds))


@dataclass(frozen=True, eq=False)
class Model:
    conditions: tuple[str, str]  # the probability is that of the second
    features: Features
    maps: MapSet | None
    machine: Machine

    def obstacle(self, labels: Sequence[str], named: bool) -> str:
        """Why a headset with these channels does not fit; empty if it does. Nothing is interpolated."""
        if not named:
            return "the model needs electrode names: name the channels"
        lacking = [label for label in self.features.channels if label not in labels]
        if not lacking:
            return ""
        more = f" and {len(lacking) - _MOST_NAMED} more" if len(lacking) > _MOST_NAMED else ""
        listed = ", ".join(lacking[:_MOST_NAMED]) + more
        return f"the model needs {listed}, which this headset lacks: train one on its montage"
