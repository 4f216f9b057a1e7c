"""The filtered signal and its spectrum, for the few people whom a page is showing."""

from collections.abc import Iterable, Sequence

import numpy as np

from neurochorus.dsp.signal import GRID_RATE, grid_index
from neurochorus.service.measures.base import MIN_GOOD, Person, Value, by_time, due_times
from neurochorus.service.protocol import Message

_STEP_S = 0.1
_SPECTRUM_SAMPLES = 2 * GRID_RATE
_SPECTRUM_BINS = slice(1, 85)  # 0.5 to 42 Hz, where the filters are flat


class Traces:
    def __init__(self) -> None:
        self._watched: set[str] = set()

    def watch(self, ids: Iterable[str]) -> None:
        self._watched = set(ids)

    def step(self, people: Sequence[Person]) -> list[Message]:
        if not self._watched:
            return []
        values = [
            (t, person.id, _trace(person, t))
            for person in people
            if person.id in self._watched
            for t in due_times(person, "traces", _STEP_S)
        ]
        return by_time("traces", values)


def _trace(person: Person, t: float) -> Value:
    start, stop = grid_index(t - _STEP_S), grid_index(t)
    samples, faults = person.signal.grid.read(start, stop)
    spoilt = (faults != 0) | person.signal.repaired(start, stop)
    value: Value = {
        "channels": list(person.montage.labels),
        "rate": GRID_RATE,
        "samples": np.where(spoilt, np.array(None), samples.astype(float).round(1)).tolist(),
    }
    if t == round(t):
        value["spectrum"] = _spectrum(*person.signal.grid.read(stop - _SPECTRUM_SAMPLES, stop))
    return value


def _spectrum(samples: np.ndarray, faults: np.ndarray) -> list[float] | None:
    if np.mean(faults == 0) < MIN_GOOD:
        return None
    taper = np.hanning(_SPECTRUM_SAMPLES + 1)[:-1]
    density = 2 * np.abs(np.fft.rfft(samples * taper)[:, _SPECTRUM_BINS]) ** 2 / (GRID_RATE * taper @ taper)
    return (10 * np.log10(density.mean(axis=0) + 1e-12)).round(1).tolist()
