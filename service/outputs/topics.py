"""Which MQTT topics a room has, and what is retained on them."""

from collections.abc import Iterator

from neurochorus.service.core.messages import Message
from neurochorus.service.outputs.batch import Batch, encode
from neurochorus.service.outputs.views import of_person

ROOT = "neurochorus/v1"
_REFRESH_S = 5.0
_REFRESHED_AT_ONCE = 10  # refreshing every device at once would delay the measures
_CHANGING_FIELDS = ("quality", "clock", "rate")  # a change in these alone waits for the refresh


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
            if "pairs" in message:  # who is in step with whom is for the operator alone
                payload = encode({key: value for key, value in message.items() if key != "pairs"})
            yield kind, payload, f"{self.room}/{kind}"
            if kind == "feedback" or (self._per_device and kind != "status"):
                for id in message.get("devices") or filter(None, [message.get("device")]):
                    yield kind, _payload_for(message, id), self.device(id, kind)


def _payload_for(message: Message, id: str) -> bytes:
    own = of_person(message, id)
    assert own is not None
    return encode(own)


class RetainedStates:
    """The status that the broker retains for each device, as far as one connection knows."""

    def __init__(self) -> None:
        self._retained: dict[str, tuple[float, Message]] = {}

    def add_existing(self, id: str) -> None:
        """The broker has this device's state from an earlier connection or run."""
        self._retained.setdefault(id, (0.0, {}))

    def changes(self, status: Message | None) -> list[tuple[str, bytes]]:
        """Device and payload of each state to publish. An empty payload clears one."""
        devices = status["devices"] if status else {}
        changes = [(id, b"") for id in self._retained if id not in devices]
        for id, _ in changes:
            del self._retained[id]
        if status is None:
            return changes
        stable = {id: {**device, **dict.fromkeys(_CHANGING_FIELDS)} for id, device in devices.items()}
        due = [id for id in devices if id not in self._retained or self._retained[id][1] != stable[id]]
        ageing = sorted((t, id) for id, (t, _) in self._retained.items() if status["t"] - t >= _REFRESH_S)
        for id in dict.fromkeys(due + [id for _, id in ageing[:_REFRESHED_AT_ONCE]]):
            self._retained[id] = (status["t"], stable[id])
            changes.append((id, _payload_for(status, id)))
        return changes
