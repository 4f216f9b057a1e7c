"""The sections of the configuration that the engine reads."""

import re
from fnmatch import fnmatchcase
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from neurochorus.drivers.events import StreamInfo
from neurochorus.drivers.profiles import Profile, built_in_profiles
from neurochorus.dsp.signal import GateLimits
from neurochorus.service.loops import AlertSettings, EventSettings, LoopSettings
from neurochorus.service.measures.registry import MeasureSettings
from neurochorus.service.section import Section

LOWEST_RATE, HIGHEST_RATE = 121.0, 5000.0  # the gate must see 60 Hz mains
LONGEST_NAME = 80


def _matches(pattern: str, *texts: str) -> bool:
    """Shell-style, in any letter case. A name with brackets in it also matches itself."""
    pattern = pattern.casefold()
    return any(
        text and (text.casefold() == pattern or fnmatchcase(text.casefold(), pattern)) for text in texts
    )


class StreamSettings(Section):
    """``[streams]``: patterns for a stream's name, source id or host."""

    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()

    def refusal(self, info: StreamInfo) -> str | None:
        """Why the stream is not this room's, or None if it is."""
        texts = (info.name, info.source_id, info.hostname)
        for pattern in self.exclude:
            if _matches(pattern, *texts):
                return f"it matches {pattern!r} in streams.exclude"
        if self.include and not any(_matches(pattern, *texts) for pattern in self.include):
            return "it matches nothing in streams.include"
        return None


class DeviceOptions(Section):
    name: str | None = Field(None, min_length=1, max_length=LONGEST_NAME)
    channels: tuple[str, ...] | None = None
    profile: str | None = None
    unit: Literal["V", "mV", "uV", "nV", "counts"] | None = None
    rate: float | None = Field(None, ge=LOWEST_RATE, le=HIGHEST_RATE)
    """The true rate of a sender that declares another."""
    delay_ms: float | None = Field(None, ge=-1000, le=1000)
    """How long after a sample was taken it is stamped. No stamp reveals this."""
    exclude: bool | None = None


class DeviceRule(DeviceOptions):
    """``[[device]]``: options for each headset whose id, stream name, source id or host fits ``match``."""

    match: str = Field(min_length=1)


class QualitySettings(Section):
    """``[quality]``: see ``GateLimits``."""

    spike_uv: float = Field(GateLimits.spike_uv, gt=0)
    muscle_uv: float = Field(GateLimits.muscle_uv, gt=0)
    noisy_uv: float = Field(GateLimits.noisy_uv, gt=0)
    hum_uv: float = Field(GateLimits.hum_uv, gt=0)


class EngineSettings(MeasureSettings):
    room: str = "main"
    baseline_s: float | None = Field(None, ge=1, le=600)
    """Take each person's baseline from their first good seconds."""
    streams: StreamSettings = StreamSettings()
    device: tuple[DeviceRule, ...] = ()
    profile: tuple[Profile, ...] = ()
    quality: QualitySettings = QualitySettings()
    feedback: tuple[LoopSettings, ...] = ()
    alerts: AlertSettings = AlertSettings()
    events: EventSettings = EventSettings()

    @field_validator("room")
    @classmethod
    def _fits_a_topic(cls, room: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", room):
            raise ValueError(
                f"{room[:80]!r} cannot stand in a topic. Use up to 64 letters, digits and ._- "
                "and begin with a letter or digit, as in room-7b."
            )
        return room

    @model_validator(mode="after")
    def _profiles_exist(self) -> Self:
        known = [profile.name for profile in (*self.profile, *built_in_profiles())]
        for rule in self.device:
            if rule.profile is not None and rule.profile not in known:
                raise ValueError(
                    f"device.profile {rule.profile!r} is unknown; choose from {', '.join(known)}"
                )
        return self

    def options_for(self, info: StreamInfo, device_id: str = "") -> DeviceOptions:
        """What the ``[[device]]`` tables say of a stream; a later table overrides an earlier one."""
        options: dict[str, Any] = {}
        for rule in self.device:
            if _matches(rule.match, device_id, info.name, info.source_id, info.hostname):
                options |= rule.model_dump(exclude={"match"}, exclude_none=True)
        return DeviceOptions(**options)
