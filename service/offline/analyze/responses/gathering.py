"""What is kept of a run, to be cut around its events."""

from array import array
from collections import defaultdict

import numpy as np

from neurochorus.service.core.messages import Message
from neurochorus.service.measures.registry import quantities, quantity


class Values:
    """Each person's measures, twice a second, on the scale where they are averaged."""

    STEP_S = 0.5

    def __init__(self) -> None:
        self.quantities = quantities()
        self._values: defaultdict[tuple[str, str], array[float]] = defaultdict(lambda: array("f"))

    def add(self, message: Message) -> None:
        slot, kind = message["t"] / self.STEP_S, message["kind"]
        if abs(slot - round(slot)) > 1e-3:
            return
        for id_, entry in message["devices"].items():
            for letter in entry["coverage"] or () if kind == "microstates" else ():
                if f"coverage:{letter}" not in self.quantities:
                    self.quantities[f"coverage:{letter}"] = quantity(f"coverage:{letter}")
            for name, each in self.quantities.items():
                # A person's smoothed ISC would smear the response over many seconds.
                value = None if each.kind != kind else entry["window"] if kind == "isc" else each.read(entry)
                if (scaled := each.scaled(value)) is not None:
                    self._values[name, id_].extend((round(slot), scaled))

    def around(self, name: str, id_: str, times: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """(events, lags in seconds), read between neighbouring windows; NaN in a gap."""
        slots, values = np.array(self._values.get((name, id_), ()), float).reshape(-1, 2).T
        at = (times[:, None] + lags) / self.STEP_S
        if len(slots) < 2:
            return np.full(at.shape, np.nan)
        after = slots.searchsorted(at).clip(1, len(slots) - 1)
        gap = slots[after] - slots[after - 1] > np.diff(slots).min()
        return np.where(gap & (slots[after] != at), np.nan, np.interp(at, slots, values, np.nan, np.nan))
