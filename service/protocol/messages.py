"""The messages, as typed models.

The engine builds plain dictionaries, which is faster; the tests hold them to these models, and the
published JSON Schema is made from them. A field with a default is left out where it does not apply.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

DeviceState = Literal[
    "starting", "streaming", "poor_signal", "silent", "lost", "unusable", "wrong_rate", "no_clock", "excluded"
]
ChannelState = Literal["good", "loss", "flat", "railed", "spike", "off_head", "noisy", "hum", "muscle"]


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Envelope(Model):
    room: str
    t: float
    """Unix time at which the window ends."""


class PersonValue(Model):
    reason: str | None = None
    """Why the value is null."""


class PersonIsc(PersonValue):
    isc: float | None
    """First-component ISC of this person with the rest, smoothed over the last several windows."""
    window: float | None
    """The same in this window alone."""
    chance: float | None = None
    """With a recorded audience: the 95 % level of `window`."""
    p: float | None = None


class Isc(Envelope):
    """Inter-subject correlation of the group."""

    kind: Literal["isc"]
    isc: list[float] | None
    """One value for each component."""
    chance: float | None
    """The 95 % level of the first component among time-shifted surrogates."""
    p: float | None
    n: int
    """People counted."""
    channels: list[str]
    """The channels that those people share."""
    patterns: list[list[float]] | None
    """For each component, a scalp pattern of unit length over `channels`."""
    devices: dict[str, PersonIsc]
    frozen: bool = False
    """Whether the filters have stopped learning."""
    audience: int | None = None
    """How many are in the recorded audience, if the people are compared with one and not with each other."""
    position_s: float | None = None
    """How far into the recorded audience's stimulus the window ends."""
    reason: str | None = None


class PersonLzc(PersonValue):
    lzc: float | None
    change: float | None = None
    """Per cent above the person's baseline."""
    lz76: float | None = None
    channels: dict[str, float | None] | None = None


class Lzc(Envelope):
    """Lempel-Ziv complexity."""

    kind: Literal["lzc"]
    devices: dict[str, PersonLzc]


class MicrostateStatistics(Model):
    """Over the last 5 s, by letter."""

    duration_ms: dict[str, float | None]
    occurrence: dict[str, float]
    """Runs a second."""
    gfp: dict[str, float | None]
    gev: dict[str, float]
    transitions: dict[str, dict[str, float | None]]
    """Observed less expected share of all transitions, from one letter to another."""


class PersonMicrostates(PersonValue):
    labels: str
    """One letter for each new sample, `-` for none."""
    coverage: dict[str, float] | None
    """Share of the last 5 s, by letter."""
    statistics: MicrostateStatistics | None = None
    """Once a second."""


class Microstates(Envelope):
    """Microstate labels."""

    kind: Literal["microstates"]
    devices: dict[str, PersonMicrostates]


class PersonBands(PersonValue):
    delta: float | None
    """Power in square microvolts, averaged over channels; likewise the other bands."""
    theta: float | None
    alpha: float | None
    beta: float | None
    gamma: float | None
    workload: float | None
    """Frontal theta over posterior alpha; null on a montage without both."""
    drowsiness: float | None
    """Power at 5-6 Hz over power at 9.5-10.5 Hz."""
    change: dict[str, float | None] | None = None
    """Each of the above in dB against the person's baseline."""


class Bands(Envelope):
    """Band power."""

    kind: Literal["bands"]
    devices: dict[str, PersonBands]


class PersonState(PersonValue):
    probability: float | None
    """That the last 5 s belong to `condition`, rather than to the model's other one."""


class State(Envelope):
    """A trained classifier's verdict, only when a model is loaded."""

    kind: Literal["state"]
    devices: dict[str, PersonState]
    condition: str | None = None


class LinkSummary(Model):
    """Medians over pairs of electrodes; null where the montage has no such pair."""

    all: float | None
    anterior: float | None
    posterior: float | None
    between: float | None
    floor: float | None
    """What the medians would be for unrelated channels."""
    chance: float | None
    """The 95 % level of any one unrelated pair."""


class Links(LinkSummary):
    pairs: list[list[float | None]]
    """`channels` x `channels`; null for a repaired channel. Across frequencies, rows are the slower band."""


class PersonConnectivity(PersonValue):
    wpli: dict[str, Links] | None
    """By band."""
    psi: dict[str, Links] | None
    """By band, and by two bands as in `theta:alpha`."""
    channels: list[str] | None = None
    microstates: dict[str, dict[str, LinkSummary]] | None = None
    """wPLI within each microstate, by letter and band."""


class Connectivity(Envelope):
    """wPLI and the phase synchrony index, only for those of whom they are asked."""

    kind: Literal["connectivity"]
    devices: dict[str, PersonConnectivity]


class Quality(Model):
    good: float
    """Share of the last 2 s that is usable."""
    channels: dict[str, ChannelState]
    mains_hz: int | None
    """50 or 60, where hum is detected."""


class Clock(Model):
    offset_s: float | None
    drift_ppm: float | None
    jitter_ms: float | None
    loss: float
    """Share of recent samples that never arrived."""
    uncertainty_ms: float | None


class DeviceStatus(Model):
    name: str
    source_id: str
    state: DeviceState
    channels: list[str]
    reason: str | None
    """What is wrong and what to do about it; null while all is well."""
    notes: list[str]
    """What limits this headset without stopping it, such as unnamed channels."""
    stream: str
    host: str
    profile: str
    rate: float | None
    simulated: bool
    named: bool
    """Whether `channels` are electrode names; otherwise they are column numbers."""
    quality: Quality | None
    clock: Clock | None
    baseline: Literal["none", "running", "set"]
    isc_reason: str | None
    """Why this person is not counted in ISC; null if they are."""


class IgnoredStream(Model):
    stream: str
    host: str
    reason: str


class RecordingStatus(Model):
    name: str
    since: float
    problem: str | None


class Status(Envelope):
    """Every device, once a second and whenever one changes state."""

    kind: Literal["status"]
    devices: dict[str, DeviceStatus]
    ignored: list[IgnoredStream]
    """Streams that are seen but are not people."""
    simulated: bool = False
    """Whether any device is simulated."""
    recording: RecordingStatus | None = None
    overloaded: bool = False
    """Whether windows are being skipped to stay current."""


class PersonFeedback(PersonValue):
    value: float | None
    """The loop's measure, smoothed."""
    reward: bool
    level: float | None = None
    """From 0 to 1 for display, where 0.5 is the threshold and more is better."""
    phase: Literal["baseline", "training", "rest", "finished"] | None = None
    remaining_s: float | None = None


class Feedback(Envelope):
    """Neurofeedback."""

    kind: Literal["feedback"]
    devices: dict[str, PersonFeedback]


class Marker(Envelope):
    """An event; `t` is when it happened."""

    kind: Literal["marker"]
    label: str
    source: str


class Alert(Envelope):
    """A condition that begins or ends."""

    kind: Literal["alert"]
    alert: str
    """Which: `isc_at_chance`, `workload_high`, `drowsiness_high`, `headset_lost` and so on."""
    active: bool
    device: str | None
    text: str


class PersonTraces(Model):
    channels: list[str]
    rate: float
    samples: list[list[float | None]]
    """Filtered microvolts since the last message, channels x samples; null where spoilt."""
    spectrum: list[float] | None = None
    """Once a second: mean density over channels in dB, from 0.5 Hz in steps of 0.5 Hz."""


class Traces(Envelope):
    """The signal itself, only for WebSocket clients that ask for it."""

    kind: Literal["traces"]
    devices: dict[str, PersonTraces]


AnyMessage = Annotated[
    Isc | Lzc | Microstates | Bands | State | Connectivity | Status | Feedback | Marker | Alert | Traces,
    Field(discriminator="kind"),
]
MESSAGE: TypeAdapter[Any] = TypeAdapter(AnyMessage)
