"""Each headset's clean signal on the common grid, taken from the engine once and kept on disk."""

import hashlib
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import grid_index
from neurochorus.service.analysis.playback import Progress, play
from neurochorus.service.engine import Engine
from neurochorus.service.measures.base import MIN_GOOD, Person
from neurochorus.service.protocol import Message
from neurochorus.service.study.design import Study
from neurochorus.service.study.episodes import Episode
from neurochorus.service.study.headsets import Headset, without_measures

_KIND = "study"
_BATCH = 64  # windows


@dataclass(frozen=True)
class Stretch:
    samples: np.ndarray  # (channels, n), float32 microvolts
    repaired: np.ndarray  # (channels, n)
    good: np.ndarray  # (n,)
    timed: np.ndarray  # (n,): good, and on a clock that is certain enough for ISC


class Signals:
    """On the study's montage. What was never written reads as not good."""

    def __init__(self, study: Study, folder: Path) -> None:
        self._labels = labels = study.montage.labels
        self._record = np.dtype(
            [
                ("samples", "f4", (len(labels),)),
                ("repaired", "?", (len(labels),)),
                ("good", "?"),
                ("timed", "?"),
            ]
        )
        headsets = dict.fromkeys(episode.headset for episode in study.episodes)
        self.files = {headset: folder / str(at) for at, headset in enumerate(headsets)}
        for file in self.files.values():
            file.touch()

    def write(self, headset: Headset, person: Person, first: int, stop: int) -> None:
        if not set(self._labels) <= set(person.montage.labels):
            return
        picks = [person.montage.labels.index(label) for label in self._labels]
        samples, faults = person.signal.grid.read(first, stop)
        records = np.empty(stop - first, self._record)
        records["samples"], records["repaired"] = (
            samples[picks].T,
            person.signal.repaired(first, stop)[picks].T,
        )
        records["good"], records["timed"] = faults == 0, (faults == 0) & (person.timing_problem is None)
        with self.files[headset].open("r+b") as file:
            file.seek(first * self._record.itemsize)
            file.write(records.tobytes())

    def read(self, headset: Headset, first: int, stop: int) -> Stretch:
        records = np.zeros(stop - first, self._record)
        with self.files[headset].open("rb") as file:
            file.seek(first * self._record.itemsize)
            file.readinto(records.view(np.uint8).data)
        samples = np.ascontiguousarray(records["samples"].T)
        return Stretch(samples, records["repaired"].T, records["good"], records["timed"])

    def windows(
        self, episodes: Sequence[Episode], length: int, step: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of good windows, each within one episode, as ``WindowMeasure.compute`` takes them."""
        most_bad = (1 - MIN_GOOD) * length
        for episode in episodes:
            for first in range(episode.first, episode.stop - length + 1, _BATCH * step):
                stop = min(first + (_BATCH - 1) * step + length, episode.stop)
                stretch = self.read(episode.headset, first, stop)
                at = np.arange(0, stop - first - length + 1, step)[:, None] + np.arange(length)
                at = at[np.count_nonzero(~stretch.good[at], axis=1) <= most_bad]
                if len(at):
                    windows = np.ascontiguousarray(stretch.samples[:, at].transpose(1, 0, 2))
                    yield windows, most_bad < stretch.repaired[:, at].sum(axis=2).T


class _Tap:
    """A measure that publishes nothing."""

    def __init__(self, signals: Signals, path: Path) -> None:
        self._signals = signals
        self._wanted = {headset.id: headset for headset in signals.files if headset.path == path}

    def step(self, people: Sequence[Person]) -> list[Message]:
        for person in people:
            signal = person.signal
            if person.id in self._wanted and signal.own.end:
                stop = signal.grid.end
                first = max(person.state.get(_KIND, grid_index(signal.began)), stop - signal.grid.length, 0)
                if first < stop:
                    self._signals.write(self._wanted[person.id], person, first, stop)
                    person.state[_KIND] = stop
        return []


@contextmanager
def clean_signals(study: Study, progress: Progress | None = None) -> Iterator[Signals]:
    """Run each file through the engine, once however many rows name it."""
    settings = without_measures(study.settings)
    total, done = sum(recording.duration for recording in study.recordings.values()), 0.0
    with tempfile.TemporaryDirectory(prefix="neurochorus-study-") as folder:
        signals = Signals(study, Path(folder))
        for path, recording in study.recordings.items():
            with closing(Engine(settings, extra_measures=[_Tap(signals, path)])) as engine:
                for second, _ in enumerate(play([recording], engine)):
                    if progress:
                        progress(done + min(second, recording.duration), total)
            done += recording.duration
        _refuse_copies(study, signals)
        yield signals


def _refuse_copies(study: Study, signals: Signals) -> None:
    """One recording under two people's names would count twice, and be tested on itself."""
    seen: dict[bytes, Episode] = {}
    for episode in study.episodes:
        stretch = signals.read(episode.headset, episode.first, episode.stop)
        if stretch.good.any():
            other = seen.setdefault(hashlib.sha256(stretch.samples.data).digest(), episode)
            if (other.person, other.condition) != (episode.person, episode.condition):
                raise InputError(
                    f"{episode.entry.where}: {episode.headset.path.name} holds the very same signal as "
                    f"{other.headset.path.name} ({other.entry.where}). Remove the copy."
                )
