"""Sliding windows: how they are cut, live and from files, and the measures that are computed from them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from neurochorus.dsp.signal import GRID_RATE, grid_index, main_fault
from neurochorus.service.core.messages import Entry, Message, messages_by_time
from neurochorus.service.core.montage import Montage
from neurochorus.service.measures.base import Measure
from neurochorus.service.measures.headset import Headset, Stretch

MIN_GOOD = 0.95  # of a window's samples

GoodWindow = tuple[np.ndarray, np.ndarray]  # samples (channels, n), and which channels are repaired


class DueWindow(NamedTuple):
    t: float  # its end
    headset: Headset
    content: GoodWindow | str  # or the reason why it cannot be measured


def cut_windows(stretch: Stretch, starts: Iterable[int], length: int) -> Iterator[GoodWindow | str]:
    """The window at each of ``starts``; or, if too much of it is spoilt, the name of its main fault."""
    samples, faults, repairs = stretch
    any_fault, any_repair = np.count_nonzero(faults), np.count_nonzero(repairs)
    most_bad = (1 - MIN_GOOD) * length
    for start in starts:
        span = slice(start, start + length)
        if any_fault and np.count_nonzero(faults[span]) > most_bad:
            yield main_fault(faults[span])
        else:
            yield samples[:, span], repairs[:, span].sum(axis=1) > most_bad if any_repair else repairs[:, 0]


def due_windows(
    headset: Headset, name: str, window_s: float, step_s: float, cleaned: bool = True
) -> Iterator[DueWindow]:
    """The windows that the headset has completed since the last call with this ``name``."""
    if times := headset.due_times(name, step_s, window_s):
        ends, length = [grid_index(t) for t in times], round(window_s * GRID_RATE)
        stretch = (headset.read_cleaned if cleaned else headset.read)(ends[0] - length, ends[-1])
        for t, window in zip(
            times, cut_windows(stretch, [end - ends[0] for end in ends], length), strict=True
        ):
            yield DueWindow(
                t, headset, headset.explain(window, t - window_s) if isinstance(window, str) else window
            )


class WindowMeasure(Measure):
    """A measure of each person's sliding windows. A subclass declares itself, and fills in ``compute``."""

    thinned = True
    compared: ClassVar[bool] = True  # whether its results are features of ``compare``

    def __init__(self, settings: Any) -> None:
        super().__init__(settings)
        self.window_s, self.step_s = self.timing()
        self.n_samples = round(self.window_s * GRID_RATE)
        self._with_baseline = [each for each in self.quantities if each.change_unit]

    def timing(self) -> tuple[float, float]:
        """The length of a window and the step between two, in seconds."""
        return self.settings.window_s, self.settings.step_s

    def compute(self, montage: Montage, windows: np.ndarray, repaired: np.ndarray) -> list[Entry]:
        """An entry for each good window of ``windows``: (n, channels, samples), float32 microvolts.

        ``repaired`` (n, channels) tells where a channel is a prediction from the others, not a measurement.
        """
        raise NotImplementedError

    def blank(self, reason: str) -> Entry:
        """The entry of a window that cannot be measured."""
        return {each.field: None for each in self.quantities} | {"reason": reason}

    def step(self, headsets: Sequence[Headset]) -> list[Message]:
        return self.measure(self.due_windows(headsets))

    def due_windows(self, headsets: Sequence[Headset]) -> Iterator[DueWindow]:
        for headset in headsets:
            yield from due_windows(headset, self.name, self.window_s, self.step_s)

    def measure(self, due: Iterable[DueWindow]) -> list[Message]:
        """One call of ``compute`` for each montage."""
        entries = []
        batches: dict[Montage, list[tuple[float, Headset, np.ndarray, np.ndarray]]] = {}
        for t, headset, content in due:
            if isinstance(content, str):
                entries.append((t, headset.id, self.blank(content)))
            else:
                batches.setdefault(headset.montage, []).append((t, headset, *content))
        for montage, batch in batches.items():
            ends, owners, windows, repaired = zip(*batch, strict=True)
            computed = self.compute(montage, np.array(windows), np.array(repaired))
            for t, headset, entry in zip(ends, owners, computed, strict=True):
                self.complete(entry, headset, t)
                entries.append((t, headset.id, entry))
        return messages_by_time(self.name, entries)

    def complete(self, entry: Entry, headset: Headset, t: float) -> None:
        """Offer the values to a baseline that is being taken, or add their change from one that is set."""
        baseline, changes = headset.wearer.baseline, {}
        for quantity in self._with_baseline:
            value = entry[quantity.field]
            level = baseline.level(quantity.name, value, t, self.step_s)
            if level and value and quantity.change_unit == "dB":
                changes[quantity.field] = round(1000 * math.log10(value / level)) / 100
            elif level and value:
                changes[quantity.field] = round(100_000 * (value / level - 1)) / 1000
        if changes and len(self.quantities) == 1:
            (entry["change"],) = changes.values()
        elif changes:
            entry["change"] = {each.field: changes.get(each.field) for each in self._with_baseline}
