"""Messages that the running service adds to the engine's, and the JSON Schema of both."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, TypeAdapter

from neurochorus.service.protocol.messages import AnyMessage, Envelope

KINDS: tuple[str, ...] = tuple(
    get_args(model.model_fields["kind"].annotation)[0] for model in get_args(get_args(AnyMessage)[0])
)
"""The kinds that the engine makes."""


class Online(Envelope):
    """MQTT only, retained: whether the service is connected. In a last will, `t` is when it connected."""

    kind: Literal["online"]
    online: bool


class Summary(Envelope):
    """MQTT only, once a second: the room at a glance, with nothing about any one person."""

    kind: Literal["summary"]
    instance: str
    """Differs for each run of a service."""
    headsets: int
    states: dict[str, int]
    """How many headsets are in each state."""
    n: int
    """People counted in ISC."""
    isc: float | None
    """The first component."""
    chance: float | None
    p: float | None
    alerts: list[str]
    """The group's active alerts."""
    recording: bool


class History(Envelope):
    """WebSocket only: one comes before the history that a client asked for, and one after."""

    kind: Literal["history"]
    done: bool
    step_s: dict[str, float]
    """For each kind, how far apart the per-person values are."""


ANY_MESSAGE: TypeAdapter[Any] = TypeAdapter(
    Annotated[AnyMessage | Online | Summary | History, Field(discriminator="kind")]
)


def json_schema() -> dict[str, Any]:
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, "title": "neurochorus message, version 1", **ANY_MESSAGE.json_schema()}
