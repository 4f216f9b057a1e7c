"""The messages that belong to no measure, as typed models. ``measures/schema.py`` adds the measures'.

The engine builds plain dictionaries, which is faster; the tests hold them to these models, and the
published JSON Schema is made from them. A field with a default is left out where it does not apply.
"""

from collections.abc import Iterable
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

Message = dict[str, Any]
"""One JSON object, of a shape that the models here and in the measures describe."""
Entry = dict[str, Any]
"""One person's part of a message's ``devices``."""

DeviceState = Literal[
    "starting", "streaming", "poor_signal", "silent", "lost", "unusable", "wrong_rate", "no_clock", "excluded"
]
ChannelState = Literal[
    "good", "loss", "flat", "railed", "spike", "off_head", "noisy", "hum", "muscle", "bridged", "tiny"
]


class MessageModel(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Envelope(MessageModel):
    room: str
    """The service's `room`."""
    t: float
    """Unix time at which the window ends."""


class PersonValue(MessageModel):
    reason: str | None = None
    """Why the value is null."""


class Quality(MessageModel):
    good: float
    """Share of the last 2 s that is usable."""
    channels: dict[str, ChannelState]
    """Each channel's state at the quality gate."""
    mains_hz: int | None
    """50 or 60, where hum is detected."""


class Clock(MessageModel):
    offset_s: float | None
    """The service's LSL time less the sender's stamp."""
    drift_ppm: float | None
    """How much faster than declared the headset samples, by the sender's clock."""
    jitter_ms: float | None
    """Mean delay of the stamps beyond the least. The clock removes it, so 10 ms does no harm."""
    loss: float
    """Share of samples that never arrived, fading over 30 s."""
    uncertainty_ms: float | None
    """The error that about 95 % of sample times stay within, apart from a fixed delay."""


class Artifacts(MessageModel):
    now: Literal["movement", "muscle", "tension"] | None
    """What was found in the last 2 s. Tension is removed; the others withhold values."""
    movement: float
    """Share of the signal so far that was withheld for movement."""
    muscle: float
    """The same for muscle."""
    tension: float
    """Share of the signal from which tension was removed."""
    blinks: float
    """Share of the windows of band power from which a blink was removed."""


class CalibrationStatus(MessageModel):
    phase: Literal["baseline", "easy", "hard", "pause", "fitting", "done", "failed"]
    """`pause` is between two stretches that are marked by hand."""
    guided: bool
    """Whether the participant's page leads the person through our task."""
    until: float | None = None
    """Unix time at which this phase ends, if it has an end."""
    easy: int = 0
    """How many easy blocks have begun."""
    hard: int = 0
    """The same for hard ones."""
    remaining_s: float | None = None
    """Of a guided calibration as a whole."""
    auc: float | None = None
    """On blocks left out. 0.5 is guessing."""
    usable: bool = False
    """Whether it beats chance, and so gives this person's `state`."""
    checked: bool = False
    """False for a model from a file: nothing shows that it works today."""
    text: str = ""
    """The result in words."""


class DeviceStatus(MessageModel):
    name: str
    """What the pages call the person."""
    source_id: str
    """As the sender gives it."""
    state: DeviceState
    """Whether it is measured, and if not, what kind of fault it has."""
    channels: list[str]
    """The EEG channels in use."""
    reason: str | None
    """What is wrong and what to do about it; null while all is well."""
    notes: list[str]
    """What limits this headset without stopping it, such as unnamed channels."""
    stream: str
    """The stream's name."""
    host: str
    """The sender's computer."""
    profile: str
    """The profile by which its columns are read."""
    rate: float | None
    """The sampling rate in Hz."""
    simulated: bool
    """Whether it comes from the simulator."""
    named: bool
    """Whether `channels` are electrode names; otherwise they are column numbers."""
    quality: Quality | None
    """What the quality gate finds."""
    clock: Clock | None
    """What the sample clock finds."""
    baseline: Literal["none", "running", "set"]
    """Whether the person's baseline has been taken."""
    isc_reason: str | None
    """Why this person is not counted in ISC; null if they are."""
    workload_reason: str | None = None
    """Why this headset can have no workload index."""
    artifacts: Artifacts | None = None
    """What the artifact stage has found."""
    calibration: CalibrationStatus | None = None
    """This person's own model, and its calibration."""
    participant: str | None = None
    """The id of whoever is seated at this headset."""
    handed_over: float | None = None
    """Unix time at which it last changed heads. Values up to then are another person's."""


class IgnoredStream(MessageModel):
    stream: str
    """The stream's name."""
    host: str
    """The sender's computer."""
    reason: str
    """Why it is not measured."""


class RecordingStatus(MessageModel):
    name: str
    """The recording's folder."""
    since: float
    """Unix time of its start."""
    problem: str | None
    """What puts it at risk, and the remedy."""


class Interrupted(MessageModel):
    recording: str | None
    """The recording that was running."""
    loops: list[str]
    """The devices whose feedback loops were."""


class Status(Envelope):
    """Every device, once a second and whenever one changes state."""

    kind: Literal["status"]
    devices: dict[str, DeviceStatus]
    """By id."""
    ignored: list[IgnoredStream]
    """Streams that are seen but are not people."""
    simulated: bool = False
    """Whether any device is simulated."""
    recording: RecordingStatus | None = None
    """The recording that is running."""
    overloaded: bool = False
    """Whether windows are being thinned or skipped, or headsets set aside, to stay current."""
    interrupted: Interrupted | None = None
    """What was cut off when the service last stopped, until it is taken up or dismissed."""


class PersonFeedback(PersonValue):
    value: float | None
    """The loop's measure, smoothed."""
    reward: bool
    """Whether the person is rewarded now."""
    level: float | None = None
    """From 0 to 1 for display, where 0.5 is the threshold and more is better."""
    phase: Literal["baseline", "training", "rest", "finished"] | None = None
    """Only `training` has rewards."""
    remaining_s: float | None = None
    """Of this phase, if it has an end."""
    inhibited: bool = False
    """Whether a band that must stay low is holding the reward back."""


class Feedback(Envelope):
    """Neurofeedback."""

    kind: Literal["feedback"]
    devices: dict[str, PersonFeedback]


class Marker(Envelope):
    """An event; `t` is when it happened."""

    kind: Literal["marker"]
    label: str
    """Any text, or HED tags."""
    source: str
    """The stream or route that it came by."""


class Event(MessageModel):
    t: float
    """Unix time."""
    label: str
    """Its text."""


class Correction(Envelope):
    """The operator has changed or removed a marker."""

    kind: Literal["correction"]
    of: Event
    """The marker as it stood."""
    to: Event | None
    """What it becomes; null if it is removed."""


class Alert(Envelope):
    """A condition that begins or ends."""

    kind: Literal["alert"]
    alert: str
    """Which: `isc_at_chance`, `workload_high`, `drowsiness_high`, `headset_lost` and so on."""
    active: bool
    """True as it begins, false as it ends."""
    device: str | None
    """Whose it is; null for the room's."""
    text: str
    """What the pages show."""


class Online(Envelope):
    """MQTT only, retained: whether the service is connected. In a last will, `t` is when it connected."""

    kind: Literal["online"]
    online: bool
    """True from connection; false after a clean stop, or by the last will."""


class Summary(Envelope):
    """MQTT only, once a second: the room at a glance, with nothing about any one person."""

    kind: Literal["summary"]
    instance: str
    """Differs for each run of a service."""
    headsets: int
    """How many headsets the room has."""
    states: dict[str, int]
    """How many headsets are in each state."""
    n: int
    """People counted in ISC."""
    isc: float | None
    """The first component."""
    chance: float | None
    """As in `isc` messages."""
    p: float | None
    """As in `isc` messages."""
    alerts: list[str]
    """The group's active alerts."""
    recording: bool
    """Whether a recording is running."""


class History(Envelope):
    """WebSocket only: one comes before the history that a client asked for, and one after."""

    kind: Literal["history"]
    done: bool
    """False before the history, true after it."""
    step_s: dict[str, float]
    """For each kind, how far apart the per-person values are."""


def alert_message(name: str, active: bool, t: float, text: str, device: str | None = None) -> Message:
    return {"kind": "alert", "t": t, "alert": name, "active": active, "device": device, "text": text}


def messages_by_time(kind: str, entries: Iterable[tuple[float, str, Entry]]) -> list[Message]:
    """One message for each time among ``(t, device id, entry)``, earliest first."""
    devices: dict[float, dict[str, Entry]] = {}
    for t, device, entry in entries:
        devices.setdefault(t, {})[device] = entry
    return [{"kind": kind, "t": t, "devices": devices[t]} for t in sorted(devices)]
