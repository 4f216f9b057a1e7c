"""Lempel-Ziv complexity."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.complexity import lz76, lzc, neighbour_laplacian, warm_up
from neurochorus.service.core.messages import Entry, PersonValue
from neurochorus.service.core.montage import Montage, Region, mostly_repaired
from neurochorus.service.core.settings import Settings
from neurochorus.service.measures.base import Quantity
from neurochorus.service.measures.windows import WindowMeasure

ChannelSet = Literal["all"] | Region | tuple[str, ...]

_PRESETS = {"simulator": (1.5, 0.1), "sleep": (0.5, 0.05)}  # window and step, in seconds
_LAPLACIAN_NEEDS = 4  # channels
_DECIMALS = 5


class LzcSettings(Settings):
    """Lempel-Ziv complexity."""

    enabled: bool = True
    """Whether it is measured."""
    preset: Literal["simulator", "sleep"] = "simulator"
    """Windows of 1.5 s every 0.1 s, or of 0.5 s every 0.05 s."""
    window_s: float | None = Field(None, ge=0.25, le=10)
    """Length of a window, in place of the preset's."""
    step_s: float | None = Field(None, ge=0.05, le=1, multiple_of=0.05)
    """Time between two windows, in place of the preset's."""
    channels: ChannelSet = "all"
    """`all`, `frontal` (the F row and forward), `posterior` (the P row and back), or a list of electrodes.
    List unnamed channels by number, from 1.
    """
    laplacian: bool = False
    """First take from each channel the mean of its nearest neighbours among all of the headset's. It needs 4
    named channels.
    """
    neighbours: int = Field(4, ge=1, le=16)
    """Of the Laplacian; equally near sites all count. The sleep study used 4, the simulator study 8."""
    per_channel: bool = False
    """Also give the LZc of each channel alone."""
    lz76: bool = False
    """Also give the complexity by the parse of Lempel and Ziv (1976), whose values are not LZc's."""

    @field_validator("channels", mode="before")
    @classmethod
    def _spell_channels(cls, channels: Any) -> Any:
        if channels in ("all", "frontal", "posterior"):
            return channels
        if not isinstance(channels, list | tuple) or not channels:
            raise ValueError(f'{channels!r} is not "all", "frontal", "posterior" or a list like ["O1", "O2"]')
        return tuple(dict.fromkeys(_spell(str(label)) for label in channels))


def _spell(label: str) -> str:
    if label.isdecimal() and int(label) > 0:
        return str(int(label))
    if name := electrode(label):
        return name
    raise ValueError(f"{label!r} is neither a 10-05 electrode such as O1 nor a channel's number, from 1")


@dataclass(frozen=True)
class _Selection:
    """How one montage yields the channels that the settings ask for."""

    picks: np.ndarray
    labels: list[str]
    laplacian: np.ndarray | None  # (picks, channels)


class _OptionalFields(PersonValue):
    lz76: float | None = None
    """With `lzc.lz76`: the phrase count of Lempel and Ziv (1976) on the same n bits, over n / log2(n)."""
    channels: dict[str, float | None] | None = None
    """With `lzc.per_channel`: by channel, null for a repaired one."""


class Lzc(WindowMeasure):
    name, title = "lzc", "Complexity (LZc)"
    description = (
        "Lempel-Ziv complexity tells how varied a person's signal is: near 1 it is as varied as noise, and "
        "steady rhythms lower it. It tends to fall with drowsiness. Its level depends on the headset and the "
        "person, so compare each person with themselves."
    )
    settings: LzcSettings
    quantities = (
        Quantity(
            "lzc",
            "LZc",
            "",
            "Lempel-Ziv complexity",
            spread=0.02,
            change_unit="%",
            pages=("operator", "workload"),
        ),
    )
    entry_model = _OptionalFields
    urgent = True
    warm_up = staticmethod(warm_up)

    @property
    def results(self) -> tuple[Quantity, ...]:
        return self.quantities + (Quantity("lz76", "LZ76", field="lz76"),) * self.settings.lz76

    def timing(self) -> tuple[float, float]:
        window_s, step_s = _PRESETS[self.settings.preset]
        return self.settings.window_s or window_s, self.settings.step_s or step_s

    def method(self) -> str:
        chosen = self.settings.channels
        channels = f"{chosen} channels" if isinstance(chosen, str) else ", ".join(chosen)
        return (
            f"LZc was computed on {channels}{', after a surface Laplacian' * self.settings.laplacian}, in "
            f"windows of {self.window_s:g} s every {self.step_s:g} s, from each channel's Hilbert envelope "
            "split at its mean, and normalised by the count for shuffled bits."
        )

    def compute(self, montage: Montage, windows: np.ndarray, repaired: np.ndarray) -> list[Entry]:
        selection = _select(self.settings, montage)
        if isinstance(selection, str):
            return [self.blank(selection) for _ in windows]
        if selection.laplacian is not None:
            windows = selection.laplacian @ windows  # One product for each window, whatever the batch.
        elif len(selection.picks) < len(montage.labels):
            windows = windows[:, selection.picks]
        values: list[Entry] = [{"lzc": value} for value in lzc(windows).round(_DECIMALS).tolist()]
        if self.settings.lz76:
            for value, phrases in zip(values, lz76(windows).round(_DECIMALS).tolist(), strict=True):
                value["lz76"] = phrases
        if self.settings.per_channel:
            each = lzc(windows[:, :, None]).round(_DECIMALS).astype(object)
            each[repaired[:, selection.picks]] = None
            for value, row in zip(values, each.tolist(), strict=True):
                value["channels"] = dict(zip(selection.labels, row, strict=True))
        values = [self.blank("flat") if math.isnan(value["lzc"]) else value for value in values]
        if self.settings.channels != "all":  # for all channels, the gate has already checked this
            for index in np.flatnonzero(mostly_repaired(repaired, selection.picks)):
                values[index] = self.blank("most of lzc.channels have no good signal")
        return values


@lru_cache(maxsize=256)
def _select(settings: LzcSettings, montage: Montage) -> _Selection | str:
    """The selection, or why the montage has none. LZc depends on the channels, so all are needed."""
    wanted, labels = settings.channels, montage.labels
    if wanted == "all":
        picks = np.arange(len(labels))
    elif isinstance(wanted, tuple):
        if absent := montage.lacking(wanted):
            return f"lzc.channels asks for {', '.join(absent)}, which this headset lacks"
        picks = np.flatnonzero([label in wanted for label in labels])
    elif montage.positions is None:
        return f'lzc.channels = "{wanted}" needs electrode names: name the channels, or use "all"'
    elif not (picks := montage.region(wanted)).size:
        return f'this headset has no {wanted} channels: use lzc.channels = "all"'
    laplacian = None
    if settings.laplacian:
        if montage.positions is None or len(labels) < _LAPLACIAN_NEEDS:
            return f"lzc.laplacian needs {_LAPLACIAN_NEEDS} named channels: name them, or turn it off"
        laplacian = neighbour_laplacian(montage.positions, settings.neighbours)[picks]
    return _Selection(picks, [labels[pick] for pick in picks], laplacian)
