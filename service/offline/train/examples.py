"""A study's windows with their labels, and the features that a set of training people gives them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.covariance import tangent_vectors
from neurochorus.dsp.microstates import fit_microstates, gfp_peaks
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.formatting import grouped
from neurochorus.service.models.features import (
    MICROSTATE_BAND,
    WINDOW,
    WINDOW_S,
    Features,
    band_passed,
    of_microstates,
)
from neurochorus.service.models.linear import Covariances, centre_of
from neurochorus.service.models.map_fitting import named_fit, pooled
from neurochorus.service.models.maps import MapSet
from neurochorus.service.models.rhythms import band_power, drowsiness
from neurochorus.service.offline.study.design import Study
from neurochorus.service.offline.study.signals import StudySignals

MOST_WINDOWS = 4000
FEWEST_A_CELL = 10  # however many people there are, thinning leaves this many for each and condition
_CLASSES = 4
_MOST_PEAKS = 5000
_RESTARTS = 20
_FEWEST_IN_BASELINE = 3  # windows, a second apart


@dataclass(frozen=True)
class Examples:
    """One row for each window."""

    features: Features | Covariances
    people: list[str]
    person: np.ndarray  # index into ``people``
    label: np.ndarray  # true in the second condition
    unfitted: np.ndarray  # features, or covariances that still need a centre
    band_ratio: np.ndarray  # drowsiness in dB, which Comsa et al. compare their classifier with
    filtered: np.ndarray | None  # band-passed windows, for microstates
    power: np.ndarray = field(default_factory=lambda: np.empty(0))  # (windows, channels, bands) in dB
    row: np.ndarray = field(
        default_factory=lambda: np.empty(0)
    )  # counts a person's rows or markers, in order

    def table(self, training: np.ndarray, seed: int) -> tuple[np.ndarray, MapSet | None]:
        """All windows' features, by a centre or maps from the ``training`` ones alone; and those maps."""
        if self.unfitted.ndim > 2:
            return tangent_vectors(self.unfitted, centre_of(self.unfitted[training])), None
        if self.filtered is None:
            return self.unfitted, None
        people = np.unique(self.person[training])
        peaks = [gfp_peaks(np.hstack(list(self.filtered[self.person == person]))) for person in people]
        chosen, n_people = pooled(peaks, _CLASSES, _MOST_PEAKS, seed)
        fit = fit_microstates(chosen, _CLASSES, _RESTARTS, seed)
        maps = named_fit(fit, self.features.channels, "modkmeans", MICROSTATE_BAND, n_people)
        return np.hstack([self.unfitted, of_microstates(self.filtered, maps)]), maps

    def only(self, kept: np.ndarray) -> Self:
        """With these windows alone, and the people who have any."""
        columns = {name: each[kept] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        present, columns["person"] = np.unique(columns["person"], return_inverse=True)
        return replace(self, people=[self.people[at] for at in present], **columns)


def evenly(n: int, most: int) -> np.ndarray:
    """At most ``most`` of the indices under ``n``, spread over all of them."""
    return np.arange(n) if n <= most else np.linspace(0, n - 1, most).round().astype(int)


def gather(
    study: Study,
    signals: StudySignals,
    features: Features | Covariances,
    cleaned: bool = True,
    step: int = WINDOW,
) -> Examples | None:
    """Good windows, ``step`` samples apart; None if there are none."""
    cells, centres = study.cells(), _centres(study, signals, features, cleaned)
    most = max(MOST_WINDOWS // len(cells), FEWEST_A_CELL)
    order = sorted({(each.row.line, each.onset) for each in study.episodes})
    people: list[str] = []
    parts = []
    for (person, condition), episodes in cells.items():
        if centres is not None and person not in centres:
            continue
        found = [
            (*batch, np.full(len(batch[0]), order.index((each.row.line, each.onset))))
            for each in episodes
            for batch in signals.windows([each], WINDOW, step, cleaned)
        ]
        columns = (
            _columns(features, found, most, centres[person] if centres else None) if found else [np.empty(0)]
        )
        if not (n := len(columns[0])):
            study.warnings.append(f"{person} has no {WINDOW_S:g} s of good signal in a row in {condition!r}.")
            continue
        people += [person] * (person not in people)
        parts.append(
            (np.full(n, people.index(person)), np.full(n, condition == study.conditions[1]), *columns)
        )
    if not parts:
        return None
    index, label, unfitted, ratio, filtered, power, row = map(np.concatenate, zip(*parts, strict=True))
    return Examples(
        features, people, index, label, unfitted, ratio, filtered if filtered.size else None, power, row
    )


def _centres(
    study: Study, signals: StudySignals, features: Features | Covariances, cleaned: bool
) -> dict[str, np.ndarray] | None:
    """Of each person's baseline; None if the features have none."""
    if not (isinstance(features, Covariances) and features.baseline_s):
        return None
    centres, baselines = {}, grouped(study.baselines, lambda episode: episode.person)
    for person in study.people:
        batches = [
            features(each) for each, _ in signals.windows(baselines[person][:1], WINDOW, GRID_RATE, cleaned)
        ]
        if sum(map(len, batches)) >= _FEWEST_IN_BASELINE:
            centres[person] = centre_of(np.concatenate(batches))
        else:
            study.warnings.append(f"{person} has too little good signal in their baseline, and is left out.")
    return centres


@np.errstate(divide="ignore", invalid="ignore")
def _columns(
    features: Features | Covariances,
    batches: Sequence[tuple[np.ndarray, ...]],
    most: int,
    centre: np.ndarray | None,
) -> list[np.ndarray]:
    """The columns of ``Examples`` from ``unfitted`` on, for at most ``most`` of the windows."""
    windows, repaired, row = map(np.concatenate, zip(*batches, strict=True))
    picks = evenly(len(windows), most)
    windows, repaired, row = windows[picks], repaired[picks], row[picks]
    power = band_power(WINDOW)(windows)
    ratio, filtered = 10 * np.log10(drowsiness(power)), np.empty((len(windows), 0))
    usable = np.isfinite(ratio)
    if isinstance(features, Covariances):
        unfitted = features(windows) if centre is None else tangent_vectors(features(windows), centre)
    else:
        unfitted = features.unfitted(windows, repaired)
        usable &= np.isfinite(unfitted).all(axis=1) & ~features.mostly_predicted(repaired)
        filtered = band_passed(windows) if "microstates" in features.groups else filtered
    decibels = 10 * np.log10(power[..., : len(BANDS)] + 1e-12)
    return [column[usable] for column in (unfitted, ratio, filtered, decibels, row)]
