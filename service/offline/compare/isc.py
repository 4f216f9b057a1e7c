"""Each person's ISC in each condition, with filters that have not seen the seconds that they score."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.isc.components import covariances, solve
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.offline.pipeline import RecordedHeadset
from neurochorus.service.offline.study.design import Study
from neurochorus.service.offline.study.episodes import Episode
from neurochorus.service.offline.study.signals import StudySignals, scaled_for_isc

SMALLEST_AUDIENCE = 3  # in a pair, both have the same ISC
_PIECE = 5 * GRID_RATE
_FOLDS = 5
_LEAST = 5 * GRID_RATE

Audience = list[tuple[Episode, int]]  # with the sample of each file at which the stimulus begins


@dataclass(frozen=True)
class _Piece:
    condition: str
    people: list[str]
    data: np.ndarray  # (people, channels, n): scaled, clipped, and zero unless good
    good: np.ndarray


def audiences(study: Study, same_stimulus: bool) -> list[Audience]:
    """Those who saw one stimulus in one condition: the user says so, or they are in one recording."""
    found: dict[Hashable, Audience] = defaultdict(list)
    for episode in study.episodes:
        if episode.row.stimulus or same_stimulus:
            found[episode.condition, episode.row.stimulus, episode.repeat].append((episode, episode.onset))
        else:
            found[episode.condition, episode.headset.path].append((episode, 0))
    return [audience for audience in found.values() if size_of(audience) >= SMALLEST_AUDIENCE]


def size_of(audience: Audience) -> int:
    return len({episode.person for episode, _ in audience})


def personal_isc(
    study: Study, signals: StudySignals, groups: Sequence[Audience]
) -> dict[tuple[str, str], float]:
    """First-component ISC with the rest of the audience, by person and condition.

    All conditions share the filters and weigh the same in them. Each fifth of the time is scored with filters
    from the other four, so that a short condition gains nothing from overfitting.
    """
    own: dict[RecordedHeadset, list[Episode]] = defaultdict(list)
    for episode, _ in (member for audience in groups for member in audience):
        own[episode.headset].append(episode)
    scalings = {headset: signals.scaling(episodes) for headset, episodes in own.items()}
    n_channels = len(study.montage.labels)
    sums = {condition: np.zeros((_FOLDS, 2, n_channels, n_channels)) for condition in study.conditions}
    for at, piece in enumerate(_pieces(signals, groups, scalings)):
        sums[piece.condition][at % _FOLDS] += covariances(piece.data, piece.good)
    weighed = [folds / np.trace(folds[:, 0].sum(axis=0)) for folds in sums.values() if folds.any()]
    folds = np.sum(weighed, axis=0)
    if not weighed or np.count_nonzero(folds.any(axis=(1, 2, 3))) < 2:
        return {}
    rests = (np.delete(folds, at, axis=0).sum(axis=0) for at in range(_FOLDS))
    filters = [
        solve(within, between, study.settings.isc.shrinkage, 1).filters[:, 0] for within, between in rests
    ]
    totals: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(3))
    for at, piece in enumerate(_pieces(signals, groups, scalings)):
        for person, row in zip(
            piece.people, _products(filters[at % _FOLDS] @ piece.data, piece.good), strict=True
        ):
            totals[person, piece.condition] += row
    return {
        cell: float(shared / power) for cell, (shared, power, n) in totals.items() if n >= _LEAST and power
    }


def _products(component: np.ndarray, good: np.ndarray) -> np.ndarray:
    """For each person: twice the products with the others, both sides' squares, and the samples shared."""
    squares, others = component**2, good.sum(axis=0) - 1
    shared = 2 * component * (component.sum(axis=0) - component)
    power = good * ((others - 1) * squares + squares.sum(axis=0))
    return np.column_stack([shared.sum(axis=1), power.sum(axis=1), (good & (others > 0)).sum(axis=1)])


def _pieces(
    signals: StudySignals, groups: Sequence[Audience], scalings: dict[RecordedHeadset, np.ndarray]
) -> Iterator[_Piece]:
    for audience in groups:
        parts: dict[int, Audience] = defaultdict(list)
        for episode, onset in audience:
            for at in range((episode.first - onset) // _PIECE, (episode.stop - onset - 1) // _PIECE + 1):
                parts[at].append((episode, onset + at * _PIECE))
        for at in sorted(parts):
            yield _piece(signals, parts[at], scalings)


def _piece(signals: StudySignals, members: Audience, scalings: dict[RecordedHeadset, np.ndarray]) -> _Piece:
    people = list(dict.fromkeys(episode.person for episode, _ in members))
    data = np.zeros((len(people), len(scalings[members[0][0].headset]), _PIECE))
    good = np.zeros((len(people), _PIECE), bool)
    for episode, begin in members:
        first, stop = max(episode.first, begin), min(episode.stop, begin + _PIECE)
        row, part = people.index(episode.person), slice(first - begin, stop - begin)
        data[row, :, part], good[row, part] = scaled_for_isc(
            signals.read(episode, first, stop), scalings[episode.headset]
        )
    return _Piece(members[0][0].condition, people, data, good)
