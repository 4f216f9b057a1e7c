"""The tables of the configuration that the engine reads."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from neurochorus.drivers.events import StreamInfo
from neurochorus.drivers.profiles import Profile, built_in_profiles
from neurochorus.dsp.signal import GateLimits
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.validation import validated
from neurochorus.service.engine.eyes import EyeSettings
from neurochorus.service.feedback.alerts import AlertSettings
from neurochorus.service.feedback.averages import EventSettings
from neurochorus.service.feedback.settings import LoopSettings
from neurochorus.service.measures.bands import BandsSettings
from neurochorus.service.measures.connectivity import ConnectivitySettings
from neurochorus.service.measures.isc.settings import IscSettings
from neurochorus.service.measures.lzc import LzcSettings
from neurochorus.service.measures.microstates import MicrostateSettings
from neurochorus.service.measures.pair_synchrony import PairSynchronySettings
from neurochorus.service.measures.registry import registered, with_measure_tables
from neurochorus.service.measures.state import StateSettings

LOWEST_RATE, HIGHEST_RATE = 100.0, 5000.0  # the bands reach 45 Hz
LONGEST_NAME = 80


def _matches(pattern: str, *texts: str) -> bool:
    """Shell-style, in any letter case. A name with brackets in it also matches itself."""
    pattern = pattern.casefold()
    return any(
        text and (text.casefold() == pattern or fnmatchcase(text.casefold(), pattern)) for text in texts
    )


class StreamSettings(Settings):
    """Which streams are this room's, by shell-style patterns for name, source id or host, in any case."""

    include: tuple[str, ...] = ()
    """If any is given, no other stream is opened."""
    exclude: tuple[str, ...] = ()
    """Streams that are never opened."""

    def refusal(self, info: StreamInfo) -> str | None:
        """Why the stream is not this room's, or None if it is."""
        texts = (info.name, info.source_id, info.hostname)
        for pattern in self.exclude:
            if _matches(pattern, *texts):
                return f"it matches {pattern!r} in streams.exclude"
        if self.include and not any(_matches(pattern, *texts) for pattern in self.include):
            return "it matches nothing in streams.include"
        return None


class DeviceOptions(Settings):
    name: str | None = Field(None, min_length=1, max_length=LONGEST_NAME)
    """The person's name."""
    channels: tuple[str, ...] | None = None
    """Electrode names for the EEG columns, or for all columns. An empty name leaves one out."""
    profile: str | None = None
    """The sender's profile, where it is not recognised."""
    unit: Literal["V", "mV", "uV", "nV", "counts"] | None = None
    """The unit of the samples, where the sender gives none or a wrong one."""
    rate: float | None = Field(None, ge=LOWEST_RATE, le=HIGHEST_RATE)
    """The true rate of a sender that declares another."""
    delay_ms: float | None = Field(None, ge=-1000, le=1000)
    """How long after a sample was taken it is stamped. No stamp reveals this."""
    exclude: bool | None = None
    """List the headset, but measure and record nothing."""


class DeviceRule(DeviceOptions):
    """Options for each headset whose id, stream name, source id or host fits ``match``."""

    match: str = Field(min_length=1)
    """A pattern as in `[streams]`. A later table overrides an earlier one."""


class QualitySettings(Settings):
    """The limits of the quality gate, in microvolts."""

    spike_uv: float = Field(GateLimits.spike_uv, gt=0)
    """A channel this far from its level has a spike. The limit grows to 10 times a large channel's usual
    size, plus its hum, up to 5 times this.
    """
    muscle_uv: float = Field(GateLimits.muscle_uv, gt=0)
    """Activity around 33 Hz is muscle above this and 4 times the usual; or above 2.5 times this and 0.8 times
    the activity at about 2-12 Hz.
    """
    noisy_uv: float = Field(GateLimits.noisy_uv, gt=0)
    """A channel is noisy above this size; or while it stays above a fifth of this and 6 times the other
    channels.
    """
    hum_uv: float = Field(GateLimits.hum_uv, gt=0)
    """Mains at 50 or 60 Hz is a fault above this; or above a tenth of this, the rest of the channel, and 10
    times the other channels' hum.
    """
    sender_faults: bool = GateLimits.sender_faults
    """Look for filler, repeats, scrambled chunks, copies of one channel and a signal too small for EEG.
    Turn it off to test with a signal generator or a short loop.
    """


class ArtifactSettings(Settings):
    """Movement, muscle and blinks that pass the quality gate."""

    enabled: bool = True
    """Remove them, or withhold the value. Off, every measure gets the signal as the gate leaves it."""


class EngineSettings(Settings):
    """A measure's table is named here only if other code reads it; ``with_measure_tables`` adds the rest."""

    unknown_table_advice: ClassVar[str] = (
        " If it is a plug-in's table, install that, or give it with --plugin."
    )

    isc: IscSettings = IscSettings()
    lzc: LzcSettings = LzcSettings()
    microstates: MicrostateSettings = MicrostateSettings()
    bands: BandsSettings = BandsSettings()
    eyes: EyeSettings = EyeSettings()
    state: StateSettings = StateSettings()
    connectivity: ConnectivitySettings = ConnectivitySettings()
    pair_synchrony: PairSynchronySettings = PairSynchronySettings()
    room: str = "main"
    """In every message and topic: up to 64 letters, digits and `._-`."""
    baseline_s: float | None = Field(None, ge=1, le=600)
    """Take each person's baseline from their first good seconds."""
    streams: StreamSettings = StreamSettings()
    device: tuple[DeviceRule, ...] = ()
    profile: tuple[Profile, ...] = ()
    """A sender of your own."""
    quality: QualitySettings = QualitySettings()
    artifacts: ArtifactSettings = ArtifactSettings()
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

    @model_validator(mode="after")
    def _model_sees_what_it_learnt(self) -> Self:
        if self.state.model and self.eyes.remove == "all":
            raise ValueError('a model is trained on signal with its blinks: set eyes.remove to "isc"')
        return self

    @property
    def removes_blinks(self) -> bool:
        """From band power and models."""
        return self.artifacts.enabled and self.eyes.remove != "off"

    def for_results(self, mode: str = "json") -> dict[str, Any]:
        """The tables that bear on a measure. The server's and the broker's can name secrets."""
        return self.model_dump(mode=mode, include={*EngineSettings.model_fields, *registered()})

    def options_for(self, info: StreamInfo, device_id: str = "") -> DeviceOptions:
        """What the ``[[device]]`` tables say of a stream; a later table overrides an earlier one."""
        options: dict[str, Any] = {}
        for rule in self.device:
            if _matches(rule.match, device_id, info.wearer, info.name, info.source_id, info.hostname):
                options |= rule.model_dump(exclude={"match"}, exclude_none=True)
        return DeviceOptions(**options)


GivenSettings = EngineSettings | Mapping[str, Any] | None


def checked_settings(settings: GivenSettings) -> EngineSettings:
    if isinstance(settings, EngineSettings):
        return settings
    return validated(with_measure_tables(EngineSettings), settings or {}, "settings")
