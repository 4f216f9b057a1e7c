"""Fitting maps with one or several numbers of classes, and choosing among them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import FitMeasures, fit_microstates, measures_of_fit
from neurochorus.dsp.microstates.fitting import Method
from neurochorus.service.models.map_fitting import named_fit, pooled
from neurochorus.service.models.maps import MAX_CLASSES, MapSet
from neurochorus.service.offline.workers import Workers

Criterion = Literal["cv", "kl", "kl_norm"]
_MOST_PEAKS = {"modkmeans": 20_000, "kmeans": 20_000, "aahc": 5000, "taahc": 5000, "variational": 5000}


@dataclass(frozen=True)
class FitRequest:
    classes: range
    method: Method = "modkmeans"
    criterion: Criterion = "cv"
    restarts: int = 50
    seed: int = 0

    def check(self, n_channels: int) -> None:
        if len(self.classes) > 1 and self.criterion == "cv" and self.classes[0] > n_channels - 2:
            raise InputError(
                f"CV judges at most {n_channels - 2} classes on {n_channels} electrodes. "
                "Ask for fewer --classes, or use --choose-by kl."
            )


@dataclass(frozen=True)
class Candidates:
    """By the number of classes."""

    maps: dict[int, MapSet]
    measures: dict[int, FitMeasures]
    chosen: int


def parse_classes(text: str) -> range:
    """``4``, or ``2-8`` for a range."""
    parts = [part.strip() for part in text.split("-", 1)]
    if all(part.isdecimal() and len(part) <= 2 for part in parts):
        classes = range(int(parts[0]), int(parts[-1]) + 1)
        if classes and classes[0] >= 2 and classes[-1] <= MAX_CLASSES:
            return classes
    raise InputError(f"--classes is {text!r}. Give a number from 2 to {MAX_CLASSES}, or a range such as 2-8.")


def fit_candidates(
    people: list[np.ndarray],
    channels: tuple[str, ...],
    band: tuple[float, float],
    request: FitRequest,
    workers: Workers,
) -> Candidates:
    """From each person's peaks (channels, n)."""
    classes, method = request.classes, request.method
    peaks, n_people = pooled(people, classes[-1], _MOST_PEAKS[method], request.seed)
    # KL looks at the fits with one class fewer and one more.
    needed = range(classes[0] - 1, classes[-1] + 2) if len(classes) > 1 else classes
    fitted = workers.map(
        lambda k: fit_microstates(peaks, k, request.restarts, request.seed, method=method), needed
    )
    fits = dict(zip(needed, fitted, strict=True))
    measures = {k: found for k, found in measures_of_fit(peaks, fits).items() if k in classes}

    def merit(k: int) -> float:
        value = getattr(measures[k], request.criterion)
        return -np.inf if value is None else -value if request.criterion == "cv" else value

    maps = {k: named_fit(fits[k], channels, method, band, n_people) for k in classes}
    return Candidates(maps, measures, max(classes, key=merit))
