"""What a measure sees of a person, and the part that windowed measures share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from neurochorus.dsp.eyes import EyeFilter
from neurochorus.dsp.signal import GRID_RATE, STARTING_S, Conditioner, grid_index, main_fault
from neurochorus.service.measures.baseline import Baseline
from neurochorus.service.protocol import Message

Value = dict[str, Any]
"""One person's entry in a message's ``devices``."""

MIN_GOOD = 0.95  # of a window's samples


@dataclass(frozen=True)
class Montage:
    """Channels in the fixed order. Equal for everyone who wears the same sites, so it can key a cache."""

    labels: tuple[str, ...]
    positions: np.ndarray | None = field(compare=False)  # (channels, 3); None if the channels are unnamed


@dataclass
class Traits:
    """What is learnt about a person on one set of channels. It outlives a restart of their headset."""

    channels: tuple[str, ...] = ()
    baseline: Baseline = field(default_factory=Baseline)
    eye_filter: EyeFilter | None = None
    eye_filter_start: float = -math.inf
    eye_filter_in_signal: bool = False  # otherwise only ISC applies it


@dataclass(eq=False)
class Person:
    """One unbroken run of a headset: a restart, or a new rate or montage, makes a new ``Person``."""

    id: str
    montage: Montage
    signal: Conditioner
    traits: Traits
    joined: float = 0.0  # when the headset began to send
    heard_until: float = -math.inf  # how far samples are known to reach; later than ``signal`` if some wait
    skipped_until: float = -math.inf  # under overload, earlier windows are not measured
    timing_problem: str | None = None  # why their samples cannot be lined up with the others'
    state: dict[str, Any] = field(default_factory=dict)  # each measure's own, under its kind


class Measure(Protocol):
    def step(self, people: Sequence[Person]) -> list[Message]:
        """The messages, without ``room``, that the new samples of these people complete."""
        ...


def due_times(person: Person, kind: str, step_s: float, window_s: float = 0.0) -> list[float]:
    """The multiples of ``step_s`` that the person's signal has passed since the last call for ``kind``.

    The first is one window after the signal began. Times inside a long gap are left out.
    """
    signal, key = person.signal, f"{kind} tick"
    tick = person.state.get(key)
    if tick is None:
        tick = math.ceil((signal.resumed + max(window_s, step_s)) / step_s - 1e-3)
    elif tick * step_s < signal.resumed:
        tick = math.ceil(signal.resumed / step_s)
    if tick * step_s < person.skipped_until:
        tick = math.ceil(person.skipped_until / step_s)
    times = []
    while grid_index(tick * step_s) <= signal.grid.end:
        times.append(round(tick * step_s, 4))
        tick += 1
    person.state[key] = tick
    return times


def by_time(kind: str, values: Sequence[tuple[float, str, Value]]) -> list[Message]:
    """One message for each time among ``(t, device id, value)``, earliest first."""
    devices: dict[float, dict[str, Value]] = {}
    for t, device, value in values:
        devices.setdefault(t, {})[device] = value
    return [{"kind": kind, "t": t, "devices": devices[t]} for t in sorted(devices)]


def _reason(person: Person, start: float, faults: np.ndarray) -> str:
    fault = main_fault(faults)
    return "starting" if fault == "loss" and start < person.signal.began + STARTING_S else fault


_Window = tuple[float, Person, np.ndarray, np.ndarray]  # its end, whose, the samples, the repaired channels


class WindowMeasure:
    """A per-person measure of sliding windows on the grid. A subclass fills in ``compute`` and ``blank``."""

    def __init__(self, kind: str, window_s: float, step_s: float) -> None:
        self.kind, self.window_s, self.step_s = kind, window_s, step_s
        self.n_samples = round(window_s * GRID_RATE)

    def compute(self, montage: Montage, windows: np.ndarray, repaired: np.ndarray) -> list[Value]:
        """A value for each good window of ``windows``: (n, channels, samples), float32 microvolts.

        ``repaired`` (n, channels) tells where a channel is a prediction from the others, not a measurement.
        """
        raise NotImplementedError

    def blank(self, reason: str) -> Value:
        """The value of a window that cannot be measured."""
        raise NotImplementedError

    def relate(self, value: Value, baseline: Baseline, t: float) -> None:
        """Offer a computed value to the person's baseline, and add the change from it."""

    def step(self, people: Sequence[Person]) -> list[Message]:
        values = []
        batches: dict[Montage, list[_Window]] = {}
        for person in people:
            if times := due_times(person, self.kind, self.step_s, self.window_s):
                good, blank = self._windows(person, times)
                values += blank
                if good:
                    batches.setdefault(person.montage, []).extend(good)
        for montage, batch in batches.items():
            ends, owners, windows, repaired = zip(*batch, strict=True)
            computed = self.compute(montage, np.array(windows), np.array(repaired))
            for t, person, value in zip(ends, owners, computed, strict=True):
                self.relate(value, person.traits.baseline, t)
                values.append((t, person.id, value))
        return by_time(self.kind, values) if values else []

    def _windows(
        self, person: Person, times: list[float]
    ) -> tuple[list[_Window], list[tuple[float, str, Value]]]:
        """The good windows that end at these times, and the blank values of the others."""
        first, last = grid_index(times[0]) - self.n_samples, grid_index(times[-1])
        (samples, faults), repairs = person.signal.grid.read(first, last), person.signal.repaired(first, last)
        any_fault, any_repair = np.count_nonzero(faults), np.count_nonzero(repairs)
        most_bad = (1 - MIN_GOOD) * self.n_samples
        good, blank = [], []
        for t in times:
            stop = grid_index(t) - first
            span = slice(stop - self.n_samples, stop)
            if any_fault and np.count_nonzero(faults[span]) > most_bad:
                blank.append((t, person.id, self.blank(_reason(person, t - self.window_s, faults[span]))))
            else:
                repaired = repairs[:, span].sum(axis=1) > most_bad if any_repair else repairs[:, 0]
                good.append((t, person, samples[:, span], repaired))
        return good, blank
