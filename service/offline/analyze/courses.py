"""Each person's measures as one mean a second, which is all that a report can show."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

_BATCH = 300


class _Course:
    def __init__(self) -> None:
        self.rows: list[Sequence[float | None]] = []
        self._seconds: list[np.ndarray] = []

    def reduce(self) -> None:
        """Rows of (t, values...) become rows of (second, sums..., counts...)."""
        rows, self.rows = np.array(self.rows, float), []
        seconds, known = np.ceil(rows[:, 0] - 1e-6), np.isfinite(rows[:, 1:])
        firsts = np.flatnonzero(np.diff(seconds, prepend=-np.inf))
        sums = np.add.reduceat(np.hstack([np.where(known, rows[:, 1:], 0), known]), firsts)
        self._seconds.append(np.column_stack([seconds[firsts], sums]).astype(np.float32))

    def means(self, column: int, n_seconds: int) -> np.ndarray:
        if self.rows:
            self.reduce()
        table = np.vstack(self._seconds)
        table = table[(table[:, 0] >= 1) & (table[:, 0] <= n_seconds)]
        at, width = table[:, 0].astype(int) - 1, table.shape[1] // 2
        sums, counts = (np.bincount(at, table[:, 1 + column + skip], n_seconds) for skip in (0, width))
        return np.divide(sums, counts, out=np.full(n_seconds, np.nan), where=counts > 0)


class Courses:
    def __init__(self) -> None:
        self._columns: dict[str, Sequence[str]] = {}
        self._courses: defaultdict[tuple[str, str], _Course] = defaultdict(_Course)

    def declare(self, kind: str, columns: Sequence[str]) -> None:
        self._columns[kind] = columns

    def add(self, kind: str, device: str, row: Sequence[float | None]) -> None:
        """``row`` is ``t``, then a value for each declared column."""
        course = self._courses[kind, device]
        course.rows.append(row)
        if len(course.rows) >= _BATCH:
            course.reduce()

    def by_second(self, kind: str, column: str, devices: Sequence[str], n_seconds: int) -> np.ndarray:
        """(devices, seconds): the mean of the windows that end in each second; NaN without one."""
        means = np.full((len(devices), n_seconds), np.nan)
        if column in self._columns.get(kind, ()):
            for row, device in zip(means, devices, strict=True):
                if course := self._courses.get((kind, device)):
                    row[:] = course.means(self._columns[kind].index(column), n_seconds)
        return means
