"""Personal filters for whole recordings: each piece is scored with filters that have not seen it."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc.personal import PersonalFilters, Second
from neurochorus.dsp.isc.spectra import WIDTHS
from neurochorus.dsp.signal import GRID_RATE

FOLDS = 5
PIECE = 5 * GRID_RATE
# Two folds that teach each other's filters have correlated scores. That doubles the variance at most.
CHANCE_INFLATION = 2**0.5
_MOST_PIECES = 240  # to learn from; more adds little


@dataclass(frozen=True)
class Piece:
    """Some seconds of those who are compared with each other."""

    people: Sequence[Hashable]
    data: np.ndarray  # (people, channels, n), in microvolts at 128 Hz
    good: np.ndarray  # (people, n)
    weight: float = 1.0  # in the fit


Pieces = Sequence[Callable[[], Piece]]  # each is read when it is needed


def cut_pieces(
    people: Sequence[Hashable], data: Sequence[np.ndarray], good: np.ndarray, weight: float = 1.0
) -> Pieces:
    def piece(span: slice) -> Piece:
        return Piece(people, np.array([each[:, span] for each in data], np.float32), good[:, span], weight)

    return [partial(piece, slice(start, start + PIECE)) for start in range(0, good.shape[1], PIECE)]


def learn_filters(pieces: Pieces, positions: np.ndarray | None) -> PersonalFilters[Hashable]:
    """In random order, so that no condition or part of the stimulus comes first."""
    filters: PersonalFilters[Hashable] = PersonalFilters(pieces[0]().data.shape[1], positions)
    for done, at in enumerate(np.random.default_rng(0).permutation(len(pieces))[:_MOST_PIECES]):
        piece = pieces[at]()
        for second in _seconds(piece, filters):
            filters.learn(second, piece.weight)
            filters.fit_if_due(every_s=4 + done)
    filters.fit()
    if filters.source is None:
        raise InputError(
            f"ISC needs {FOLDS * PIECE // GRID_RATE} s or more in which two viewers have good signal."
        )
    return filters


def components_of(piece: Piece, filters: PersonalFilters[Hashable]) -> np.ndarray:
    """(components, people, n), zero where not good."""
    return np.concatenate([filters.project(second) for second in _seconds(piece, filters)], axis=2)[
        ..., : piece.good.shape[1]
    ]


def held_out_components(pieces: Pieces, positions: np.ndarray | None) -> list[np.ndarray]:
    """For each piece, ``components_of`` it, with filters from the four folds that it is not in."""
    found: dict[int, np.ndarray] = {}
    for fold in range(min(FOLDS, len(pieces))):
        filters = learn_filters(
            [each for at, each in enumerate(pieces) if at % FOLDS != fold] or pieces[:1], positions
        )
        found |= {at: components_of(pieces[at](), filters) for at in range(fold, len(pieces), FOLDS)}
    return [found[at] for at in range(len(pieces))]


def weighted_spectra(pieces: Pieces, filters: PersonalFilters[Hashable]) -> np.ndarray:
    """(people, channels, n): coefficients of pieces with the same people, weighted as ISC weighs them."""
    assert filters.source is not None
    noise = np.sqrt(np.trace(filters.source.covariances, axis1=1, axis2=2))
    parts = [
        second.spectra
        * np.repeat(filters.band_weights(second) / noise * second.good.mean(axis=1)[:, None], WIDTHS, axis=1)[
            ..., None
        ]
        for piece in pieces
        for second in _seconds(piece(), filters)
    ]
    return np.concatenate(parts, axis=1).swapaxes(1, 2)


def _seconds(piece: Piece, filters: PersonalFilters[Hashable]) -> Iterator[Second[Hashable]]:
    missing = -piece.good.shape[1] % GRID_RATE
    data, good = (
        np.pad(piece.data, ((0, 0), (0, 0), (0, missing))),
        np.pad(piece.good, ((0, 0), (0, missing))),
    )
    for start in range(0, good.shape[1], GRID_RATE):
        yield filters.prepare(
            piece.people, data[..., start : start + GRID_RATE], good[:, start : start + GRID_RATE]
        )
