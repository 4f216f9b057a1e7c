"""Each person's ISC in each condition, with filters that have not seen the seconds that they score."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc.components import covariances, solve
from neurochorus.dsp.isc.held_out import FOLDS, PIECE, Piece, Pieces, held_out_components
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.formatting import grouped
from neurochorus.service.offline.pipeline import RecordedHeadset
from neurochorus.service.offline.study.design import Study
from neurochorus.service.offline.study.episodes import Episode
from neurochorus.service.offline.study.signals import StudySignals
from neurochorus.service.offline.workers import Workers

SMALLEST_AUDIENCE = 3  # in a pair, both have the same ISC
_LEAST = 5 * GRID_RATE

Audience = list[tuple[Episode, int]]  # with the sample of each file at which the stimulus begins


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


def isc_by_cell(
    study: Study, signals: StudySignals, groups: Sequence[Audience], workers: Workers
) -> dict[tuple[str, str], float]:
    """First-component ISC with the rest of the audience, by person and condition.

    All conditions share the filters and weigh the same in them. Each fifth of the time is scored with filters
    from the other four, so that a short condition gains nothing from overfitting.
    """
    own = grouped(
        (episode for audience in groups for episode, _ in audience), lambda episode: episode.headset
    )
    scalings = {headset: signals.scaling(episodes) for headset, episodes in own.items()}
    parts = list(_parts(groups))
    conditions = [members[0][0].condition for members in parts]
    pairs: Counter[str] = Counter()
    for condition, members in zip(conditions, parts, strict=True):
        pairs[condition] += size_of(members) ** 2
    pieces = [
        partial(
            _piece,
            len(study.montage.labels),
            signals,
            members,
            scalings,
            pairs.total() / len(pairs) / pairs[condition],
        )
        for condition, members in zip(conditions, parts, strict=True)
    ]
    try:
        if study.settings.isc.method == "classic":
            components = _classic_components(pieces, conditions, study.settings.isc.shrinkage)
        else:
            components = [each[0] for each in held_out_components(pieces, signals.eye_positions, workers.map)]
    except InputError as error:
        study.warnings.append(f"No ISC. {error}")
        return {}
    totals: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(3))
    for condition, read, component in zip(conditions, pieces, components, strict=True):
        piece = read()
        for person, row in zip(piece.people, _products(component, piece.good), strict=True):
            totals[str(person), condition] += row
    return {
        cell: float(shared / power) for cell, (shared, power, n) in totals.items() if n >= _LEAST and power
    }


def _classic_components(pieces: Pieces, conditions: Sequence[str], shrinkage: float) -> list[np.ndarray]:
    n_channels = pieces[0]().data.shape[1]
    sums = {condition: np.zeros((FOLDS, 2, n_channels, n_channels)) for condition in conditions}
    for at, (condition, read) in enumerate(zip(conditions, pieces, strict=True)):
        piece = read()
        sums[condition][at % FOLDS] += covariances(piece.data, piece.good)
    weighed = [folds / np.trace(folds[:, 0].sum(axis=0)) for folds in sums.values() if folds.any()]
    folds = np.sum(weighed, axis=0)
    if not weighed or np.count_nonzero(folds.any(axis=(1, 2, 3))) < 2:
        raise InputError("It needs 10 s or more in which two viewers have good signal.")
    rests = (np.delete(folds, at, axis=0).sum(axis=0) for at in range(FOLDS))
    filters = [solve(within, between, shrinkage, 1).filters[:, 0] for within, between in rests]
    return [filters[at % FOLDS] @ read().data for at, read in enumerate(pieces)]


def _products(component: np.ndarray, good: np.ndarray) -> np.ndarray:
    """For each person: twice the products with the others, both sides' squares, and the samples shared."""
    squares, others = component**2, good.sum(axis=0) - 1
    shared = 2 * component * (component.sum(axis=0) - component)
    power = good * ((others - 1) * squares + squares.sum(axis=0))
    return np.column_stack([shared.sum(axis=1), power.sum(axis=1), (good & (others > 0)).sum(axis=1)])


def _parts(groups: Sequence[Audience]) -> Iterator[Audience]:
    """For each piece of each stimulus, its episodes, with the sample of each file at which it begins."""
    for audience in groups:
        parts: dict[int, Audience] = defaultdict(list)
        for episode, onset in audience:
            for at in range((episode.first - onset) // PIECE, (episode.stop - onset - 1) // PIECE + 1):
                parts[at].append((episode, onset + at * PIECE))
        yield from (parts[at] for at in sorted(parts))


def _piece(
    n_channels: int,
    signals: StudySignals,
    members: Audience,
    scalings: Mapping[RecordedHeadset, np.ndarray | None],
    weight: float,
) -> Piece:
    people = list(dict.fromkeys(episode.person for episode, _ in members))
    data, good = (
        np.zeros((len(people), n_channels, PIECE)),
        np.zeros((len(people), PIECE), bool),
    )
    for episode, begin in members:
        first, stop = max(episode.first, begin), min(episode.stop, begin + PIECE)
        row, part = people.index(episode.person), slice(first - begin, stop - begin)
        data[row, :, part], good[row, part] = signals.for_isc(
            signals.read(episode, first, stop), scalings[episode.headset]
        )
    return Piece(people, data, good, weight)
