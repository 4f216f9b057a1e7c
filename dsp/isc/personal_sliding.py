"""ISC of a sliding window, with personal filters learnt only from what came before it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, compress
from typing import Generic

import numpy as np

from neurochorus.dsp.isc.personal import LEARN_S, Key, PersonalFilters, Second
from neurochorus.dsp.isc.personal_fit import SharedSource
from neurochorus.dsp.isc.scoring import Score, score
from neurochorus.dsp.isc.sliding import MIN_GOOD
from neurochorus.dsp.isc.spectra import chance_widening
from neurochorus.dsp.signal import GRID_RATE

_LEAST_WEIGHT = 0.05  # over a window, for a person to count


class PersonalIsc(Generic[Key]):
    """A sliding window over ``filters``, which learn from a second only once it has left the window.

    Without ``together``, they learn each person's own noise, and nothing from the others.
    """

    def __init__(self, filters: PersonalFilters[Key], window_s: int = 5, together: bool = True) -> None:
        self.filters, self._window_s, self._together = filters, window_s, together
        self._window: deque[Second[Key]] = deque()

    @property
    def model(self) -> SharedSource | None:
        return self.filters.source

    @property
    def frozen(self) -> bool:
        return self.filters.frozen

    @frozen.setter
    def frozen(self, frozen: bool) -> None:
        self.filters.frozen = frozen

    def newest_signals(self) -> np.ndarray:
        """The components of the last second pushed: (people, components, 128)."""
        return self.filters.project(self._window[-1]).swapaxes(0, 1)

    def push(
        self,
        people: Sequence[Key],
        blocks: np.ndarray,
        good: np.ndarray,
        uncertainty_ms: Sequence[float] | None = None,
    ) -> None:
        """Slide on by one second of ``blocks`` (people, channels, 128), in microvolts."""
        if len(self._window) == self._window_s:
            self.filters.learn(self._window.popleft(), float(self._together))
            self.filters.fit_if_due()
        self._window.append(self.filters.prepare(people, blocks, good, uncertainty_ms))

    def countable(self) -> list[Key]:
        """The people with enough good samples in the window, and not only artifacts."""
        people = list(dict.fromkeys(chain.from_iterable(second.people for second in self._window)))
        places, (good, calm) = {person: at for at, person in enumerate(people)}, np.zeros((2, len(people)))
        for second in self._window:
            rows, shares = [places[person] for person in second.people], second.good.mean(axis=1)
            good[rows] += shares / self._window_s
            calm[rows] += shares * second.weights.max(axis=1) / self._window_s
        return list(compress(people, (good >= MIN_GOOD - 1e-9) & (calm >= _LEAST_WEIGHT)))

    def signals(self, people: Sequence[Key]) -> tuple[np.ndarray, np.ndarray]:
        """The window's components (components, people, samples), and which samples are good."""
        assert self.filters.source is not None
        places = {person: place for place, person in enumerate(people)}
        signals = np.zeros(
            (len(self.filters.source.isc), len(people) + 1, self._window_s, GRID_RATE), np.float32
        )
        good = np.zeros(signals.shape[1:], bool)
        for at, second in enumerate(self._window, self._window_s - len(self._window)):
            rows = [places.get(person, -1) for person in second.people]  # the last row takes the unwanted
            signals[:, rows, at], good[rows, at] = self.filters.project(second), second.good
        n = self._window_s * GRID_RATE
        return signals[:, :-1].reshape(len(signals), -1, n).copy(), good[:-1].reshape(-1, n)

    def score(self, people: Sequence[Key]) -> Score | None:
        """Score the window of these countable people; None without filters, or without two people."""
        if self.filters.source is None or len(people) < 2:
            return None
        signals, good = self.signals(people)
        return score(signals, good, chance_widening(signals[0]))

    def keep_channels(self, picks: Sequence[int]) -> None:
        self.filters.keep_channels(picks)
        self._window = deque(
            replace(each, spectra=np.ascontiguousarray(each.spectra[..., picks])) for each in self._window
        )


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    sliding: PersonalIsc[int] = PersonalIsc(PersonalFilters(2), 1)
    for blocks in np.random.default_rng(0).standard_normal((LEARN_S + 2, 2, 2, GRID_RATE), np.float32):
        sliding.push([0, 1], blocks, np.ones((2, GRID_RATE), bool))
    sliding.score([0, 1])
