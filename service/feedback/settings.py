"""What defines a feedback loop."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from neurochorus.service.core.settings import Settings
from neurochorus.service.measures.registry import quantity

# Such names are safe in paths and topics, and cannot start a spreadsheet formula.
SAFE_NAME = r"^\w[\w.-]*$"
Name = Annotated[str, Field(max_length=200, pattern=SAFE_NAME)]


class LoopSettings(Settings):
    """One person's loop: the body of ``POST /api/feedback``, or a ``[[feedback]]`` table."""

    device: Name
    """The id of the person's headset."""
    measure: str = Field("alpha", max_length=64)
    """`isc`, `lzc`, a band, `workload`, `drowsiness`, a ratio of two bands such as `theta/beta`, a
    microstate's `coverage:A` or `duration:A`, a trained model's `state`, or a plug-in's quantity.
    """
    direction: Literal["up", "down"] = "up"
    """Whether more or less of it is rewarded."""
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
    log: bool = False
    """Write every decision to a file."""

    @property
    def sham(self) -> bool:
        return self.sham_of is not None or self.sham_log is not None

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
        low, high = quantity(self.measure).limits
        if not max(low, -1e12) < threshold < min(high, 1e12):
            raise ValueError(
                f"threshold is {threshold:g}, but {self.measure} lies between {low:g} and {high:g}"
            )
