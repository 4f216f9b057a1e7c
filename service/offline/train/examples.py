"""A study's windows with their labels, and the features that a set of training people gives them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.microstates import fit_microstates, gfp_peaks
from neurochorus.service.models.features import (
    MICROSTATE_BAND,
    WINDOW,
    WINDOW_S,
    Features,
    band_passed,
    of_microstates,
)
from neurochorus.service.models.map_fitting import named_fit, pooled
from neurochorus.service.models.maps import MapSet
from neurochorus.service.offline.study.design import Study
from neurochorus.service.offline.study.episodes import Episode
from neurochorus.service.offline.study.signals import StudySignals

MOST_WINDOWS = 4000
FEWEST_A_CELL = 10  # however many people there are, thinning leaves this many for each and condition
_CLASSES = 4
_MOST_PEAKS = 5000
_RESTARTS = 20


@dataclass(frozen=True)
class Examples:
    """One row for each window."""

    features: Features
    people: list[str]
    person: np.ndarray  # index into ``people``
    label: np.ndarray  # true in the second condition
    unfitted: np.ndarray
    band_ratio: np.ndarray
    filtered: np.ndarray | None  # band-passed windows, for microstates

    def table(self, training: np.ndarray, seed: int) -> tuple[np.ndarray, MapSet | None]:
        """The features of all windows, by maps fitted on the ``training`` ones alone; and those maps."""
        if self.filtered is None:
            return self.unfitted, None
        people = np.unique(self.person[training])
        peaks = [gfp_peaks(np.hstack(list(self.filtered[self.person == person]))) for person in people]
        chosen, n_people = pooled(peaks, _CLASSES, _MOST_PEAKS, seed)
        fit = fit_microstates(chosen, _CLASSES, _RESTARTS, seed)
        maps = named_fit(fit, self.features.channels, "modkmeans", MICROSTATE_BAND, n_people)
        return np.hstack([self.unfitted, of_microstates(self.filtered, maps)]), maps


def evenly(n: int, most: int) -> np.ndarray:
    """At most ``most`` of the indices under ``n``, spread over all of them."""
    return np.arange(n) if n <= most else np.linspace(0, n - 1, most).round().astype(int)


def gather(study: Study, signals: StudySignals, features: Features) -> Examples | None:
    """Good windows that do not overlap; None if there are none."""
    cells = study.cells()
    most = max(MOST_WINDOWS // len(cells), FEWEST_A_CELL)
    people: list[str] = []
    parts = []
    for (person, condition), episodes in cells.items():
        windows, unfitted = _windows(signals, episodes, features, most)
        if not (n := len(windows)):
            study.warnings.append(f"{person} has no {WINDOW_S:g} s of good signal in a row in {condition!r}.")
            continue
        people += [person] * (person not in people)
        ids = np.full(n, people.index(person)), np.full(n, condition == study.conditions[1])
        filtered = band_passed(windows) if "microstates" in features.groups else np.empty(0)
        parts.append((*ids, unfitted, features.band_ratio(windows), filtered))
    if not parts:
        return None
    index, label, unfitted, ratio, filtered = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Examples(features, people, index, label, unfitted, ratio, filtered if filtered.size else None)


def _windows(
    signals: StudySignals, episodes: Sequence[Episode], features: Features, most: int
) -> tuple[np.ndarray, np.ndarray]:
    batches = list(signals.windows(episodes, WINDOW, WINDOW))
    if not batches:
        return np.empty(0), np.empty(0)
    windows, repaired = (np.concatenate(column) for column in zip(*batches, strict=True))
    picks = evenly(len(windows), most)
    windows, repaired = windows[picks], repaired[picks]
    unfitted = features.unfitted(windows, repaired)
    usable = np.isfinite(unfitted).all(axis=1) & np.isfinite(features.band_ratio(windows))
    usable &= ~features.mostly_predicted(repaired)
    return windows[usable], unfitted[usable]
