"""Alerts and event averages need only two windows a second: one in each slot of time."""

import math

import numpy as np

SLOT_S = 0.5
MAX_PEOPLE = 512
_KEPT = 256


def slot_of(t: float, step_s: float = SLOT_S) -> int:
    return math.floor(t / step_s + 1e-3)  # a time on a boundary may have been rounded to just below it


class SlotPicker:
    """Picks one window of each kind in each slot: the first seen, and the same for headsets that follow."""

    def __init__(self) -> None:
        self._chosen: dict[tuple[str, int], float] = {}

    def wants(self, kind: str, t: float) -> bool:
        chosen = self._chosen.setdefault((kind, slot_of(t)), t)
        if len(self._chosen) > _KEPT:
            del self._chosen[next(iter(self._chosen))]
        return abs(chosen - t) < 1e-3


class RecentValues:
    """A ring of people x columns x slots, NaN where nothing is known."""

    def __init__(self, n_columns: int, n_slots: int) -> None:
        self.rows: dict[str, int] = {}
        self._values = np.full((8, n_columns, n_slots), np.nan, dtype=np.float32)
        self._slots = np.full(n_slots, np.iinfo(np.int64).min)  # which slot each place holds
        self._times = np.zeros(n_slots)

    def put(self, t: float, column: int, values: dict[str, float]) -> None:
        slot = slot_of(t)
        place = slot % len(self._slots)
        if not values or slot < self._slots[place]:
            return
        if slot > self._slots[place]:
            self._slots[place], self._times[place] = slot, t
            self._values[:, :, place] = np.nan
        if not values.keys() <= self.rows.keys():
            self._enrol(values)
            values = {device: value for device, value in values.items() if device in self.rows}
        self._values[[self.rows[device] for device in values], column, place] = list(values.values())

    def forget(self, device: str) -> None:
        if device in self.rows:
            self._values[self.rows[device]] = np.nan

    def nearest_slot(self, t: float) -> int:
        """The slot whose window ends nearest to ``t``. Windows need not end where their slots begin."""
        slot = slot_of(t)
        place = slot % len(self._slots)
        ends = self._times[place] if self._slots[place] == slot else slot * SLOT_S
        return slot + round((t - ends) / SLOT_S)

    def take(self, slots: np.ndarray) -> np.ndarray:
        places = slots % len(self._slots)
        return np.where(self._slots[places] == slots, self._values[: len(self.rows), :, places], np.nan)

    def _enrol(self, values: dict[str, float]) -> None:
        for device in values:
            if len(self.rows) < MAX_PEOPLE:
                self.rows.setdefault(device, len(self.rows))
        while len(self._values) < len(self.rows):
            self._values = np.concatenate([self._values, np.full_like(self._values, np.nan)])
