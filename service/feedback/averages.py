"""What the workload page plots, for each person around each kind of event, averaged as the events come."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from neurochorus.service.core import hed
from neurochorus.service.core.messages import Message
from neurochorus.service.core.settings import Settings
from neurochorus.service.feedback.slots import SLOT_S, RecentValues, SlotPicker
from neurochorus.service.measures.registry import quantities

LATE_MARKER_S = 60.0
_LATE_DATA_S = 3.0
FEWEST_FOR_INTERVAL = 3  # to be drawn: that of two events is 13 standard errors to either side
_CORRECTABLE = 200
_MAX_PENDING = 4096
_MAX_DESCRIBED = 240  # pairs of a person and a kind; describe() runs on the engine's thread


class EventSettings(Settings):
    """Averages around markers."""

    before_s: float = Field(5.0, ge=0.5, le=30)
    """How far an average reaches before its marker."""
    after_s: float = Field(15.0, ge=0.5, le=60)
    """How far it reaches after its marker."""
    reference: Literal["baseline", "before"] = "baseline"
    """Whether a change is from the person's baseline, which must be taken first, or from the mean over
    `before_s`.
    """
    max_kinds: int = Field(64, ge=1, le=256)
    """How many different markers are told apart. Beyond it, a new kind replaces one that occurred only once,
    or else counts in `left_out`.
    """


@dataclass(slots=True)
class _EventKind:
    label: str
    count: int = 0
    pending: int = 0
    sums: np.ndarray | None = None  # (count, sum, sum of squares) x people x measures x lags


class EventAverages:
    """Keeps the last minutes of each measure, and adds an event to its kind when its window has closed."""

    def __init__(self, settings: EventSettings) -> None:
        self._settings = settings
        self._lags = np.arange(-round(settings.before_s / SLOT_S), round(settings.after_s / SLOT_S) + 1)
        span_s = settings.before_s + max(LATE_MARKER_S, settings.after_s + _LATE_DATA_S) + 5.0
        self._quantities = [each for each in quantities().values() if "workload" in each.pages]
        self._recent = RecentValues(len(self._quantities), math.ceil(span_s / SLOT_S))
        self._columns: dict[str, list[int]] = {}
        for column, quantity in enumerate(self._quantities):
            self._columns.setdefault(quantity.kind, []).append(column)
        self._slot_picker = SlotPicker()
        self._kinds: dict[hed.Group, _EventKind] = {}
        self._pending: list[tuple[float, int, _EventKind]] = []
        self._added: deque[tuple[float, _EventKind, np.ndarray]] = deque(maxlen=_CORRECTABLE)
        self._order = itertools.count()
        self._left_out = 0

    def step(self, messages: Sequence[Message], now: float) -> list[Message]:
        """Take in one pass. Nothing is published: see :meth:`describe`."""
        for message in messages:
            kind = message["kind"]
            if kind in self._columns and self._slot_picker.wants(kind, message["t"]):
                self._keep(message)
            elif kind == "marker":
                self._expect(message["label"], message["t"], now)
        while self._pending and self._pending[0][0] + self._settings.after_s + _LATE_DATA_S <= now:
            t, _, event_kind = heapq.heappop(self._pending)
            event_kind.pending -= 1
            self._add(event_kind, t, self._epoch_at(t))
        return []

    def forget(self, device: str) -> None:
        """The headset has changed heads."""
        self._recent.forget(device)
        if (row := self._recent.rows.get(device)) is not None:
            for kind in self._kinds.values():
                if kind.sums is not None:
                    kind.sums[:, row : row + 1] = 0
            for _, _, epoch in self._added:
                epoch[row : row + 1] = np.nan

    def correct(self, of: Message, to: Message | None, now: float) -> None:
        """Take an event out, and put in what it becomes. One that is moved must still be in reach."""
        tags, epoch = hed.parse(of["label"]), None
        kind = self._kinds.get(tags)
        waiting = next((each for each in self._pending if each[0] == of["t"] and each[2] is kind), None)
        added = next(
            (at for at, each in enumerate(self._added) if each[0] == of["t"] and each[1] is kind), None
        )
        if kind and waiting:
            self._pending.remove(waiting)
            heapq.heapify(self._pending)
            kind.pending -= 1
        elif kind and added is not None:
            epoch = self._added[added][2]
            del self._added[added]
            _sum_into(kind, epoch, -1)
        else:
            return
        if not (kind.count or kind.pending):
            del self._kinds[tags]
        if to and epoch is not None and to["t"] == of["t"] and (new := self._kind_of(to["label"])):
            self._add(new, to["t"], epoch)
        elif to:
            self._expect(to["label"], to["t"], now)

    def describe(self, pattern: str | None = None, devices: Collection[str] | None = None) -> dict[str, Any]:
        """The averages of the most frequent kinds, or one average over all that a HED ``pattern`` selects."""
        ranked = sorted(self._kinds.items(), key=lambda item: -item[1].count)
        rows = {key: row for key, row in self._recent.rows.items() if devices is None or key in devices}
        if pattern:
            wanted = hed.parse_pattern(pattern)
            chosen = [kind for tags, kind in ranked if wanted.selects(tags)]
            averages = [self._average(pattern, chosen, rows)] if chosen else []
        else:
            shown = ranked[: max(1, _MAX_DESCRIBED // max(1, len(rows)))]
            averages = [self._average(kind.label, [kind], rows) for _, kind in shown]
        return {
            "lags": (self._lags * SLOT_S).tolist(),
            "reference": self._settings.reference,
            "units": {each.name: each.change_unit or each.unit for each in self._quantities},
            "kinds": [{"label": kind.label, "count": kind.count} for _, kind in ranked],
            "pending": len(self._pending),
            "left_out": self._left_out,
            "averages": averages,
        }

    def _keep(self, message: Message) -> None:
        entries = message["devices"]
        for column in self._columns[message["kind"]]:
            quantity = self._quantities[column]
            read = (
                quantity.change
                if quantity.change_unit and self._settings.reference == "baseline"
                else quantity.read
            )
            values = {
                device: value for device, entry in entries.items() if (value := read(entry)) is not None
            }
            self._recent.put(message["t"], column, values)

    def _expect(self, label: str, t: float, now: float) -> None:
        in_reach = abs(t - now) <= LATE_MARKER_S and len(self._pending) < _MAX_PENDING
        kind = self._kind_of(label) if in_reach else None
        if kind is None:
            self._left_out += 1
            return
        kind.pending += 1
        heapq.heappush(self._pending, (t, next(self._order), kind))

    def _kind_of(self, label: str) -> _EventKind | None:
        tags = hed.parse(label)
        if tags not in self._kinds and len(self._kinds) >= self._settings.max_kinds:
            # Labels that never repeat ("trial 17") must not keep out a kind that does.
            lone = next(
                (key for key, kind in self._kinds.items() if kind.count <= 1 and not kind.pending), None
            )
            if lone is None:
                return None
            self._left_out += self._kinds.pop(lone).count
        return self._kinds.setdefault(tags, _EventKind(label))

    def _epoch_at(self, t: float) -> np.ndarray:
        epoch = self._recent.take(self._recent.nearest_slot(t) + self._lags).astype(float)
        return self._against_the_time_before(epoch) if self._settings.reference == "before" else epoch

    def _add(self, kind: _EventKind, t: float, epoch: np.ndarray) -> None:
        self._added.append((t, kind, epoch))
        _sum_into(kind, epoch, 1)

    def _against_the_time_before(self, epoch: np.ndarray) -> np.ndarray:
        in_db = np.array([quantity.logarithmic for quantity in self._quantities])[:, None]
        in_percent = np.array([quantity.change_unit == "%" for quantity in self._quantities])[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            scaled = np.where(in_db, 10.0 * np.log10(epoch), epoch)
            before = scaled[..., self._lags < 0]
            known = np.isfinite(before)
            count = known.sum(-1, keepdims=True)
            level = np.where(known, before, 0.0).sum(-1, keepdims=True) / count
            level[2 * count < before.shape[-1]] = np.nan
            return np.where(in_percent, 100.0 * (scaled / level - 1.0), scaled - level)

    def _average(self, label: str, kinds: list[_EventKind], rows: dict[str, int]) -> dict[str, Any]:
        sums = np.zeros((3, len(self._recent.rows), len(self._quantities), len(self._lags)))
        for kind in kinds:
            if kind.sums is not None:
                sums[:, : kind.sums.shape[1]] += kind.sums
        sums = sums[:, list(rows.values())]
        curves = {**_intervals(*sums), "n": sums[0].astype(int).tolist()}
        devices: dict[str, dict[str, Any]] = {}
        names = list(rows)
        for row, column in np.argwhere(sums[0].any(-1)).tolist():
            curve = {key: values[row][column] for key, values in curves.items()}
            devices.setdefault(names[row], {})[self._quantities[column].name] = curve
        return {"label": label, "count": sum(kind.count for kind in kinds), "devices": devices}


def _sum_into(kind: _EventKind, epoch: np.ndarray, sign: int) -> None:
    known = np.isfinite(epoch)
    values = np.where(known, epoch, 0.0)
    parts = [sign * np.stack([known, values, values**2]), *([] if kind.sums is None else [kind.sums])]
    kind.sums, *smaller = sorted(parts, key=lambda part: -part.shape[1])  # people may have joined between
    for part in smaller:
        kind.sums[:, : part.shape[1]] += part
    kind.count += sign


def _intervals(n: np.ndarray, total: np.ndarray, squares: np.ndarray) -> dict[str, Any]:
    """Means and Student's 95 % intervals, as nested lists with None where there are too few events."""
    from scipy.special import stdtrit

    counts, where = np.unique(n, return_inverse=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.where(n > 0, total, np.nan) / n  # an event that is taken out leaves rounding errors
        variance = np.maximum(squares - total * mean, 0.0) / (n - 1)
        half = stdtrit(np.maximum(counts - 1, 1), 0.975)[where].reshape(n.shape) * np.sqrt(variance / n)
    half[n < 2] = np.nan
    bounds = {"mean": mean, "low": mean - half, "high": mean + half}
    return {key: np.where(np.isnan(x), np.array(None), x.round(3)).tolist() for key, x in bounds.items()}
