"""Lempel-Ziv complexity."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.complexity import lz76, lzc, neighbour_laplacian, warm_up
from neurochorus.service.measures.base import Montage, Value, WindowMeasure
from neurochorus.service.measures.baseline import Baseline
from neurochorus.service.measures.regions import Region, mostly_repaired, region_picks
from neurochorus.service.section import Section

__all__ = ["Lzc", "LzcSettings", "warm_up"]

ChannelSet = Literal["all"] | Region | tuple[str, ...]

_PRESETS = {"simulator": (1.5, 0.1), "sleep": (0.5, 0.05)}  # window and step, in seconds
_LAPLACIAN_NEEDS = 4  # channels
_DECIMALS = 5


class LzcSettings(Section):
    """The ``[lzc]`` section."""

    enabled: bool = True
    preset: Literal["simulator", "sleep"] = "simulator"
    """Windows of 1.5 s every 0.1 s, or of 0.5 s every 0.05 s."""
    window_s: float | None = Field(None, ge=0.25, le=10)
    step_s: float | None = Field(None, ge=0.05, le=1, multiple_of=0.05)
    channels: ChannelSet = "all"
    laplacian: bool = False
    neighbours: int = Field(4, ge=1, le=16)
    """Of the Laplacian: the sleep study used 4, the simulator study 8."""
    per_channel: bool = False
    lz76: bool = False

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


class Lzc(WindowMeasure):
    def __init__(self, settings: LzcSettings) -> None:
        window_s, step_s = _PRESETS[settings.preset]
        super().__init__("lzc", settings.window_s or window_s, settings.step_s or step_s)
        self._settings = settings

    def compute(self, montage: Montage, windows: np.ndarray, repaired: np.ndarray) -> list[Value]:
        selection = _select(self._settings, montage)
        if isinstance(selection, str):
            return [self.blank(selection) for _ in windows]
        if selection.laplacian is not None:
            windows = selection.laplacian @ windows  # One product for each window, whatever the batch.
        elif len(selection.picks) < len(montage.labels):
            windows = windows[:, selection.picks]
        values: list[Value] = [{"lzc": value} for value in lzc(windows).round(_DECIMALS).tolist()]
        if self._settings.lz76:
            for value, phrases in zip(values, lz76(windows).round(_DECIMALS).tolist(), strict=True):
                value["lz76"] = phrases
        if self._settings.per_channel:
            each = lzc(windows[:, :, None]).round(_DECIMALS).astype(object)
            each[repaired[:, selection.picks]] = None
            for value, row in zip(values, each.tolist(), strict=True):
                value["channels"] = dict(zip(selection.labels, row, strict=True))
        values = [self.blank("flat") if math.isnan(value["lzc"]) else value for value in values]
        if self._settings.channels != "all":  # The gate has judged the headset as a whole.
            for index in np.flatnonzero(mostly_repaired(repaired, selection.picks)):
                values[index] = self.blank("most of lzc.channels have no good signal")
        return values

    def blank(self, reason: str) -> Value:
        return {"lzc": None, "reason": reason}

    def relate(self, value: Value, baseline: Baseline, t: float) -> None:
        now = value["lzc"]
        level = baseline.level("lzc", now, t, self.step_s)
        if level and now:
            value["change"] = round(100_000 * (now / level - 1)) / 1000


@lru_cache(maxsize=256)
def _select(settings: LzcSettings, montage: Montage) -> _Selection | str:
    """The selection, or why the montage has none. LZc depends on the channels, so none is done without."""
    wanted, labels = settings.channels, montage.labels
    if wanted == "all":
        picks = np.arange(len(labels))
    elif isinstance(wanted, tuple):
        if absent := [label for label in wanted if label not in labels]:
            return f"lzc.channels asks for {', '.join(absent)}, which this headset lacks"
        picks = np.flatnonzero([label in wanted for label in labels])
    elif montage.positions is None:
        return f'lzc.channels = "{wanted}" needs electrode names: name the channels, or use "all"'
    elif not (picks := region_picks(montage, wanted)).size:
        return f'this headset has no {wanted} channels: use lzc.channels = "all"'
    laplacian = None
    if settings.laplacian:
        if montage.positions is None or len(labels) < _LAPLACIAN_NEEDS:
            return f"lzc.laplacian needs {_LAPLACIAN_NEEDS} named channels: name them, or turn it off"
        laplacian = neighbour_laplacian(montage.positions, settings.neighbours)[picks]
    return _Selection(picks, [labels[pick] for pick in picks], laplacian)
