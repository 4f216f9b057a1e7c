"""How a measure declares itself.

Its configuration table, message schema, CSV table, report chapter, ``compare`` features, LSL and OSC
channels, quantities for feedback and alerts, and place on the pages are all derived from these classes.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Protocol

from neurochorus.service.core.messages import Entry, Envelope, Message, MessageModel, PersonValue
from neurochorus.service.core.settings import Settings
from neurochorus.service.measures.headset import Headset

Page = Literal["operator", "workload"]


@dataclass(frozen=True)
class Quantity:
    """One number that a measure gives for each person."""

    name: str  # unique among all measures; feedback, alerts and ``compare`` use it
    title: str
    unit: str = ""
    description: str = ""
    field: str = ""  # of a person's entry in the message; by default, the name
    limits: tuple[float, float] = (0.0, math.inf)
    spread: float | None = None  # a usual standard deviation at rest, in dB if logarithmic
    logarithmic: bool = False  # skewed and positive, so it is smoothed and compared in dB
    change_unit: Literal["", "%", "dB"] = ""  # of the change from the person's baseline, if it has one
    pages: tuple[Page, ...] = ()  # that plot it. What the workload page plots is also averaged around events
    feels_tension: bool = True  # whether a mildly tense muscle could move it, so that no reward may be given
    wait_s: float = 0.0  # how long the engine itself may hold a window back
    when_absent: str = ""  # what feedback says if no messages come, where the signal may not be the cause
    kind: str = ""  # of the messages that carry it; its measure fills this in

    def read(self, entry: Entry) -> float | None:
        return entry.get(self.field)

    def change(self, entry: Entry) -> float | None:
        change = entry.get("change")
        return change.get(self.field) if isinstance(change, dict) else change

    def is_due(self, entry: Entry) -> bool:
        """False for a window that does not carry this quantity even when all is well."""
        return True

    def scaled(self, value: float | None) -> float | None:
        """The value on the scale where it is smoothed and compared; None if it has no place there."""
        if value is None or not math.isfinite(value):
            return None
        if self.logarithmic:
            return 10.0 * math.log10(value) if value > 0.0 else None
        return float(value)

    def unscaled(self, scaled: float) -> float:
        value = 10.0 ** (min(scaled, 300.0) / 10.0) if self.logarithmic else scaled
        return min(max(value, self.limits[0]), self.limits[1])


class Stage(Protocol):
    """Whatever the engine gives new signal to."""

    @property
    def name(self) -> str: ...

    def step(self, headsets: Sequence[Headset]) -> list[Message]: ...


@dataclass(frozen=True)
class Room:
    """What the engine offers a running measure."""

    headsets: Callable[[], Iterable[Headset]]  # those now in the room, in order of joining
    measures: Mapping[str, "Measure"]
    background: Executor  # for slow work
    live: bool
    remove_eyes: bool = True  # whether ISC is to be kept free of eye artifacts


class Measure:
    """A subclass sets the attributes below, and annotates ``settings`` with the class of its table.

    Making one only binds its settings, which is all that a report needs. An engine then calls ``start``.
    """

    name: ClassVar[str]  # the kind of its messages, and the name of its configuration and CSV tables
    title: ClassVar[str]
    description: ClassVar[str]  # what it means, for a reader of the report
    quantities: ClassVar[tuple[Quantity, ...]] = ()
    other_quantities: ClassVar[str] = ""  # which names ``find_quantity`` takes, for an error message
    main_field: ClassVar[str] = ""  # null exactly when a window has no value; by default, the first quantity
    settings_model: ClassVar[type[Settings]] = Settings
    entry_model: ClassVar[type[MessageModel]] = PersonValue  # a person's fields, beside the quantities
    message_model: ClassVar[type[Envelope]] = Envelope  # a message's fields, beside ``devices``
    urgent: ClassVar[bool] = False  # whether it goes out ahead of the others in a crowded room
    on_request: ClassVar[bool] = False  # whether it runs even if not enabled, for people who are chosen live
    tabulated: ClassVar[bool] = True  # whether ``analyze`` makes a table and a chapter of its messages
    of_group: ClassVar[bool] = False  # whether LSL and OSC carry it though it has no value for each person
    thinned: ClassVar[bool] = False  # whether the WebSocket's ``every`` applies to it

    removes_blinks = False  # whether the configuration wants them out, where a measure can do that

    def __init_subclass__(cls) -> None:
        cls.settings_model = inspect.get_annotations(cls).get("settings", cls.settings_model)
        cls.quantities = tuple(replace(q, kind=cls.name, field=q.field or q.name) for q in cls.quantities)
        cls.main_field = cls.main_field or next((each.field for each in cls.quantities), "")

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    @property
    def enabled(self) -> bool:
        return getattr(self.settings, "enabled", False)

    @property
    def results(self) -> tuple[Quantity, ...]:
        """What ``analyze`` tabulates and ``compare`` contrasts, with these settings."""
        return self.quantities

    @property
    def notice(self) -> str:
        """Why it has stopped working; empty while it works."""
        return ""

    def method(self) -> str:
        """How it was computed with these settings, in words that a paper can take over."""
        return ""

    @classmethod
    def find_quantity(cls, name: str) -> Quantity | None:
        return next((each for each in cls.quantities if each.name == name), None)

    @classmethod
    def channels(cls, entry: Entry, before: Sequence[str]) -> Entry:
        """A person's sample for LSL and OSC, by channel. ``before`` are the channels of their last one."""
        changes = {f"{each.name}_change": each.change(entry) for each in cls.quantities if each.change_unit}
        return {each.name: each.read(entry) for each in cls.quantities} | changes

    @classmethod
    def group_channels(cls, message: Message, before: Sequence[str]) -> Entry:
        """The same for the group, if the measure has a value for it."""
        return {}

    @staticmethod
    def warm_up() -> None:
        """Compile its kernels, or load them from the cache, so that no live window waits for that."""

    def start(self, room: Room) -> None:
        """Get ready to run: read the files that the settings name."""
        self.room = room

    def step(self, headsets: Sequence[Headset]) -> list[Message]:
        """The messages that the new samples of these headsets complete."""
        return []

    def poll(self, t: float) -> list[Message]:
        """The messages that are due by the time ``t``, or that background work has finished."""
        return []

    def hear(self, markers: Sequence[Message]) -> None:
        """Take note of new markers."""

    def close(self) -> None:
        """Stop any thread of its own."""
