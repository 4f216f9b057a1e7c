"""A trained classifier, evaluated with NumPy alone, and its file: JSON with nothing in it that runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.formatting import listing
from neurochorus.service.core.montage import Montage
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.models.features import Features, Group
from neurochorus.service.models.linear import BANDS, MOST_CHANNELS, Covariances, LinearMachine
from neurochorus.service.models.maps import MapSet, maps_from_document, maps_to_document

MODEL_FORMAT = StoredFormat(
    "neurochorus-state-model", 2, "model", "Use the model.json that `neurochorus train` writes.", megabytes=20
)
_UNFAMILIAR = 5.0  # the features' root mean square, in standard deviations of the training set
_LARGEST_LOGARITHM = 60
_Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
_Positive = Annotated[float, Field(strict=True, ge=1e-12, le=1e12)]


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

    def is_unfamiliar(self, features: np.ndarray) -> bool:
        """So far from every support vector, the machine would answer with its intercept."""
        return bool(np.mean(self.standardised(features) ** 2) > _UNFAMILIAR**2)

    def probability(self, features: np.ndarray) -> np.ndarray:
        """Of the second condition, for (n, features), if both are equally likely beforehand."""
        kernel = np.exp(-self.gamma * squared_distances(self.standardised(features), self.vectors))
        odds = self.slope * (kernel @ self.weights + self.intercept) + self.offset
        return np.exp(-np.logaddexp(0, -odds))


@dataclass(frozen=True, eq=False)
class Classifier:
    conditions: tuple[str, str]  # the probability is that of the second
    features: Features | Covariances
    maps: MapSet | None
    machine: Machine | LinearMachine
    cleaned: bool = False  # whether it learnt from signal that had passed the artifact stage

    def why_unfit(self, montage: Montage) -> str:
        """Why a headset with these channels does not fit; empty if it does. Nothing is interpolated."""
        if montage.positions is None:
            return "the model needs electrode names: name the channels"
        lacking = listing(montage.lacking(self.features.channels))
        return lacking and f"the model needs {lacking}, which this headset lacks: train one on its montage"


class _Machine(Settings):
    mean: list[_Number]
    scale: list[_Positive]
    c: _Positive
    gamma: _Positive
    vectors: list[list[_Number]] = Field(min_length=1)
    weights: list[_Number]
    intercept: _Number
    slope: _Number
    offset: _Number


class _LinearMachine(Settings):
    weights: list[_Number]
    intercept: _Number
    c: _Positive
    usual_length: _Positive


class _Document(Settings):
    version: int
    conditions: tuple[str, str]
    channels: list[Annotated[str, Field(max_length=64)]] = Field(min_length=1, max_length=512)
    cleaned: bool = False
    scores: dict[str, float | None] = Field(default_factory=dict)


class _SvmDocument(_Document):
    method: Literal["svm"] = "svm"
    groups: list[Group] = Field(min_length=1)
    features: list[str]
    maps: dict[str, Any] | None
    machine: _Machine


class _CovarianceDocument(_Document):
    method: Literal["covariance"]
    removes_blinks: bool
    baseline_s: float | None = Field(ge=5, le=600)
    centre: list[_Number] | None
    machine: _LinearMachine


def classifier_to_document(model: Classifier, scores: dict[str, float | None]) -> dict[str, Any]:
    features = model.features
    document = MODEL_FORMAT.document(
        conditions=list(model.conditions), scores=scores, channels=list(features.channels)
    )
    if isinstance(features, Covariances):
        centre = None if features.centre is None else features.centre.ravel().tolist()
        document |= {
            "method": "covariance",
            "cleaned": model.cleaned,
            "removes_blinks": features.removes_blinks,
        }
        document |= {"baseline_s": features.baseline_s, "centre": centre}
    else:
        document |= {"version": 1} if features.version == 1 else {"method": "svm", "cleaned": model.cleaned}
        document |= {"groups": list(features.groups), "features": features.names(model.maps)}
        document["maps"] = maps_to_document(model.maps) if model.maps else None
    return document | {
        "machine": {name: np.asarray(value).tolist() for name, value in vars(model.machine).items()}
    }


def classifier_from_document(document: object) -> Classifier:
    linear = isinstance(document, dict) and document.get("method") == "covariance"
    stored: Any = MODEL_FORMAT.check(document, _CovarianceDocument if linear else _SvmDocument)
    channels = tuple(stored.channels)
    if any(electrode(label) != label or channels.count(label) > 1 for label in channels):
        raise InputError(f"Its channels are not distinct 10-05 electrodes. {MODEL_FORMAT.remedy}")
    parts: dict[str, Any] = dict(stored.machine)
    return _linear(stored, channels, parts) if linear else _svm(stored, channels, parts)


def _arrays(parts: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(x) if isinstance(x, list) else x for name, x in parts.items()}


def _linear(stored: _CovarianceDocument, channels: tuple[str, ...], parts: dict[str, Any]) -> Classifier:
    n = len(channels)
    if (
        n > MOST_CHANNELS
        or len(stored.machine.weights) != len(BANDS) * n * (n + 1) // 2
        or len(stored.centre or ()) != (0 if stored.baseline_s else len(BANDS) * n * n)
    ):
        raise InputError(
            f"Its channels, centre and weights do not agree with each other. {MODEL_FORMAT.remedy}"
        )
    centre = np.reshape(stored.centre, (len(BANDS), n, n)) if stored.centre else None
    if centre is not None and np.abs(np.linalg.eigvalsh(centre)).max() > _LARGEST_LOGARITHM:
        raise InputError(f"Its centre is no EEG's. {MODEL_FORMAT.remedy}")
    features = Covariances(channels, stored.removes_blinks, stored.baseline_s, centre)
    return Classifier(stored.conditions, features, None, LinearMachine(**_arrays(parts)), stored.cleaned)


def _svm(stored: _SvmDocument, channels: tuple[str, ...], parts: dict[str, Any]) -> Classifier:
    features = Features(channels, stored.groups, stored.version)
    maps = maps_from_document(stored.maps) if stored.maps else None
    machine, names = stored.machine, features.names(maps)
    if (
        stored.features != names
        or (maps.channels if maps else None) != (channels if "microstates" in stored.groups else None)
        or {len(row) for row in (machine.mean, machine.scale, *machine.vectors)} != {len(names)}
        or len(machine.weights) != len(machine.vectors)
    ):
        raise InputError(
            f"Its features, maps and support vectors do not agree with each other. {MODEL_FORMAT.remedy}"
        )
    return Classifier(stored.conditions, features, maps, Machine(**_arrays(parts)), stored.cleaned)


def read_classifier(path: Path) -> Classifier:
    return MODEL_FORMAT.read(path, classifier_from_document)
