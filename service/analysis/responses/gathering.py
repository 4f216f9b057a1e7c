"""What is kept of a run, to be cut around its events."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from neurochorus.drivers.electrodes import electrode, in_fixed_order
from neurochorus.dsp.signal import GRID_RATE, grid_index
from neurochorus.dsp.signal.resample import DELAY_S
from neurochorus.service.loops.quantities import QUANTITIES, Quantity, quantity
from neurochorus.service.measures.base import Person
from neurochorus.service.protocol import Message

_KEY = "responses"
_LARGEST = 60_000  # microvolts, within half precision


def sample_of(times: np.ndarray) -> np.ndarray:
    """Where on the grid these moments show: the low-pass holds everything back a little."""
    return np.rint((times + DELAY_S) * GRID_RATE).astype(np.int64)


class Signals:
    """A measure that publishes nothing. Bad, repaired and badly timed samples are kept as NaN."""

    def __init__(self) -> None:
        self._pieces: defaultdict[str, list[tuple[int, tuple[str, ...], np.ndarray]]] = defaultdict(list)

    def step(self, people: Sequence[Person]) -> list[Message]:
        for person in people:
            signal, stop = person.signal, person.signal.grid.end
            if not signal.own.end:
                continue
            first = max(person.state.get(_KEY, grid_index(signal.began)), stop - signal.grid.length, 0)
            person.state[_KEY] = stop
            if first < stop and not person.timing_problem:
                samples, faults = signal.grid.read(first, stop)
                spoilt = (faults != 0) | signal.repaired(first, stop) | (np.abs(samples) > _LARGEST)
                kept = np.where(spoilt, np.nan, samples).astype(np.float16)
                self._pieces[person.id].append((first, person.montage.labels, kept))
        return []

    def channels(self) -> tuple[str, ...]:
        """Every electrode that anyone wore; if nobody's are named, the commonest column numbers."""
        worn = Counter(labels for pieces in self._pieces.values() for _, labels, _ in pieces)
        named = in_fixed_order(list({label for labels in worn for label in labels if electrode(label)}))
        return named or next((labels for labels, _ in worn.most_common(1)), ())

    def take(self, id_: str, channels: Sequence[str]) -> np.ndarray:
        """(channels, n) from time zero, which is then forgotten."""
        pieces = self._pieces.pop(id_, [])
        n = max((first + samples.shape[1] for first, _, samples in pieces), default=1)
        data, rows = np.full((len(channels), n), np.nan, np.float32), {c: at for at, c in enumerate(channels)}
        for first, labels, samples in pieces:
            picks = [at for at, label in enumerate(labels) if label in rows]
            data[[rows[labels[at]] for at in picks], first : first + samples.shape[1]] = samples[picks]
        return data


class Values:
    """Each person's measures, twice a second, on the scale where they are averaged."""

    STEP_S = 0.5

    def __init__(self) -> None:
        self.quantities: dict[str, Quantity] = dict(QUANTITIES)
        self._values: defaultdict[tuple[str, str], array[float]] = defaultdict(lambda: array("f"))

    def add(self, messages: Sequence[Message]) -> None:
        for message in messages:
            slot, kind = message["t"] / self.STEP_S, message["kind"]
            if "devices" not in message or abs(slot - round(slot)) > 1e-3:
                continue
            for id_, entry in message["devices"].items():
                for letter in entry.get("coverage") or ():
                    if f"coverage:{letter}" not in self.quantities:
                        self.quantities[f"coverage:{letter}"] = quantity(f"coverage:{letter}")
                for name, each in self.quantities.items():
                    # A person's smoothed ISC would smear the response over many seconds.
                    value = (
                        None if each.kind != kind else entry["window"] if kind == "isc" else each.read(entry)
                    )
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
