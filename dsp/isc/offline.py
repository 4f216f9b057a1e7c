"""ISC of a finished recording: the papers', with one filter from all of it, and that of personal filters."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from neurochorus.dsp.isc.components import CorrCA, solve
from neurochorus.dsp.isc.held_out import (
    CHANCE_INFLATION,
    PIECE,
    Map,
    Piece,
    components_of,
    cut_pieces,
    held_out,
)
from neurochorus.dsp.isc.personal import PersonalFilters
from neurochorus.dsp.isc.scoring import against_chance
from neurochorus.dsp.signal import GRID_RATE

_FOLDS = 5
_WINDOWED_SURROGATES = 20


@dataclass(frozen=True)
class OfflineIsc:
    model: CorrCA  # its ``isc`` is measured on the data that was fitted: compare it with ``chance``
    chance: float  # 95 % level of the first component
    p: float
    cross_validated: np.ndarray  # (components,): each fifth scored with filters from the other four
    each: np.ndarray  # (people,): first-component ISC with the rest
    windows: np.ndarray  # (components, windows), one ending at each block; NaN without two people
    window_chance: float


def _own_products(data: Sequence[np.ndarray], span: slice) -> np.ndarray:
    parts = (person[:, span].astype(np.float32) for person in data)
    return np.array([part @ part.T for part in parts], np.float64).sum(axis=0)


def _shifted_sum(data: Sequence[np.ndarray], shifts: np.ndarray) -> np.ndarray:
    total, n = np.zeros_like(data[0], np.float32), data[0].shape[-1]
    for person, shift in zip(data, shifts, strict=True):
        total[..., shift:] += person[..., : n - shift]
        total[..., :shift] += person[..., n - shift :]
    return total


def _turned(rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """In place, since an hour of a class is large."""
    for row, shift in zip(rows, shifts, strict=True):
        row[:] = np.roll(row, shift)
    return rows


def _covariances(own: np.ndarray, total: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Within and between, each weighed by the pairs that it stands for, so that spans add up."""
    others = (present * (present - 1)).sum(dtype=np.float64) / max(present.sum(dtype=np.float64), 1)
    return np.array([own * others, total @ total.T - own])


def _by_block(signals: np.ndarray, good: np.ndarray, block: int) -> np.ndarray:
    """For signals (people, n): twice the products with the rest, and both squares; (2, people, blocks)."""
    step = 64 * block  # in parts, since each line below makes copies
    if signals.shape[1] > step:
        parts = [slice(at, at + step) for at in range(0, signals.shape[1], step)]
        return np.concatenate([_by_block(signals[:, part], good[:, part], block) for part in parts], axis=2)
    squares, others = signals**2, good.sum(axis=0, dtype=np.float32) - 1
    shared = 2 * signals * (signals.sum(axis=0) - signals)
    power = good * ((others - 1) * squares + squares.sum(axis=0))
    return np.array([sums.reshape(len(signals), -1, block).sum(axis=2) for sums in (shared, power)], float)


def _windows(sums: np.ndarray, window_blocks: int) -> np.ndarray:
    shared, power = (np.convolve(part.sum(axis=0), np.ones(window_blocks), "valid") for part in sums)
    return np.divide(
        shared, power, out=np.full(len(power), np.nan), where=power > 0.3 * np.median(power[power > 0])
    )


def _component(data: Sequence[np.ndarray], weights: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    weights = weights.astype(np.float32)
    signals = np.empty((len(data), data[0].shape[1]), np.float32)
    for signal, person, shift in zip(signals, data, shifts, strict=True):
        signal[:] = np.roll(weights @ person, shift)
    return signals


def offline_isc(
    data: Sequence[np.ndarray],
    good: np.ndarray,
    block: int,
    window_blocks: int = 5,
    shrinkage: float = 0.1,
    n_surrogates: int = 100,
) -> OfflineIsc:
    """``data`` holds each person's (channels, n): scaled, of zero mean, and zero unless ``good`` (people, n).

    ``n`` is a multiple of ``block``, and at least two people overlap in every fifth of it.
    """
    n, unshifted, masks = good.shape[1], np.zeros(len(data), int), list(good)
    spans = [slice(*ends) for ends in pairwise(np.linspace(0, n, _FOLDS + 1).astype(int))]
    total, present = _shifted_sum(data, unshifted), _shifted_sum(masks, unshifted)
    owns = [_own_products(data, span) for span in spans]
    folds = np.array([_covariances(own, total[:, s], present[s]) for own, s in zip(owns, spans, strict=True)])
    del total

    def fit(sums: np.ndarray) -> CorrCA:
        return solve(sums[0], sums[1], shrinkage, 3)

    model, own = fit(folds.sum(axis=0)), np.sum(owns, axis=0)
    unseen = []
    for fold in folds:
        filters = fit(folds.sum(axis=0) - fold).filters
        unseen.append(np.einsum("ck,scd,dk->sk", filters, fold, filters))
    within, between = np.sum(unseen, axis=0)

    surrogates = []
    surrogate_windows: list[np.ndarray] = []
    for shifts in np.random.default_rng(0).integers(0, n, (n_surrogates, len(data))):
        shifted = fit(_covariances(own, _shifted_sum(data, shifts), _shifted_sum(masks, shifts)))
        surrogates.append(shifted.isc[0])
        if len(surrogate_windows) < _WINDOWED_SURROGATES:
            rolled = _turned(good.copy(), shifts)
            sums = _by_block(_component(data, shifted.filters[:, 0], shifts), rolled, block)
            surrogate_windows.append(_windows(sums, window_blocks))

    components = [_by_block(_component(data, weights, unshifted), good, block) for weights in model.filters.T]
    shared, power = components[0].sum(axis=2)
    return OfflineIsc(
        model,
        float(np.quantile(surrogates, 0.95)),
        (1 + int(np.count_nonzero(np.array(surrogates) >= model.isc[0]))) / (1 + n_surrogates),
        between / within,
        np.divide(shared, power, out=np.full(len(power), np.nan), where=power > 0),
        np.array([_windows(sums, window_blocks) for sums in components]),
        float(np.nanquantile(surrogate_windows, 0.95)),
    )


def _first_and_sums(piece: Piece, filters: PersonalFilters[Hashable]) -> tuple[np.ndarray, np.ndarray]:
    """Only the first component's signal is needed again."""
    signals = components_of(piece, filters)
    return signals[0].copy(), np.array([_by_block(each, piece.good, GRID_RATE) for each in signals])


def personal_offline_isc(
    data: Sequence[np.ndarray],
    good: np.ndarray,
    model: CorrCA,
    positions: np.ndarray | None,
    window_s: int = 5,
    n_surrogates: int = 200,
    each: Map = map,
) -> OfflineIsc:
    """``data`` is in microvolts at 128 Hz, and ``model`` was learnt from all of it. Values are held out."""
    pieces, first, parts = cut_pieces(range(len(data)), data, good), np.empty(good.shape, np.float32), {}
    for at, found in held_out(pieces, positions, _first_and_sums, each):
        first[:, at * PIECE : (at + 1) * PIECE], parts[at] = found
    components = np.concatenate([parts.pop(at) for at in range(len(pieces))], axis=3)
    isc = np.array([shared.sum() / power.sum() for shared, power in components])
    shared, power = components[0].sum(axis=2)
    own = sum(np.square(signal).sum(dtype=np.float64) for signal in first)
    surrogates, windows = [], list[np.ndarray]()
    for shifts in np.random.default_rng(0).integers(0, good.shape[1], (n_surrogates, len(data))):
        surrogates.append(2 * (np.square(_shifted_sum(list(first), shifts)).sum(dtype=np.float64) - own))
        if len(windows) < _WINDOWED_SURROGATES:
            sums = _by_block(_turned(first, shifts), _turned(good.copy(), shifts), GRID_RATE)
            windows.append(_windows(sums, window_s))
            _turned(first, -shifts)
    return OfflineIsc(
        replace(model, isc=isc),
        *against_chance(isc[0], CHANCE_INFLATION * np.array(surrogates) / power.sum()),
        isc,
        np.divide(shared, power, out=np.full(len(power), np.nan), where=power > 0),
        np.array([_windows(sums, window_s) for sums in components]),
        float(np.nanquantile(windows, 0.95)),
    )
