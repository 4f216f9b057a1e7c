"""What waits for a slow receiver: bounded, and fresh."""

import math
from collections import deque
from itertools import count
from typing import NamedTuple

FEEDBACK_LIFE_S = 0.5
MAX_VALUE_BYTES = 2_000_000
MAX_EVENT_BYTES = 500_000
_EVENT_KINDS = frozenset({"marker", "alert"})


class Waiting(NamedTuple):
    order: int
    expires: float
    kind: str
    payload: bytes
    topic: str


class _Lane:
    def __init__(self, max_bytes: int) -> None:
        self.items: deque[Waiting] = deque()
        self.room = max_bytes

    def push(self, item: Waiting) -> None:
        self.items.append(item)
        self.room -= len(item.payload)

    def pop(self) -> Waiting:
        item = self.items.popleft()
        self.room += len(item.payload)
        return item


class Backlog:
    """A queue that drops and counts its oldest.

    A value is worthless once newer ones exist, so it expires after ``life_s``, and feedback much sooner.
    A marker or an alert is said only once, so it does not expire and values cannot push it out.
    """

    def __init__(self, life_s: float, feedback_life_s: float = FEEDBACK_LIFE_S) -> None:
        self.dropped = 0
        self.feedback_life_s = feedback_life_s
        self._life_s = life_s
        self._values = _Lane(MAX_VALUE_BYTES)
        self._events = _Lane(MAX_EVENT_BYTES)
        self._order = count()

    def add(self, kind: str, payload: bytes, now: float, topic: str = "") -> None:
        if kind in _EVENT_KINDS:
            lane, life_s = self._events, math.inf
        else:
            lane, life_s = self._values, self.feedback_life_s if kind == "feedback" else self._life_s
        lane.push(Waiting(next(self._order), now + life_s, kind, payload, topic))
        while lane.room < 0 and len(lane.items) > 1:
            lane.pop()
            self.dropped += 1

    def pop(self, now: float) -> Waiting | None:
        """The oldest message that is still fresh."""
        values, events = self._values.items, self._events.items
        while values and values[0].expires < now:
            self._values.pop()
            self.dropped += 1
        if events and (not values or events[0].order < values[0].order):
            return self._events.pop()
        return self._values.pop() if values else None

    def put_back(self, item: Waiting) -> None:
        """Undo the last ``pop``."""
        lane = self._events if item.kind in _EVENT_KINDS else self._values
        lane.items.appendleft(item)
        lane.room -= len(item.payload)
