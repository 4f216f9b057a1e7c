"""ISC as a measure: its settings, its messages and its outputs."""

from collections.abc import Sequence

from neurochorus.dsp.isc import warm_up
from neurochorus.service.core.messages import Entry, Envelope, Message, MessageModel, PersonValue
from neurochorus.service.measures.base import Measure, Quantity, Room
from neurochorus.service.measures.isc.audience import AudienceIsc
from neurochorus.service.measures.isc.evidence import Verdict
from neurochorus.service.measures.isc.group import GroupIsc
from neurochorus.service.measures.isc.settings import IscMethod, IscSettings


class _OwnIsc(Quantity):
    def read(self, entry: Entry) -> float | None:
        # The smoothed value outlives the windows that it was made from.
        return None if entry.get("window") is None else entry.get("isc")


class _PersonFields(PersonValue):
    window: float | None
    """This person's ISC in this window alone, without smoothing."""
    chance: float | None = None
    """With a recorded audience: the 95 % level of `window`."""
    p: float | None = None
    """With a recorded audience: the p of `window`."""


class SustainedIsc(MessageModel):
    """The last 30 s as one test."""

    isc: float
    """Of the first component."""
    chance: float
    """Its 95 % level."""
    p: float
    """The share of surrogates that reach it."""
    window_s: float
    """How much of that time had a value."""


class _GroupFields(Envelope):
    isc: list[float] | None
    """For each component: summed covariance between people over summed variance."""
    chance: float | None
    """The 95 % level of the first component among time-shifted surrogates."""
    p: float | None
    """The share of the surrogates that reach the first component's ISC."""
    n: int
    """People counted."""
    channels: list[str]
    """The channels that those people share."""
    patterns: list[list[float]] | None
    """For each component, a scalp pattern of unit length over `channels`."""
    method: IscMethod
    """How the filters were made."""
    sustained: SustainedIsc | None
    """Null until there is enough."""
    verdict: Verdict
    """What `sustained` says: a `shared` response; `none`; still `learning`; or `unclear`, with too few or too
    noisy headsets to tell."""
    frozen: bool = False
    """Whether the filters have stopped learning."""
    audience: int | None = None
    """How many are in the recorded audience, if the people are compared with one and not with each other."""
    position_s: float | None = None
    """How far into the recorded audience's stimulus the window ends."""
    reason: str | None = None
    """Why `isc` is null."""


class Isc(Measure):
    name, title = "isc", "Shared response (ISC)"
    description = (
        "Inter-subject correlation (ISC) tells how alike people's brain signals are from moment to moment."
    )
    settings: IscSettings
    quantities = (
        _OwnIsc(
            "isc",
            "ISC",
            description="First-component ISC of this person with the rest, smoothed over recent windows",
            limits=(-1.0, 1.0),
            spread=0.03,
            pages=("operator",),
            feels_tension=False,
            wait_s=3.5,
            when_absent="No ISC is arriving. It needs this headset and at least one other.",
        ),
    )
    main_field = "window"
    entry_model, message_model = _PersonFields, _GroupFields
    warm_up = staticmethod(warm_up)

    @classmethod
    def channels(cls, entry: Entry, before: Sequence[str]) -> Entry:
        return {name: entry.get(name) for name in ("isc", "window")}

    @classmethod
    def group_channels(cls, message: Message, before: Sequence[str]) -> Entry:
        if not message["isc"]:
            return {name: message.get(name) for name in before}
        components = {f"isc{number}": value for number, value in enumerate(message["isc"], 1)}
        return {name: message[name] for name in ("chance", "p", "n")} | components

    def start(self, room: Room) -> None:
        self.scorer = (AudienceIsc if self.settings.audience else GroupIsc)(self.settings, room)

    def close(self) -> None:
        self.scorer.close()

    def poll(self, t: float) -> list[Message]:
        return self.scorer.step(t)

    def hear(self, markers: Sequence[Message]) -> None:
        if isinstance(self.scorer, AudienceIsc):
            self.scorer.hear(markers)
