"""From the signal around events to each person's responses, and the group's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.responses import (
    Average,
    Blend,
    LowPass,
    SubjectSpace,
    average,
    collaborative_average,
    epochs,
    optimal_low_pass,
    polarities,
    regress,
    subject_space,
)
from neurochorus.dsp.responses.averaging import known_mean
from neurochorus.dsp.signal import GRID_RATE

FEWEST_EVENTS = 5


@dataclass
class Response:
    """One person's, to one kind of event. Arrays are (channels, lags), less their mean before the event."""

    events: int
    average: Average
    regression: np.ndarray
    low_pass: LowPass | None  # None without a clear response
    trials: np.ndarray
    blend: Blend | None = None


def responses_of(data: np.ndarray, onsets: Sequence[np.ndarray], lags: range) -> list[Response | None]:
    """For each kind of event; None where too few have good signal."""
    found: list[Response | None] = []
    for own, fitted in zip(onsets, regress(data, onsets, lags), strict=True):
        raw = epochs(data, own, lags)
        trials = against_before(raw, np.array(lags))
        usable = 2 * np.isfinite(trials).any(axis=1).sum(axis=1) >= len(lags)
        if usable.sum() < FEWEST_EVENTS:
            found.append(None)
            continue
        trials = trials[usable]
        trials[:, np.isfinite(trials).sum(axis=0) < FEWEST_EVENTS] = np.nan
        mean = average(trials)
        if not np.isfinite(mean.mean).any():
            found.append(None)
            continue
        regression = np.where(np.isfinite(mean.mean), against_before(fitted, np.array(lags)), np.nan)
        low_pass = optimal_low_pass(trials, GRID_RATE) if mean.p < 0.05 else None
        found.append(Response(len(trials), mean, regression, low_pass, trials.astype(np.float16)))
    return found


def against_before(values: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Less the mean before the event, of which half must be known. Unchanged if the span has no such part."""
    before = values[..., lags < 0]
    return (
        values - known_mean(before, -1, math.ceil(before.shape[-1] / 2))[..., None] if before.size else values
    )


def blend(people: Sequence[Response]) -> None:
    """Only a person with a clear response has a sign and a size that the others can be matched to."""
    for person in people:
        others = [other.average.mean for other in people if other is not person]
        if others and person.low_pass:
            person.blend = collaborative_average(person.trials, others)


def in_common(people: Sequence[Response]) -> tuple[np.ndarray, np.ndarray]:
    """Which channels everyone has throughout, and the averages on them: (people, channels, lags)."""
    means = np.array([person.average.mean for person in people])
    shared = np.isfinite(means).all(axis=(0, 2))
    return shared, means[:, shared]


def main_components(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each person's strongest map, of unit length, and its time course; the signs make the maps agree."""
    maps, sizes, courses = np.linalg.svd(means, full_matrices=False)
    maps, courses = maps[:, :, 0], sizes[:, :1] * courses[:, 0]
    signs = polarities(maps)[:, None]
    mean = (signs * maps).mean(axis=0)
    signs = signs * np.sign(mean[np.abs(mean).argmax()])
    return signs * maps, signs * courses


def space_of(means: np.ndarray) -> SubjectSpace | None:
    return subject_space(means) if len(means) >= 3 and means.size else None
