"""The clean signal of a study's episodes, on the electrodes that everyone has."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.eyes import learn_eye_filter
from neurochorus.dsp.signal import GRID_RATE, Ring
from neurochorus.service.measures.windows import cut_windows
from neurochorus.service.offline.pipeline import Progress
from neurochorus.service.offline.signals import Excerpt, SignalStore
from neurochorus.service.offline.storing import store_apart
from neurochorus.service.offline.study.design import Study
from neurochorus.service.offline.study.episodes import Episode
from neurochorus.service.offline.workers import ALONE, Workers

_BATCH = 64  # windows
_CLIP = 4.0  # standard deviations
_LEARN_WINDOWS = 120  # of one second
_LEAST_FOR_EYES = 20


class StudySignals:
    """Making it runs each file through the engine, once however many rows name it."""

    def __init__(
        self, study: Study, scratch: Path, progress: Progress | None = None, workers: Workers = ALONE
    ) -> None:
        workers.require(scratch)
        self._study = replace(study, recordings={})  # it travels to workers, which need only the stores
        groups = [[recording] for recording in study.recordings.values()]
        new_stores = [partial(SignalStore, scratch, cleaned=cleaned) for cleaned in (False, True)]
        stored = store_apart(groups, study.settings, new_stores, workers, progress)
        self._stores = {path: stores for path, (stores, _) in zip(study.recordings, stored, strict=True)}
        self._refuse_copies()

    def read(
        self, episode: Episode, first: int | None = None, stop: int | None = None, cleaned: bool = False
    ) -> Excerpt:
        """The whole episode, unless a part of it is given. ``cleaned`` is after the artifact stage."""
        span = episode.first if first is None else first, episode.stop if stop is None else stop
        return self._stores[episode.headset.path][cleaned].read(
            episode.headset.id, self._study.montage.labels, *span
        )

    def windows(
        self, episodes: Sequence[Episode], length: int, step: int, cleaned: bool = True
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of good windows, each within one episode, as ``WindowMeasure.compute`` takes them."""
        for episode in episodes:
            for first in range(episode.first, episode.stop - length + 1, _BATCH * step):
                samples, repaired, good, _ = self.read(
                    episode, first, min(first + (_BATCH - 1) * step + length, episode.stop), cleaned
                )
                ring, starts = Ring.of(samples, ~good, repaired), range(0, len(good) - length + 1, step)
                windows, repaired, spoilt = cut_windows([ring] * len(starts), starts, length)
                if not spoilt.all():
                    yield windows[~spoilt], repaired[~spoilt]

    @property
    def eye_positions(self) -> np.ndarray | None:
        """For the personal method, which finds shared blinks by them."""
        return None if self._study.settings.eyes.remove == "off" else self._study.montage.positions

    def for_isc(self, excerpt: Excerpt, scaling: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The samples, zero where they do not count, and which ones count."""
        counted = excerpt.timed_within(self._study.settings.isc.timing_limit_ms())
        if scaling is None:
            return np.where(counted, excerpt.samples.clip(-60_000, 60_000), 0), counted
        return np.where(counted, (scaling @ excerpt.samples).clip(-_CLIP, _CLIP), 0), counted & scaling.any()

    def scaling(self, episodes: Sequence[Episode]) -> np.ndarray | None:
        """For the classic ISC: a matrix that takes out a person's blinks, and scales each channel to 1."""
        if self._study.settings.isc.method != "classic":
            return None
        n_channels = len(self._study.montage.labels)
        step = max(sum(episode.stop - episode.first for episode in episodes) // _LEARN_WINDOWS, GRID_RATE)
        seconds = [second for batch, _ in self.windows(episodes, GRID_RATE, step, False) for second in batch]
        if not seconds:
            return np.zeros((n_channels, n_channels))
        data, matrix = np.hstack(seconds).astype(np.float64), np.eye(n_channels)
        if self._study.settings.eyes.remove != "off" and len(seconds) >= _LEAST_FOR_EYES:
            eyes = learn_eye_filter(data, self._study.montage.positions)
            matrix = eyes.matrix if eyes else matrix
        spread = 1.4826 * np.median(np.abs(matrix @ data), axis=1, keepdims=True)
        return matrix / np.maximum(spread, 1e-3 * spread.max() + 1e-12)

    def _refuse_copies(self) -> None:
        """One recording under two people's names would count twice, and be tested on itself."""
        seen: dict[bytes, Episode] = {}
        for episode in self._study.episodes:
            if (excerpt := self.read(episode)).good.any():
                other = seen.setdefault(hashlib.sha256(excerpt.samples.data).digest(), episode)
                if (other.person, other.condition) != (episode.person, episode.condition):
                    raise InputError(
                        f"{episode.row.where}: {episode.headset.path.name} holds the very same signal as "
                        f"{other.headset.path.name} ({other.row.where}). Remove the copy."
                    )
