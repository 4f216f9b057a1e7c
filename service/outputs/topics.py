"""Which MQTT topics a room has, and what is retained on them."""

from collections.abc import Iterator

from neurochorus.service.core.messages import Message
from neurochorus.service.outputs.batch import Batch, encode
from neurochorus.service.outputs.views import of_person

ROOT = "neurochorus/v1"
_REFRESH_S = 5.0
_REFRESHED_AT_ONCE = 10  # a whole class at once would hold up the measures behind it
_FIGURES = ("quality", "clock", "rate")  # these change all the time


class Topics:
    def __init__(self, room: str, per_device: bool) -> None:
        self.room = f"{ROOT}/{room}"
        self.online = f"{self.room}/online"
        self.summary = f"{self.room}/summary"
        self.markers_in = f"{self.room}/in/marker"
        self._per_device = per_device

    def device(self, id: str, kind: str) -> str:
        return f"{self.room}/device/{id}/{kind}"

    def route(self, batch: Batch) -> Iterator[tuple[str, bytes, str]]:
        """Kind, payload and topic of everything to publish that is not retained."""
        for message, payload in zip(batch, batch.payloads, strict=True):
            kind = message["kind"]
            if kind == "traces":
                continue
            yield kind, payload, f"{self.room}/{kind}"
            if kind == "feedback" or (self._per_device and kind != "status"):
                for id in message.get("devices") or filter(None, [message.get("device")]):
                    yield kind, _own(message, id), self.device(id, kind)


def _own(message: Message, id: str) -> bytes:
    own = of_person(message, id)
    assert own is not None
    return encode(own)


class RetainedStates:
    """What one connection's broker holds for each device, and what must change for it to be true."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[float, Message]] = {}

    def found(self, id: str) -> None:
        """The broker has this device's state from an earlier connection or run."""
        self._held.setdefault(id, (0.0, {}))

    def changes(self, status: Message | None) -> list[tuple[str, bytes]]:
        """Device and payload of each state to publish. An empty payload clears one."""
        devices = status["devices"] if status else {}
        changes = [(id, b"") for id in self._held if id not in devices]
        for id, _ in changes:
            del self._held[id]
        if status is None:
            return changes
        facts = {id: {**device, **dict.fromkeys(_FIGURES)} for id, device in devices.items()}
        due = [id for id in devices if id not in self._held or self._held[id][1] != facts[id]]
        ageing = sorted((t, id) for id, (t, _) in self._held.items() if status["t"] - t >= _REFRESH_S)
        for id in dict.fromkeys(due + [id for _, id in ageing[:_REFRESHED_AT_ONCE]]):
            self._held[id] = (status["t"], facts[id])
            changes.append((id, _own(status, id)))
        return changes
