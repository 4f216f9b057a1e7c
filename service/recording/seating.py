"""Who wore which headset when, in a recording.

Each turn at a headset has an id of its own: the device's for the first, then ``ID.2`` and so on. What reads a
recording gets messages under those ids, so it cannot take two people for one.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from neurochorus.service.core.messages import Message

if TYPE_CHECKING:
    from neurochorus.service.engine.device import Device


@dataclass
class Wearer:
    id: str
    device: str
    participant: str | None = None
    since: float | None = None
    """Unix time of the handover; null for whoever had the headset first."""
    until: float | None = None
    seated: bool = False
    """Whether the participant was known at the time, and not only named afterwards."""
    erased: bool = False


class SeatingNotes:
    """Follows the room for one recording. A headset that nobody is seated at needs no note."""

    def __init__(self) -> None:
        self.wearers: dict[str, str] = {}  # by device
        self._seen: dict[str, tuple[str | None, float | None]] = {}
        self._taken: set[str] = set()

    def changes(self, devices: list["Device"]) -> Iterator[dict[str, Any]]:
        for device in devices:
            before, now = self._seen.get(device.id), (device.participant, device.handed_over)
            if not device.listed or before == now:
                continue
            taken, wearer, number = self._taken | {each.id for each in devices}, device.id, 1
            while wearer in (taken if before else self._taken):
                wearer = f"{device.id}.{(number := number + 1)}"
            self._seen[device.id], self.wearers[device.id] = now, wearer
            self._taken.add(wearer)
            if device.participant or wearer != device.id:
                note = {"action": "wear", "wearer": wearer, "device": device.id}
                yield note | {"participant": device.participant, "since": before and device.handed_over}


def wearers_in(actions: Iterable[dict[str, Any]]) -> list[Wearer]:
    """In order of their coming."""
    found: dict[str, Wearer] = {}
    latest: dict[str, Wearer] = {}
    for action in actions:
        if not isinstance(device := action.get("device"), str):
            continue
        if action.get("action") == "wear":
            if (since := action.get("since")) is not None:
                latest.get(device, found.setdefault(device, Wearer(device, device))).until = since
            wearer = Wearer(action["wearer"], device, action.get("participant"), since)
            wearer.seated, wearer.erased = bool(wearer.participant), action.get("erased", False)
            found[wearer.id] = latest[device] = wearer
        elif action.get("action") == "record_stream" and device not in latest:
            found[device] = latest[device] = Wearer(device, device)
    return list(found.values())


class Seating:
    """Tells whose each part of a recorded message is."""

    def __init__(self, wearers: list[Wearer]) -> None:
        self._turns: dict[str, list[Wearer]] = {}
        for wearer in wearers:
            self._turns.setdefault(wearer.device, []).append(wearer)
        self._plain = all(wearer.id == wearer.device for wearer in wearers)

    def at(self, device: str, t: float) -> str:
        """A window that ends at a handover is still the last wearer's."""
        turns = reversed(self._turns.get(device, ()))
        return next((each.id for each in turns if each.since is None or each.since < t), device)

    def in_message(self, device: str, message: Message) -> str:
        if message["kind"] != "status":
            return self.at(device, message["t"])
        # A status is stamped a little before it is made, but says itself which handover it follows.
        handed_over = message["devices"][device].get("handed_over")
        return self.at(device, math.nextafter(handed_over or -math.inf, math.inf))

    def by_wearer(self, message: Message) -> Message:
        if self._plain:
            return message
        if devices := message.get("devices"):
            return message | {"devices": {self.in_message(id, message): each for id, each in devices.items()}}
        if device := message.get("device"):
            return message | {"device": self.at(device, message["t"])}
        return message
