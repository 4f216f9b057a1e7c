"""Each person's whole band-passed signal, taken from the engine and kept on disk."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from neurochorus.dsp.microstates import BandPass, gfp_peaks
from neurochorus.service.measures.base import Montage, Person
from neurochorus.service.protocol import Message

_BLOCK = 4000


class StoredSignal:
    """Own samples at one rate and on one montage, NaN where bad. A long gap takes up one second."""

    def __init__(self, montage: Montage, rate: float, band: tuple[float, float], folder: Path) -> None:
        folder.mkdir()
        self.montage, self.rate, self._band = montage, rate, band
        self._filter = BandPass(len(montage.labels), rate, band)
        self._samples, self._times = folder / "samples", folder / "times"

    def append(self, samples: np.ndarray, good: np.ndarray, times: np.ndarray) -> None:
        with self._samples.open("ab") as file:
            file.write(self._filter.process(samples, good).T.astype(np.float32).tobytes())
        with self._times.open("ab") as file:
            file.write(times.tobytes())

    def times(self) -> np.ndarray:
        return np.fromfile(self._times)

    def samples(self, channels: Sequence[str]) -> np.ndarray:
        """(channels, n), float32, filtered once more backwards: with no delay or phase shift left."""
        picks = [self.montage.labels.index(label) for label in channels]
        samples = np.fromfile(self._samples, np.float32).reshape(-1, len(self.montage.labels)).T
        backwards, band_pass = samples[:, ::-1], BandPass(len(picks), self.rate, self._band)
        for start in range(0, samples.shape[1], _BLOCK):
            block = backwards[:, start : start + _BLOCK]
            block[: len(picks)] = band_pass.process(block[picks], np.ones(block.shape[1], bool))
        return samples[: len(picks)]

    def peaks(self, channels: Sequence[str]) -> np.ndarray:
        samples = self.samples(channels)
        starts = range(0, samples.shape[1], _BLOCK)
        return np.hstack([gfp_peaks(samples[:, start : start + _BLOCK + 2]) for start in starts])


class SignalStore:
    """A measure that publishes nothing, and keeps each device's signal under its id in ``signals``.

    A device that comes back at another rate or with other channels goes on as "id (2)".
    """

    def __init__(self, band: tuple[float, float], folder: Path) -> None:
        self._band, self._folder = band, folder
        self._known: dict[tuple[str, Montage, float], StoredSignal] = {}
        self.signals: dict[str, StoredSignal] = {}

    def step(self, people: Sequence[Person]) -> list[Message]:
        for person in people:
            signal = person.signal
            start, stop = person.state.get("stored", 0), signal.own.end
            if stop > start:
                samples, faults = signal.own.read(start, stop)
                self._stored(person).append(samples, faults == 0, signal.own_times(start, stop))
                person.state["stored"] = stop
        return []

    def _stored(self, person: Person) -> StoredSignal:
        key = (person.id, person.montage, person.signal.rate)
        if key not in self._known:
            earlier = sum(known[0] == person.id for known in self._known)
            stored = StoredSignal(*key[1:], self._band, self._folder / str(len(self._known)))
            self._known[key] = self.signals[f"{person.id} ({earlier + 1})" if earlier else person.id] = stored
        return self._known[key]
