"""A filter for each person, with bands weighted by how well they have predicted."""

from collections.abc import Hashable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from neurochorus.dsp.isc.personal_fit import N_COMPONENTS, Fit, SharedSource, Sums, fit, matched_filters
from neurochorus.dsp.isc.spectra import (
    EDGES,
    WIDTHS,
    add_products,
    apply_filters,
    kept_by_timing,
    to_samples,
    to_spectra,
    whiten,
)
from neurochorus.dsp.signal import GRID_RATE

Key = TypeVar("Key", bound=Hashable)

LEARN_S = 8
_LOUD = 1.5  # times a person's usual power in a band; beyond that, a second weighs ever less
_SIZE_PACE = 0.03
_OWN_AFTER_S = 2  # until then a person has the group's filter
_FIT_EVERY_S = 4
_FORGOTTEN_AFTER_S = 900


@dataclass(frozen=True)
class Second(Generic[Key]):
    people: Sequence[Key]
    spectra: np.ndarray  # (people, coefficients, channels), each person at their usual size
    good: np.ndarray  # (people, samples)
    timing: np.ndarray  # (people, bands): what their timing error leaves
    weights: np.ndarray  # (people, bands): under 1 where they are louder than usual


class PersonalFilters(Generic[Key]):
    """Learns from seconds of microvolts at 128 Hz. People may come and go.

    With ``positions``, blinks and glances that people share are left out. With ``background``, fitting runs
    there, and a later call takes up the result. While ``frozen``, the group's source stays as it is, and only
    each person's fit to it goes on.
    """

    def __init__(
        self,
        n_channels: int,
        positions: np.ndarray | None = None,
        half_life_s: float = np.inf,
        background: Executor | None = None,
    ) -> None:
        self.source: SharedSource | None = None
        self.frozen = self.eyes_removed = False
        self._positions, self._background, self._fade = positions, background, 0.5 ** (1 / half_life_s)
        self._rows: dict[Key, int] = {}
        square = (0, len(WIDTHS), n_channels, n_channels)
        own, cross, self._precisions = np.zeros((3, *square), np.float32)
        self._sums = Sums(
            own, cross, np.zeros(0), np.zeros(square[:2]), np.zeros(0), np.zeros((2, len(WIDTHS)))
        )
        self._filters = np.zeros((0, len(WIDTHS), min(N_COMPONENTS, n_channels), n_channels), np.float32)
        self._fitted, self._last_seen = np.zeros(0, bool), np.zeros(0, np.int64)
        self._job: Future[Fit] | None = None
        self._n_prepared, self._learnt_s, self._fit_at_s = 0, 0, float(_OWN_AFTER_S)
        self.shared_s = 0.0  # learnt from two people or more

    def use(self, source: SharedSource) -> None:
        """Go on from a saved source, frozen."""
        self.source, self.frozen, self._job = source, True, None
        self._filters = np.zeros((*self._filters.shape[:2], *source.patterns.T.shape), np.float32)
        self._fitted[:] = False
        self._give_group_filters()
        self._fit_at_s = 0

    def prepare(
        self,
        people: Sequence[Key],
        blocks: np.ndarray,
        good: np.ndarray,
        uncertainty_ms: Sequence[float] | None = None,
    ) -> Second[Key]:
        """Take ``blocks`` (people, channels, 128) where ``good`` (people, 128), to project or learn."""
        self._take_fit()
        self._n_prepared += 1
        rows, spectra = self._rows_of(people), to_spectra(blocks, good)
        self._last_seen[rows] = self._n_prepared
        middle = spectra[:, EDGES[1] : EDGES[-2]]
        size = np.exp(
            np.log(np.einsum("nkc,nkc->nc", middle, middle) / middle.shape[1] + 1e-12).mean(axis=1) / 2
        )
        usual, enough = self._sums.size[rows], 2 * good.sum(axis=1) >= GRID_RATE
        usual = np.where(usual > 0, usual, size)
        # Quickly at first, since a person's first second may be an artifact.
        usual *= (size / usual).clip(0.5, 2) ** np.where(self._fitted[rows], _SIZE_PACE, 0.3)
        self._sums.size[rows[enough]] = usual[enough]
        spectra /= usual[:, None, None].astype(np.float32)
        timing = kept_by_timing(np.zeros(len(rows)) if uncertainty_ms is None else uncertainty_ms)
        loudness = whiten(spectra, rows, self._precisions)[1]
        # The group's covariance tells nothing of what is usual for a newcomer, so they are only scaled by it.
        weights = np.where(self._fitted[rows, None], _LOUD / loudness.clip(_LOUD), loudness.clip(1) ** -0.5)
        return Second(people, spectra, good, timing.astype(np.float32), weights.astype(np.float32))

    def project(self, second: Second[Key]) -> np.ndarray:
        """The component signals (components, people, 128), zero where not good."""
        return (
            to_samples(
                apply_filters(
                    second.spectra, self._rows_of(second.people), self._filters, self.band_weights(second)
                )
            )
            * second.good
        )

    def band_weights(self, second: Second[Key]) -> np.ndarray:
        assert self.source is not None
        gains = np.sqrt(self.source.coherence / (self.source.coherence @ WIDTHS) * GRID_RATE)
        return second.weights * second.timing * gains.astype(np.float32)

    def learn(self, second: Second[Key], weight: float = 1.0) -> None:
        """``weight`` scales what the second tells of the shared source."""
        sums, rows, spectra = self._sums, self._rows_of(second.people), second.spectra
        share, fitted = second.good.mean(axis=1, dtype=np.float32), self._fitted[rows, None]
        share[share < 0.5] = 0
        if not share.any():
            return
        whitened, loudness = whiten(spectra, rows, self._precisions)
        calm = np.where(fitted, _LOUD / loudness.clip(_LOUD), np.float32(1)) * (share > 0)[:, None]
        for faded in (sums.own, sums.cross, sums.seconds, sums.pairs, sums.predicted):
            faded *= self._fade
        add_products(sums.own, rows, spectra, spectra, calm)
        sums.seconds[rows] += share
        counted = calm * second.timing * fitted
        present = counted**2 * share[:, None]
        pairs = weight * WIDTHS * present * (present.sum(axis=0) - present)
        sums.pairs[rows] += pairs
        whitened *= np.repeat(counted, WIDTHS, axis=1)[..., None]
        add_products(sums.cross, rows, spectra, whitened.sum(axis=0) - whitened, np.float32(weight) * counted)
        if self.source:
            first = apply_filters(spectra, rows, self._filters, counted)[0]
            products = np.add.reduceat(first.sum(axis=0) ** 2 - (first**2).sum(axis=0), EDGES[:-1])
            sums.predicted += weight * products, pairs.sum(axis=0)
        self.shared_s += np.count_nonzero(share) > 1
        self._learnt_s += 1

    def fit_if_due(self, every_s: float = _FIT_EVERY_S) -> None:
        """Each second at first, and for a newcomer."""
        newcomer = (~self._fitted & (self._sums.seconds >= _OWN_AFTER_S - 0.5)).any()
        if self._job is None and (self._learnt_s >= self._fit_at_s or newcomer):
            self._fit_at_s = self._learnt_s + (every_s if self.shared_s > LEARN_S or self.frozen else 1)
            self.fit()

    def fit(self) -> None:
        learn = self.shared_s >= LEARN_S and not self.frozen and bool(self._sums.pairs.any())
        self._fitting = np.flatnonzero(self._sums.seconds >= _OWN_AFTER_S - 0.5)
        if not self._fitting.size:
            return
        sums = _rows_in(self._sums, self._fitting)
        if self._background:
            self._job = self._background.submit(fit, sums, self._positions, self.source, learn)
            self._take_fit()
        else:
            self._adopt(fit(sums, self._positions, self.source, learn))

    def keep_channels(self, picks: Sequence[int]) -> None:
        """Go on with some of the channels. The patterns stay, and the products between people start anew."""
        sums, self._job = self._sums, None
        sums.own = np.ascontiguousarray(sums.own[..., picks, :][..., picks])
        sums.cross, self._precisions = np.zeros((2, *sums.own.shape), np.float32)
        sums.pairs[:], self.shared_s, self._fitted[:] = 0, 0, False
        self._positions = None if self._positions is None else self._positions[picks]
        kept = slice(min(self._filters.shape[2], len(picks)))
        self._filters = np.ascontiguousarray(self._filters[:, :, kept][..., picks])
        if source := self.source:
            covariances = source.covariances[:, picks][..., picks]
            self.source = SharedSource(
                source.filters[picks, kept],
                source.patterns[picks, kept],
                source.isc[kept],
                source.coherence,
                covariances,
            )
            self._give_group_filters()
        self.fit()

    def _take_fit(self) -> None:
        if self._job and self._job.done():
            job, self._job = self._job, None
            self._adopt(job.result())

    def _adopt(self, found: Fit) -> None:
        self._precisions[self._fitting], self._fitted[self._fitting] = found.precisions, True
        if found.filters is not None:
            self.source = self.source if self.frozen and self.source else found.source
            self._filters[self._fitting], self.eyes_removed = found.filters, found.eyes_removed
            self._give_group_filters()

    def _give_group_filters(self) -> None:
        if self.source and not self._fitted.all():
            precisions = np.linalg.inv(self.source.covariances)[None]
            self._precisions[~self._fitted] = precisions
            self._filters[~self._fitted] = matched_filters(precisions, self.source.patterns[None])

    def _rows_of(self, people: Sequence[Key]) -> np.ndarray:
        if newcomers := [person for person in people if person not in self._rows]:
            recent = self._last_seen > self._n_prepared - _FORGOTTEN_AFTER_S
            # Without fading, the seconds come in no order of time, and nobody has left.
            kept = [key for key, row in self._rows.items() if recent[row] or key in people or self._fade == 1]
            rows = np.array([self._rows[key] for key in kept], np.int64)
            self._rows = {key: row for row, key in enumerate([*kept, *newcomers])}
            self._sums, self._job = _rows_in(self._sums, rows, len(newcomers)), None
            self._precisions, self._filters, self._fitted, self._last_seen = (
                _taken(each, rows, len(newcomers))
                for each in (self._precisions, self._filters, self._fitted, self._last_seen)
            )
            self._give_group_filters()
        return np.array([self._rows[person] for person in people], np.int64)


def _taken(array: np.ndarray, rows: np.ndarray, n_new: int) -> np.ndarray:
    return np.concatenate([array[rows], np.zeros((n_new, *array.shape[1:]), array.dtype)])


def _rows_in(sums: Sums, rows: np.ndarray, n_new: int = 0) -> Sums:
    """A copy of some rows, with empty ones after them."""
    by_person = {name: _taken(each, rows, n_new) for name, each in vars(sums).items() if name != "predicted"}
    return Sums(**by_person, predicted=sums.predicted.copy())
