"""What defines a feedback loop."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.settings import Settings
from neurochorus.service.measures.registry import quantity

# Such names are safe in paths and topics, and cannot start a spreadsheet formula.
SAFE_NAME = r"^\w[\w.-]*$"
Name = Annotated[str, Field(max_length=200, pattern=SAFE_NAME)]


def _sites(labels: tuple[str, ...]) -> tuple[str, ...]:
    if unknown := [label for label in labels if not electrode(label) and not label.isdecimal()]:
        raise ValueError(
            f"{unknown[0][:20]!r} is neither a 10-05 electrode such as Cz nor a channel's number"
        )
    return tuple(dict.fromkeys(electrode(label) or label for label in labels))


Sites = Annotated[tuple[str, ...], Field(max_length=64), AfterValidator(_sites)]
Edges = tuple[float, float]

PEAK_HZ = (7.5, 13.0)  # where an alpha peak is looked for
_TENSION, _SLOW = {"band": (22, 30)}, {"band": (4, 7)}
_CENTRAL = {"sites": ("C3", "Cz", "C4"), "any_site": True}
_POSTERIOR = {"sites": ("P3", "Pz", "P4", "O1", "Oz", "O2"), "any_site": True}
PRESETS: dict[str, dict[str, Any]] = {
    "smr": _CENTRAL | {"band": (12, 15), "inhibit": (_SLOW, _TENSION)},
    "theta/beta": _CENTRAL
    | {
        "sites": ("Fz", "FCz", "Cz"),
        "band": (4, 8),
        "over": (13, 21),
        "direction": "down",
        "inhibit": (_TENSION,),
    },
    "alpha": _POSTERIOR | {"band": (8, 12), "inhibit": (_TENSION,)},
    "alpha/theta": _POSTERIOR | {"band": (5, 8), "over": (8, 11), "inhibit": ({"band": (2, 4)},)},
}
_FAST = {"window_s": 0.5, "smoothing_s": 0.05, "dwell_s": 0.0}


class Inhibit(Settings):
    """A band that must stay low for a reward."""

    band: Edges
    """Its edges in Hz. They are never relative to the alpha peak."""
    below: float | None = Field(None, gt=0, le=1e6)
    """Its limit in µV². By default, what 90 % of the baseline stays under."""


class LoopSettings(Settings):
    """One person's loop: the body of ``POST /api/feedback``, or a ``[[feedback]]`` table."""

    device: Name
    """The id of the person's headset."""
    measure: str = Field("alpha", max_length=64)
    """`isc`, `lzc`, a band, `workload`, `drowsiness`, a ratio of two bands such as `theta/beta`, a
    microstate's `coverage:A` or `duration:A`, a trained model's `state`, or a plug-in's quantity.
    """
    protocol: Literal["smr", "theta/beta", "alpha", "alpha/theta"] | None = None
    """A preset of the keys from `direction` to `inhibit`. Any that are given too override it."""
    direction: Literal["up", "down"] = "up"
    """Whether more or less of it is rewarded."""
    sites: Sites = ()
    """The electrodes whose band power is averaged. By default, all."""
    any_site: bool = False
    """Use those of `sites` that the headset has. Otherwise it must have them all."""
    band: Edges | None = None
    """The edges in Hz of the band to train, in place of `measure`."""
    over: Edges | None = None
    """A second band, by which `band` is divided."""
    relative: bool = False
    """Count the edges of `band` and `over` from the person's alpha peak: `[0, 2]` is upper alpha."""
    inhibit: tuple[Inhibit, ...] = Field((), max_length=4)
    """Measured at the same sites."""
    peak_hz: float | None = Field(None, ge=PEAK_HZ[0], le=PEAK_HZ[1])
    """The person's alpha peak, if it is known. Otherwise it is looked for before the baseline."""
    fast: bool = False
    """Reward within half a second, at a cost in accuracy: it sets `window_s`, `smoothing_s` and `dwell_s`."""
    window_s: float | None = Field(None, ge=0.4, le=8)
    """Length of the windows of band power; 2 by default."""
    baseline_s: float = Field(30.0, ge=0, le=600)
    """Seconds of good data before training. It may be 0 with a numeric threshold."""
    threshold: Literal["auto", "baseline", "adaptive"] | Annotated[float, Field(strict=True)] = "auto"
    """A rule, or a number in the measure's unit."""
    target_rate: float = Field(0.6, ge=0.05, le=0.95)
    """The share of time that an adaptive threshold aims to reward."""
    adapt_s: float = Field(30.0, ge=1, le=3600)
    """An adaptive threshold moves by less than one spread in this time."""
    smoothing_s: float = Field(0.2, ge=0, le=60)
    """Time constant of the exponential smoothing."""
    dwell_s: float = Field(0.2, ge=0, le=60)
    """How long the value must stay past the threshold before a reward begins."""
    hysteresis: float = Field(0.2, ge=0, le=3)
    """How far the value must fall back from the threshold, in spreads, before a reward ends."""
    block_s: float | None = Field(None, ge=1, le=86_400)
    """Length of a training block, by the clock and through bad signal too. Without it, training goes on until
    it is stopped.
    """
    rest_s: float = Field(15.0, ge=0, le=3600)
    """The pause between two blocks."""
    blocks: int | None = Field(None, ge=1, le=1000)
    """How many blocks there are; without it, they go on."""
    sham_of: Name | None = None
    """Replay the rewards of this device's running loop."""
    sham_log: Name | None = None
    """Replay the rewards in this saved decision log."""
    study: str | None = Field(None, min_length=1, max_length=80)
    """Train in this blinded study, with its protocol. Not in a configuration file."""
    log: bool = False
    """Write every decision to a file."""

    @property
    def sham(self) -> bool:
        return self.sham_of is not None or self.sham_log is not None

    @property
    def has_own_bands(self) -> bool:
        """Whether the loop measures its bands itself, rather than follow a measure's messages."""
        return bool(self.sites or self.band or self.inhibit or self.window_s)

    @property
    def trained_bands(self) -> list[Edges]:
        """One band, or two for a ratio."""
        if self.band:
            return [self.band, self.over] if self.over else [self.band]
        return [BANDS[name] for name in self.measure.split("/")]

    @model_validator(mode="before")
    @classmethod
    def _with_presets(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        preset = PRESETS.get(str(given.get("protocol")), {})
        return preset | (_FAST if given.get("fast") else {}) | given

    @model_validator(mode="after")
    def _bands_can_be_measured(self) -> Self:
        if (self.over or self.relative) and not self.band:
            raise ValueError("over and relative need band, the edges of the band to train")
        if not self.has_own_bands:
            return self
        if not self.band and not set(self.measure.split("/")) <= BANDS.keys():
            raise ValueError(f"sites, inhibit, fast and window_s apply to band power, not to {self.measure}")
        lowest = 1.5 * GRID_RATE / round((self.window_s or 2.0) * GRID_RATE)
        peaks = (0.0,) if not self.relative else (self.peak_hz,) if self.peak_hz else PEAK_HZ
        bands = [(low + peak, high + peak) for low, high in self.trained_bands for peak in peaks]
        for low, high in bands + [each.band for each in self.inhibit]:
            if not lowest <= low <= high - 0.5 <= 44.5:
                raise ValueError(
                    f"a band would span {low:g} to {high:g} Hz: keep it at least 0.5 Hz wide, and within "
                    f"{lowest:.2g} to 45 Hz. A longer window_s reaches lower"
                )
        if self.baseline_s < 1 and any(each.below is None for each in self.inhibit):
            raise ValueError("an inhibit needs a baseline_s of at least 1, or its limit as below")
        return self

    @field_validator("measure")
    @classmethod
    def _known_measure(cls, name: str) -> str:
        return quantity(name).name

    @field_validator("threshold", mode="wrap")
    @classmethod
    def _one_error_for_all_choices(cls, given: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(given)
        except ValidationError:
            raise ValueError(f"{given!r:.40} is not auto, baseline, adaptive or a finite number") from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.threshold, float):
            self._check_number(self.threshold)
        elif self.baseline_s < 1:
            raise ValueError(f"baseline_s is {self.baseline_s:g}: give at least 1, or a number as threshold")
        if self.blocks is not None and self.block_s is None:
            raise ValueError("blocks needs block_s, the length of one block")
        if self.sham_of is not None and self.sham_log is not None:
            raise ValueError("give sham_of or sham_log, not both")
        if self.sham_of == self.device:
            raise ValueError("sham_of is this device itself: name another person's loop")
        return self

    def _check_number(self, threshold: float) -> None:
        low, high = (0, math.inf) if self.band else quantity(self.measure).limits
        if not max(low, -1e12) < threshold < min(high, 1e12):
            raise ValueError(
                f"threshold is {threshold:g}, but {self.measure} lies between {low:g} and {high:g}"
            )
