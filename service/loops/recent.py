"""The last minutes of a few numbers for each person, one a slot."""

import numpy as np

from neurochorus.service.loops.thinning import SLOT_S, slot_of

MAX_PEOPLE = 512


class Recent:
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
