"""What a WebSocket client has chosen, within what its role allows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.formatting import printable
from neurochorus.service.core.messages import Message
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.validation import validated
from neurochorus.service.measures.schema import message_models
from neurochorus.service.outputs.privacy import Privacy
from neurochorus.service.outputs.views import of_devices
from neurochorus.service.server.web.access import Role

MAX_TRACES = 8
_LISTS = ("kinds", "devices", "traces")

DeviceId = Annotated[str, Field(min_length=1, max_length=200)]


class Subscription(Settings):
    kinds: frozenset[str] | None = None
    devices: frozenset[DeviceId] | None = Field(None, max_length=1000)
    traces: frozenset[DeviceId] | None = Field(None, max_length=MAX_TRACES)
    every: float | None = Field(None, ge=0, le=3600)

    @field_validator("kinds")
    @classmethod
    def _check_kinds(cls, kinds: frozenset[str] | None) -> frozenset[str] | None:
        if unknown := sorted((kinds or set()) - message_models().keys()):
            known = ", ".join(message_models())
            raise ValueError(f"there is no {printable(unknown[0], 20)!r}; choose from {known}")
        return kinds

    @model_validator(mode="after")
    def _check_traces(self) -> Self:
        if len(self.traced) > MAX_TRACES:
            raise ValueError(f"traces: name at most {MAX_TRACES} devices")
        return self

    @property
    def traced(self) -> frozenset[str]:
        if self.traces is None and "traces" in (self.kinds or ()):
            return self.devices or frozenset()
        return self.traces or frozenset()

    def changed(self, changes: Any) -> "Subscription":
        if not isinstance(changes, dict):
            raise InputError("frame: send a JSON object with kinds, devices, traces or every")
        current = {name: getattr(self, name) for name in Subscription.model_fields}
        return validated(Subscription, current | changes)


class Query(Subscription):
    history: bool = False
    since: float | None = None

    @classmethod
    def parse(cls, parameters: Mapping[str, list[str]]) -> "Query":
        lists = {name: ",".join(parameters[name]).split(",") for name in _LISTS if name in parameters}
        values: dict[str, Any] = {name: given[-1] for name, given in parameters.items()}
        return validated(cls, values | {name: list(filter(None, items)) for name, items in lists.items()})


@dataclass(frozen=True)
class View:
    """Clients with equal views are sent the same bytes."""

    role: Role
    device: str | None
    subscription: Subscription

    @property
    def traced(self) -> frozenset[str]:
        return self.subscription.traced if self.role == "operator" else frozenset()

    def wants(self, kind: str) -> bool:
        if kind == "traces":
            return bool(self.traced)
        return self.subscription.kinds is None or kind in self.subscription.kinds

    def select(self, message: Message, privacy: Privacy) -> Message | None:
        """The part of a message that this view shows: the message itself if that is all of it."""
        kind = message["kind"]
        if not self.wants(kind):
            return None
        if kind == "traces":
            return of_devices(message, self.traced)
        allowed: Message | None
        if self.role == "operator":
            allowed = message
        elif self.device is None:
            allowed = privacy.for_viewer(message)
        else:
            allowed = privacy.for_participant(message, self.device)
        if allowed is None or self.subscription.devices is None:
            return allowed
        return of_devices(allowed, self.subscription.devices)
