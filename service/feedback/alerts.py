"""Conditions that someone should know about, each announced once as it begins and once as it ends."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pydantic import Field, field_validator

from neurochorus.dsp.isc.sustained import SUSTAINED_S
from neurochorus.service.core.messages import Message, alert_message
from neurochorus.service.core.settings import Settings
from neurochorus.service.feedback.settings import LoopSettings
from neurochorus.service.feedback.slots import SlotPicker
from neurochorus.service.measures.registry import quantity

_CLEARS_AT = 2 / 3  # of a "high" level
_ISC_STEADY_S = 10.0  # since p wanders around any limit
_BACK_S = 2.0
_UNKNOWN_S = 10.0
_LONGEST_STEP_S = 2.5
_GONE = ("silent", "lost")


class AlertSettings(Settings):
    """When alerts begin. A duration of 0 turns that alert off."""

    isc_at_chance_s: float = Field(30.0, ge=0, le=3600)
    """How long the group's ISC must stay at chance. The shortest wait is 40 s."""
    high: dict[str, float] = Field(
        default_factory=lambda: {"workload": 3.0, "drowsiness": 3.0}, max_length=16
    )
    """A level for each quantity to watch: of its change from the baseline, or of its value if it has none."""
    high_s: float = Field(10.0, ge=0, le=3600)
    """How long a quantity must stay above its level."""
    lost_s: float = Field(3.0, ge=0, le=3600)
    """How long a headset must be silent."""

    @field_validator("high")
    @classmethod
    def _positive_levels_of_known_measures(cls, levels: dict[str, float]) -> dict[str, float]:
        for name, level in levels.items():
            if level <= 0:
                raise ValueError(
                    f"the level of {name[:40]!r} is {level:g}: give one above 0, or leave it out"
                )
        return {quantity(name).name: level for name, level in levels.items()}


@dataclass(slots=True)
class _Condition:
    """Evidence, in seconds, that a condition has changed. Windows that say otherwise take evidence away."""

    last_t: float = -math.inf
    evidence_s: float = 0.0
    active: bool = False

    def flips(self, t: float, holds: bool, needed_s: float) -> bool:
        dt = t - self.last_t
        if dt <= 0.0:
            return False
        self.last_t = t
        if dt > _UNKNOWN_S:
            self.evidence_s = 0.0
        if dt > _LONGEST_STEP_S:  # nothing is known of the time between
            return False
        self.evidence_s = max(0.0, self.evidence_s + (dt if holds != self.active else -dt))
        if self.evidence_s < needed_s - 1e-3:
            return False
        self.active, self.evidence_s = not self.active, 0.0
        return True


class Alerts:
    """Turns measures and device states into ``alert`` messages."""

    def __init__(self, settings: AlertSettings, loops: Callable[[], list[LoopSettings]] = list) -> None:
        self._settings, self._loops = settings, loops
        self._high: dict[str, list[str]] = {}
        self._quantities = {name: quantity(name) for name in settings.high if settings.high_s}
        for name, watched in self._quantities.items():
            self._high.setdefault(watched.kind, []).append(name)
        self._slot_picker = SlotPicker()
        self._conditions: dict[str, dict[str | None, _Condition]] = {}
        self._active: dict[tuple[str, str | None], Message] = {}
        self._names: dict[str, str] = {}
        self._swept = -math.inf
        self._out: list[Message] = []

    def active(self) -> list[Message]:
        """The message that began each alert that still holds."""
        return list(self._active.values())

    def forget(self, device: str) -> None:
        """The headset has changed heads."""
        for alert, conditions in self._conditions.items():
            if (condition := conditions.pop(device, None)) and condition.active:
                self._announce(alert, device, False, condition.last_t, "The headset has been handed over.")

    def step(self, messages: Sequence[Message], now: float) -> list[Message]:
        for message in messages:
            kind = message["kind"]
            if kind in self._high and self._slot_picker.wants(kind, message["t"]):
                for name in self._high[kind]:
                    self._watch_level(name, message)
            if kind == "isc" and self._settings.isc_at_chance_s:
                self._watch_isc(message)
            elif kind == "status":
                self._watch_devices(message)
        if now - self._swept >= 1.0:
            self._swept = now
            self._end_unknown(now)
        out, self._out = self._out, []
        return out

    def _watch_level(self, name: str, message: Message) -> None:
        watched, level, t = self._quantities[name], self._settings.high[name], message["t"]
        read = watched.change if watched.change_unit else watched.read
        conditions = self._conditions.setdefault(f"{name}_high", {})
        for device, entry in message["devices"].items():
            value = read(entry)
            if value is None:
                continue
            condition = conditions.get(device) or conditions.setdefault(device, _Condition())
            holds = value > (level * _CLEARS_AT if condition.active else level)
            if condition.flips(t, holds, self._settings.high_s):
                state = "is no longer high"
                if condition.active:
                    state = "is well above their baseline" if watched.change_unit else "is high"
                text = f"{watched.title} of {self._names.get(device, device)} {state}."
                self._announce(f"{name}_high", device, condition.active, t, text)

    def _watch_isc(self, message: Message) -> None:
        sustained, verdict, t = message.get("sustained"), message.get("verdict"), message["t"]
        alone = {loop.device for loop in self._loops() if loop.measure != "isc"} & message.get(
            "devices", {}
        ).keys()
        if alone and 2 * len(alone) >= len(message["devices"]):  # each attends to their own feedback
            if self._conditions.pop("isc_at_chance", {}).get(None, _Condition()).active:
                self._announce("isc_at_chance", None, False, t, "People are training on their own.")
            return
        if not sustained or verdict == "learning":
            return
        condition = self._conditions.setdefault("isc_at_chance", {}).setdefault(None, _Condition())
        # The test itself spans half a minute of the wait.
        wait_s = max(self._settings.isc_at_chance_s - SUSTAINED_S, _ISC_STEADY_S)
        span_s = SUSTAINED_S + wait_s
        if condition.flips(t, verdict != "shared", _ISC_STEADY_S if condition.active else wait_s):
            text = "The group is responding together again."
            if condition.active:
                text = f"The group has shown no shared response beyond chance for about {span_s:g} seconds."
                text += " There are too few good headsets to tell a weak one." * (verdict == "unclear")
            self._announce("isc_at_chance", None, condition.active, t, text)

    def _watch_devices(self, message: Message) -> None:
        devices, t = message["devices"], message["t"]
        # Many senders give every headset one name; then only the id tells them apart.
        uses = Counter(status["name"] for status in devices.values())
        self._names = {id_: each["name"] if uses[each["name"]] == 1 else id_ for id_, each in devices.items()}
        if not self._settings.lost_s:
            return
        conditions = self._conditions.setdefault("headset_lost", {})
        for device, status in devices.items():
            condition = conditions.get(device) or conditions.setdefault(device, _Condition())
            if condition.flips(
                t, status["state"] in _GONE, _BACK_S if condition.active else self._settings.lost_s
            ):
                headset = f"The headset of {self._names[device]}"
                text = f"{headset} is back."
                if condition.active:
                    text = f"{headset} has stopped sending. Check its battery and Wi-Fi."
                elif status["state"] == "excluded":
                    text = f"{headset} is excluded."
                self._announce("headset_lost", device, condition.active, t, text)

    def _end_unknown(self, now: float) -> None:
        """End each alert whose data have stopped, and say so: nobody knows whether it still holds."""
        for alert, conditions in self._conditions.items():
            for device in [
                key for key, condition in conditions.items() if now - condition.last_t > _UNKNOWN_S
            ]:
                if conditions.pop(device).active:
                    who = "the group" if device is None else self._names.get(device, device)
                    self._announce(
                        alert, device, False, now, f"There are no data to judge {who} by any more."
                    )

    def _announce(self, alert: str, device: str | None, active: bool, t: float, text: str) -> None:
        message = alert_message(alert, active, t, text, device)
        self._out.append(message)
        if active:
            self._active[alert, device] = message
        else:
            del self._active[alert, device]
