"""Personal filters for whole recordings: each piece is scored with filters that have not seen it."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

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
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # ``map``, or one that shares the work
Found = TypeVar("Found")


def cut_pieces(
    people: Sequence[Hashable], data: Sequence[np.ndarray], good: np.ndarray, weight: float = 1.0
) -> Pieces:
    def piece(span: slice) -> Piece:
        # Copied one by one, since ``data`` may map a person into memory for as long as they are held.
        samples = np.array([each[:, span].astype(np.float32) for each in data])
        return Piece(people, samples, good[:, span], weight)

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


def held_out(
    pieces: Pieces,
    positions: np.ndarray | None,
    measure: Callable[[Piece, PersonalFilters[Hashable]], Found],
    each: Map = map,
) -> Iterator[tuple[int, Found]]:
    """The index and ``measure`` of every piece, with filters from the four folds that it is not in."""

    def of_fold(fold: int) -> list[tuple[int, Found]]:
        others = [piece for at, piece in enumerate(pieces) if at % FOLDS != fold]
        filters = learn_filters(others or pieces[:1], positions)
        return [(at, measure(pieces[at](), filters)) for at in range(fold, len(pieces), FOLDS)]

    for found in each(of_fold, range(min(FOLDS, len(pieces)))):
        yield from found


def held_out_components(pieces: Pieces, positions: np.ndarray | None, each: Map = map) -> list[np.ndarray]:
    found = dict(held_out(pieces, positions, components_of, each))
    return [found[at] for at in range(len(pieces))]


def weighted_spectra(piece: Piece, filters: PersonalFilters[Hashable]) -> np.ndarray:
    """(people, channels, n): the piece's coefficients, weighted as ISC weighs them."""
    assert filters.source is not None
    noise, parts = np.sqrt(np.trace(filters.source.covariances, axis1=1, axis2=2)), []
    for second in _seconds(piece, filters):
        weights = filters.band_weights(second) / noise * second.good.mean(axis=1)[:, None]
        parts.append(second.spectra * np.repeat(weights, WIDTHS, axis=1)[..., None])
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
