"""The lesson so far, in bounded memory, for a page that opens late or reconnects."""

import math
from collections import deque
from typing import NamedTuple

from neurochorus.service.core.messages import Message
from neurochorus.service.feedback.slots import slot_of
from neurochorus.service.measures.registry import quantities
from neurochorus.service.outputs.batch import encode
from neurochorus.service.outputs.views import Thinner

SPAN_S = 4 * 3600.0
MAX_BYTES = 5_000_000
"""The limit of each series: the group's ISC, the markers, and each kind of per-person value."""
_BLANK_PATTERNS: Message = {"channels": [], "patterns": None}


class PastMessage(NamedTuple):
    t: float
    kind: str
    payload: bytes


class _Series:
    """Messages of one kind. When it is full, the oldest go."""

    def __init__(self, max_bytes: int) -> None:
        self.items: deque[PastMessage] = deque()
        self._max_bytes = max_bytes
        self._bytes = 0

    def add(self, item: PastMessage) -> None:
        self.items.append(item)
        self._bytes += len(item.payload)
        while self._bytes > self._max_bytes:
            self._make_room()

    def forget_before(self, t: float) -> None:
        while self.items and self.items[0].t < t:
            self._drop_oldest()

    def _drop_oldest(self) -> None:
        self._bytes -= len(self.items.popleft().payload)

    def _make_room(self) -> None:
        self._drop_oldest()


class _ThinnedSeries(_Series):
    """When it is full, every other step goes, so that it still spans the whole lesson."""

    def __init__(self, max_bytes: int) -> None:
        super().__init__(max_bytes)
        self.thinner = Thinner(1.0)

    def forget_before(self, t: float) -> None:
        super().forget_before(t)
        if not self.items and self.thinner.step_s > 1.0:
            self.thinner = Thinner(1.0)

    def _make_room(self) -> None:
        step_s = self.thinner.step_s
        if step_s > SPAN_S:
            return self._drop_oldest()
        self.items = deque(item for item in self.items if slot_of(item.t, step_s) % 2 == 0)
        self._bytes = sum(len(item.payload) for item in self.items)
        return self.thinner.double()


class History:
    def __init__(self, max_bytes: int = MAX_BYTES) -> None:
        self.status: PastMessage | None = None
        self._isc: PastMessage | None = None
        self._group = _Series(max_bytes)
        self._markers = _Series(max_bytes)
        self._people = {each.kind: _ThinnedSeries(max_bytes) for each in quantities().values() if each.pages}
        self.handed_over: dict[str, float] = {}
        """By device. What it gave up to then is another person's, and is not to be sent."""
        self._alerts: dict[tuple[str, str | None], PastMessage] = {}

    @property
    def step_s(self) -> dict[str, float]:
        return {kind: series.thinner.step_s for kind, series in self._people.items()}

    def add(self, message: Message, payload: bytes) -> None:
        kind, t = message["kind"], message["t"]
        if kind == "status":
            self.status = PastMessage(t, kind, payload)
            self.handed_over |= {
                id: when for id, each in message["devices"].items() if (when := each.get("handed_over"))
            }
            self.handed_over = {id: when for id, when in self.handed_over.items() if when >= t - SPAN_S}
            for series in (self._group, self._markers, *self._people.values()):
                series.forget_before(t - SPAN_S)
        elif kind in ("marker", "correction"):
            self._markers.add(PastMessage(t, kind, payload))
        elif kind == "alert" and message["active"]:
            self._alerts[message["alert"], message["device"]] = PastMessage(t, kind, payload)
        elif kind == "alert":
            self._alerts.pop((message["alert"], message["device"]), None)
        elif kind == "isc":
            self._isc = PastMessage(t, kind, payload)
            message = message | _BLANK_PATTERNS
            self._group.add(PastMessage(t, kind, encode(message | {"devices": {}})))
        if kind in self._people and (thinned := self._people[kind].thinner.thin(message)):
            self._people[kind].add(PastMessage(t, kind, encode(thinned)))

    def since(self, t: float | None) -> list[PastMessage]:
        """The active alerts, and all else after ``t``, in time order."""
        latest = [self._isc] if self._isc and self._group.items else []
        fullest_isc = {item.t: item for item in (*self._group.items, *self._people["isc"].items, *latest)}
        past = [*fullest_isc.values(), *self._markers.items]
        past += [item for kind, series in self._people.items() if kind != "isc" for item in series.items]
        after = -math.inf if t is None else t
        return sorted([*self._alerts.values(), *(item for item in past if item.t > after)], key=lambda x: x.t)
