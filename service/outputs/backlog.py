"""The bounded queue of messages for a slow receiver."""

import math
from collections import deque
from itertools import count
from typing import NamedTuple

FEEDBACK_LIFE_S = 0.5
MAX_VALUE_BYTES = 2_000_000
MAX_EVENT_BYTES = 500_000
_EVENT_KINDS = frozenset({"marker", "correction", "alert"})


class QueuedMessage(NamedTuple):
    order: int
    expires: float
    kind: str
    payload: bytes
    topic: str


class _Queue:
    def __init__(self, max_bytes: int) -> None:
        self.items: deque[QueuedMessage] = deque()
        self.free_bytes = max_bytes

    def push(self, item: QueuedMessage) -> None:
        self.items.append(item)
        self.free_bytes -= len(item.payload)

    def pop(self) -> QueuedMessage:
        item = self.items.popleft()
        self.free_bytes += len(item.payload)
        return item


class Backlog:
    """A queue that drops and counts its oldest.

    A value is worthless once newer ones exist, so it expires after ``life_s``, and feedback much sooner.
    A marker or an alert is sent only once, so it does not expire and values cannot push it out.
    """

    def __init__(self, life_s: float, feedback_life_s: float = FEEDBACK_LIFE_S) -> None:
        self.dropped = 0
        self.feedback_life_s = feedback_life_s
        self._life_s = life_s
        self._values = _Queue(MAX_VALUE_BYTES)
        self._events = _Queue(MAX_EVENT_BYTES)
        self._order = count()

    def add(self, kind: str, payload: bytes, now: float, topic: str = "") -> None:
        if kind in _EVENT_KINDS:
            queue, life_s = self._events, math.inf
        else:
            queue, life_s = self._values, self.feedback_life_s if kind == "feedback" else self._life_s
        queue.push(QueuedMessage(next(self._order), now + life_s, kind, payload, topic))
        while queue.free_bytes < 0 and len(queue.items) > 1:
            queue.pop()
            self.dropped += 1

    def pop(self, now: float) -> QueuedMessage | None:
        """The oldest message that has not expired."""
        values, events = self._values.items, self._events.items
        while values and values[0].expires < now:
            self._values.pop()
            self.dropped += 1
        if events and (not values or events[0].order < values[0].order):
            return self._events.pop()
        return self._values.pop() if values else None

    def put_back(self, item: QueuedMessage) -> None:
        """Undo the last ``pop``."""
        queue = self._events if item.kind in _EVENT_KINDS else self._values
        queue.items.appendleft(item)
        queue.free_bytes -= len(item.payload)
