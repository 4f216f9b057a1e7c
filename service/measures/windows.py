"""Sliding windows: how they are cut, live and from files, and the measures that are computed from them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar, NamedTuple

import numpy as np

from neurochorus.dsp.signal import GRID_RATE, Ring, cut, grid_index, main_fault
from neurochorus.service.core.messages import Entry, Message, messages_by_time
from neurochorus.service.core.montage import Montage
from neurochorus.service.measures.base import Measure
from neurochorus.service.measures.headset import Headset

MIN_GOOD = 0.95  # of a window's samples
_AT_ONCE = 48  # windows; so many stay in the processor's cache

GoodWindow = tuple[np.ndarray, np.ndarray]  # samples (channels, n), and which channels are repaired


class DueWindow(NamedTuple):
    t: float  # its end
    headset: Headset
    content: GoodWindow | str  # or the reason why it cannot be measured


@dataclass(slots=True)
class Windows:
    """Some windows of headsets with one montage."""

    montage: Montage
    due: list[tuple[float, Headset]]  # each one's end and owner
    samples: np.ndarray  # (n, channels, samples)
    repaired: np.ndarray  # (n, channels)
    reasons: dict[int, str]  # by their number, why some cannot be measured

    def __iter__(self) -> Iterator[DueWindow]:
        for k, (t, headset) in enumerate(self.due):
            yield DueWindow(t, headset, self.reasons.get(k) or (self.samples[k], self.repaired[k]))


def cut_windows(rings: Sequence[Ring], starts: Sequence[int], length: int) -> tuple[np.ndarray, ...]:
    """Samples, repaired channels, and which windows are too spoilt to be measured."""
    return cut(rings, starts, length, (1 - MIN_GOOD) * length)


def room_windows(
    headsets: Iterable[Headset], name: str, window_s: float, step_s: float, cleaned: bool = True
) -> Iterator[Windows]:
    """Copies of the windows that the headsets have completed since the last call with this ``name``."""
    length, by_montage = round(window_s * GRID_RATE), defaultdict(list)
    for headset in headsets:
        for t in headset.due_times(name, step_s, window_s):
            by_montage[headset.montage].append((t, headset))
    for montage, all_due in by_montage.items():
        for first in range(0, len(all_due), _AT_ONCE):
            due = all_due[first : first + _AT_ONCE]
            rings = [((cleaned and each.cleaner) or each.signal).grid for _, each in due]
            starts = [grid_index(t) - length for t, _ in due]
            samples, repaired, spoilt = cut_windows(rings, starts, length)
            reasons = {}
            for k in spoilt.nonzero()[0].tolist():
                fault = main_fault(rings[k].read(starts[k], starts[k] + length)[1])
                reasons[k] = due[k][1].explain(fault, due[k][0] - window_s)
            yield Windows(montage, due, samples, repaired, reasons)


def due_windows(
    headset: Headset, name: str, window_s: float, step_s: float, cleaned: bool = True
) -> Iterator[DueWindow]:
    """The same for one headset, one by one."""
    return chain.from_iterable(room_windows([headset], name, window_s, step_s, cleaned))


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
        return self.measure(room_windows(headsets, self.name, self.window_s, self.step_s))

    def measure(self, batches: Iterable[Windows]) -> list[Message]:
        """One call of ``compute`` for each batch."""
        blanks, entries = [], []
        for batch in batches:
            due, samples, repaired = batch.due, batch.samples, batch.repaired
            if batch.reasons:
                blanks += [(due[k][0], due[k][1].id, self.blank(why)) for k, why in batch.reasons.items()]
                good = [k for k in range(len(due)) if k not in batch.reasons]
                due, samples, repaired = [due[k] for k in good], samples[good], repaired[good]
            computed = self.compute(batch.montage, samples, repaired) if due else []
            for (t, headset), entry in zip(due, computed, strict=True):
                self.complete(entry, headset, t)
                entries.append((t, headset.id, entry))
        return messages_by_time(self.name, blanks + entries)

    def complete(self, entry: Entry, headset: Headset, t: float) -> None:
        """Offer the values to a baseline that is being taken, or add their change from one that is set."""
        baseline, changes = headset.wearer.baseline, {}
        if not baseline.levels and t <= baseline.start:
            return
        step_s = headset.step_of(self.name, self.step_s)
        for quantity in self._with_baseline:
            value = entry[quantity.field]
            level = baseline.levels.get(quantity.name) or baseline.level(quantity.name, value, t, step_s)
            if level and value and quantity.change_unit == "dB":
                changes[quantity.field] = round(1000 * math.log10(value / level)) / 100
            elif level and value:
                changes[quantity.field] = round(100_000 * (value / level - 1)) / 1000
        if changes and len(self.quantities) == 1:
            (entry["change"],) = changes.values()
        elif changes:
            entry["change"] = {each.field: changes.get(each.field) for each in self._with_baseline}
