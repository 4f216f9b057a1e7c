"""ISC of a sliding window, with filters learnt only from what came before it."""

from collections import deque
from collections.abc import Hashable, Sequence
from typing import Generic, TypeVar

import numpy as np

from neurochorus.dsp.isc.components import CorrCA, covariances, solve
from neurochorus.dsp.isc.scaling import RobustScale
from neurochorus.dsp.isc.scoring import Score, project, score

Key = TypeVar("Key", bound=Hashable)

MIN_GOOD = 0.6  # of the window, for a person to count


class SlidingIsc(Generic[Key]):
    """Takes one block of samples at a time. People may come and go from block to block.

    A block's covariances join the fit only when it leaves the window, and then fade with
    ``half_life_blocks``. There are no filters until ``learn_blocks`` have joined.
    """

    def __init__(
        self,
        n_channels: int,
        block_samples: int,
        window_blocks: int = 5,
        learn_blocks: int = 8,
        half_life_blocks: float = 300.0,
        shrinkage: float = 0.1,
        n_components: int = 3,
    ) -> None:
        self.model: CorrCA | None = None
        self.frozen = False
        self._block_samples, self._window_blocks = block_samples, window_blocks
        self._shrinkage, self._n_components = shrinkage, n_components
        self._fade = 0.5 ** (1 / half_life_blocks)
        self._still_to_learn = float(learn_blocks)
        self._learnt = np.zeros((2, n_channels, n_channels))
        self._waiting: deque[tuple[np.ndarray, float]] = deque()
        self._rows: dict[Key, int] = {}
        # Blocks overwrite each other in turn. That turns everyone's window alike, which no score notices.
        self._window = np.zeros((0, n_channels, window_blocks * block_samples), np.float32)
        self._good = np.zeros((0, window_blocks * block_samples), bool)
        self._n_blocks = 0

    def push(self, people: Sequence[Key], blocks: np.ndarray, good: np.ndarray) -> None:
        """Slide on by ``blocks`` (people, channels, samples; float32), zero wherever ``good`` is false."""
        start = self._n_blocks % self._window_blocks * self._block_samples
        place = slice(start, start + self._block_samples)
        self._n_blocks += 1
        rows = self._rows_of(people)
        self._good[:, place] = False
        self._good[rows, place], self._window[rows, :, place] = good, blocks
        self._waiting.append(
            (
                covariances(blocks, good),
                np.count_nonzero(good.sum(axis=0, dtype=np.int16) > 1) / self._block_samples,
            )
        )
        if len(self._waiting) > self._window_blocks:
            self._learn(*self._waiting.popleft())

    def countable(self) -> list[Key]:
        """The people with enough good samples in the window."""
        enough = self._good.sum(axis=1, dtype=np.int16) >= MIN_GOOD * self._good.shape[1]
        return [person for person, row in self._rows.items() if enough[row]]

    def score(self, people: Sequence[Key]) -> Score | None:
        """Score the window of these countable people; None without filters, or without two people."""
        if self.model is None or len(people) < 2:
            return None
        rows = np.array([self._rows[person] for person in people])
        return score(project(self._window, rows, self.model.filters), self._good[rows])

    def keep_channels(self, picks: Sequence[int]) -> None:
        """Go on with some of the channels, and with all that was learnt about them."""
        block = np.ix_([0, 1], picks, picks)
        self._learnt = self._learnt[block]
        self._waiting = deque((sums[block], share) for sums, share in self._waiting)
        self._window = np.ascontiguousarray(self._window[:, picks])
        if self.model is not None:
            self.model = CorrCA(self.model.filters[picks], self.model.patterns[picks], self.model.isc)
            self._refit()

    def _learn(self, sums: np.ndarray, share: float) -> None:
        if share > 0:
            self._learnt = self._fade * self._learnt + sums
            self._still_to_learn -= share
            if self._still_to_learn <= 0 and not self.frozen:
                self._refit()

    def _refit(self) -> None:
        within, between = self._learnt
        self.model = solve(within, between, self._shrinkage, self._n_components, self.model)

    def _rows_of(self, people: Sequence[Key]) -> list[int]:
        if newcomers := [person for person in people if person not in self._rows]:
            in_window, staying = np.count_nonzero(self._good, axis=1), set(people)
            self._rows = {key: row for key, row in self._rows.items() if in_window[row] or key in staying}
            if (more := len(self._rows) + len(newcomers) - len(self._good)) > 0:
                self._window = np.pad(self._window, ((0, more), (0, 0), (0, 0)))
                self._good = np.pad(self._good, ((0, more), (0, 0)))
            free = sorted(set(range(len(self._good))) - set(self._rows.values()))
            self._rows.update(zip(newcomers, free, strict=False))
        return [self._rows[person] for person in people]


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    sliding: SlidingIsc[int] = SlidingIsc(2, 16, window_blocks=1, learn_blocks=1)
    for blocks in np.random.default_rng(0).standard_normal((2, 2, 2, 16), np.float32):
        good = np.ones((2, 16), bool)
        RobustScale().apply([0, 1], blocks, good)
        sliding.push([0, 1], blocks, good)
    sliding.score([0, 1])
