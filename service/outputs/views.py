"""Parts of messages: some people's values, the group's alone, or fewer in time."""

import math
from collections.abc import Collection
from typing import Any

from neurochorus.service.core.messages import Message
from neurochorus.service.feedback.slots import slot_of

_MOST_REMEMBERED = 1024  # people; senders may come under ever new names
# What viewers may see. A new kind or field is private until it is named here.
_GROUP_FIELDS = {
    "isc": (
        "isc",
        "chance",
        "p",
        "n",
        "channels",
        "patterns",
        "frozen",
        "method",
        "sustained",
        "verdict",
        "reason",
        "audience",
        "position_s",
    ),
    "pair_synchrony": ("synchrony", "n", "channels", "reason"),
    "status": ("recording", "overloaded", "simulated"),
    "marker": ("label",),
    "correction": ("of", "to"),
    "alert": ("alert", "active", "device", "text"),
}
_BLANKS: dict[str, dict[str, Any]] = {
    "isc": {"devices": {}},
    "pair_synchrony": {"devices": {}},
    "status": {"devices": {}, "ignored": []},
    "marker": {"source": ""},  # a stream's name, which may be a person's
    "correction": {},
    "alert": {},
}


def of_devices(message: Message, ids: Collection[str]) -> Message | None:
    """The message without anybody else's values, or None if nothing is left."""
    devices = message.get("devices")
    if devices is None:
        return message if message.get("device") is None or message["device"] in ids else None
    chosen = {id: devices[id] for id in ids if id in devices}
    return {**message, "devices": chosen} if chosen or message["kind"] in _GROUP_FIELDS else None


def of_group(message: Message) -> Message | None:
    """What the message says of the room as a whole, if anything."""
    kind = message["kind"]
    if kind not in _GROUP_FIELDS or message.get("device") is not None:
        return None
    fields = ("kind", "room", "t", *_GROUP_FIELDS[kind])
    return {field: message[field] for field in fields if field in message} | _BLANKS[kind]


def of_person(message: Message, id: str) -> Message | None:
    """One person's own values, beside the group's where a message has both."""
    if message.get("device") == id:
        return message
    if "devices" not in message:
        return None
    own = {id: message["devices"][id]} if id in message["devices"] else {}
    if (group := of_group(message)) is not None:
        return group | {"devices": own}
    return {key: message[key] for key in ("kind", "room", "t")} | {"devices": own} if own else None


class Thinner:
    """Passes each person's first value in each step of time, for messages of one kind.

    Microstate labels and statistics are not repeated by later messages, so they are carried forward.
    """

    def __init__(self, step_s: float) -> None:
        self.step_s = step_s
        self._slots: dict[str, int] = {}
        self._carried: dict[str, tuple[float, Message]] = {}

    def double(self) -> None:
        self.step_s *= 2
        self._slots = {id: slot // 2 for id, slot in self._slots.items()}

    def thin(self, message: Message) -> Message | None:
        t = message["t"]
        slot = slot_of(t, self.step_s)
        passed = {}
        for id, values in message["devices"].items():
            if "labels" in values:
                values = self._join(id, t, values)
            if self._slots.pop(id, None) != slot:
                self._carried.pop(id, None)
                passed[id] = values
            self._slots[id] = slot
        while len(self._slots) > _MOST_REMEMBERED:  # the longest unheard come first
            del self._slots[gone := next(iter(self._slots))]
            self._carried.pop(gone, None)
        return {**message, "devices": passed} if passed else None

    def _join(self, id: str, t: float, values: Message) -> Message:
        carried_t, carried = self._carried.get(id, (-math.inf, {}))
        if t - carried_t <= self.step_s:  # labels from before a dropout would be drawn in the wrong place
            values = {**values, "labels": carried["labels"] + values["labels"]}
            if carried.get("statistics") and not values.get("statistics"):
                values["statistics"] = carried["statistics"]
        self._carried[id] = (t, values)
        return values
