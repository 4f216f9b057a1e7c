"""Charts against the time of a run, and of each person's course through it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from neurochorus.dashboard.report import Block, Line, heat_chart, line_chart
from neurochorus.service.offline.analyze.chapter import Run

_MOST_BINS = 150
_MOST_LINES = 4
_IN_SECONDS_UP_TO = 300


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(max(seconds, 0)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def quantile(values: np.ndarray, q: float, axis: int) -> np.ndarray:
    """Of the known values; NaN, without a warning, where there is none."""
    empty = np.isnan(values).all(axis=axis, keepdims=True)
    if not values.size:
        return np.full(empty.shape, np.nan).squeeze(axis)
    return np.where(empty.squeeze(axis), np.nan, np.nanquantile(np.where(empty, 0, values), q, axis=axis))


class Timeline:
    def __init__(self, run: Run) -> None:
        self._run, duration = run, max(run.summary["duration_s"], 1)
        self.names = list(run.names.values())
        self.bin_s = math.ceil(duration / _MOST_BINS)
        self._n_seconds = math.ceil(duration)
        self._unit_s, unit = (1, "s") if duration <= _IN_SECONDS_UP_TO else (60, "min")
        self._axis: dict[str, Any] = {"x_title": f"Time ({unit})", "x_range": (0, duration / self._unit_s)}
        self._bins = self.x((np.arange(math.ceil(self._n_seconds / self.bin_s)) + 0.5) * self.bin_s)

    def x(self, t: np.ndarray) -> np.ndarray:
        return t / self._unit_s

    def seconds(self, kind: str, column: str) -> np.ndarray:
        """(people, seconds), NaN without a value."""
        return self._run.courses.by_second(kind, column, list(self._run.names), self._n_seconds)

    def binned(self, seconds: np.ndarray) -> np.ndarray:
        """(people, bins): means, or NaN where less than half of a bin has a value."""
        padded = np.pad(seconds, ((0, 0), (0, -self._n_seconds % self.bin_s)), constant_values=np.nan)
        bins = padded.reshape(len(seconds), len(self._bins), self.bin_s)
        counts = np.isfinite(bins).sum(axis=2)
        return np.where(2 * counts >= self.bin_s, np.nansum(bins, axis=2) / np.maximum(counts, 1), np.nan)

    def median_line(self, name: str, seconds: np.ndarray) -> Line:
        return Line(name, self._bins, quantile(self.binned(seconds), 0.5, axis=0))

    def chart(self, lines: Sequence[Line], y_title: str, caption: str, **options: Any) -> Block:
        marks = [(t / self._unit_s, label) for t, label in self._run.markers]
        return line_chart(lines, y_title=y_title, caption=caption, marks=marks, **self._axis, **options)

    def people_chart(self, seconds: np.ndarray, y_title: str, subject: str, **options: Any) -> Block:
        """A line for each of a few people; for more, their median and middle half."""
        bins = self.binned(seconds)
        shown = [(name, row) for name, row in zip(self.names, bins, strict=True) if np.isfinite(row).any()]
        if len(shown) <= _MOST_LINES:
            lines, what = [Line(name, self._bins, row) for name, row in shown], ""
        else:
            low, middle, high = (quantile(bins, q, axis=0) for q in (0.25, 0.5, 0.75))
            lines = [Line("Median", self._bins, middle, low, high)]
            what = ": the median of those with a value, shaded from the lower to the upper quartile"
        return self.chart(lines, y_title, f"{subject}{what}. {self.steps()}", **options)

    def people_heat(self, seconds: np.ndarray, unit: str, subject: str, **options: Any) -> Block:
        caption, bins = f"{subject}. {self.steps()}", self.binned(seconds)
        if options.get("scale") == "signed" and np.isfinite(bins).any():
            limit = float(np.nanquantile(np.abs(bins), 0.99)) or 1.0  # a few outliers would pale the rest
            options["limits"] = (-limit, limit)
        return heat_chart(self.names, self._bins, bins, unit=unit, caption=caption, **self._axis, **options)

    def steps(self) -> str:
        if self.bin_s == 1:
            return "Means of 1 s; blank without a value."
        return f"Means of {self.bin_s} s; blank where less than half of that time has a value."
