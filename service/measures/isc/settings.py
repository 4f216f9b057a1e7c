"""The ``[isc]`` table."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from neurochorus.dsp.isc import CorrCA, SharedSource
from neurochorus.service.core.settings import Settings

IscMethod = Literal["personal", "classic"]

PRECISE_MS = 8.0  # so much between people costs the classic method a quarter of its ISC
_USELESS_MS = 250.0  # leaves nothing above 1 Hz


def method_of(model: CorrCA) -> IscMethod:
    """Saved filters and audiences bring their method with them."""
    return "personal" if isinstance(model, SharedSource) else "classic"


class IscSettings(Settings):
    """Inter-subject correlation."""

    enabled: bool = True
    """Whether it is measured."""
    method: IscMethod = "personal"
    """`personal` gives each person a filter, and weighs frequencies. `classic` is the papers' one filter."""
    window_s: int = Field(5, ge=2, le=10)
    """Length of a window. One ends every second."""
    shrinkage: float = Field(0.1, ge=0, le=1)
    """For the classic method: of the within-person covariance, towards the identity."""
    half_life_s: float = Field(300, ge=10)
    """How quickly the filters forget."""
    smoothing_s: float = Field(4, ge=0, le=120)
    """Time constant of each person's ISC."""
    deadline_s: float = Field(3, ge=0.1, le=8)
    """How long a window waits for a late headset. EmotivPRO sends chunks of up to 2 s."""
    max_uncertainty_ms: float | None = Field(None, gt=0)
    """A headset whose timing is less certain is left out. By default 250, or 8 with the classic method."""
    filters: Path | None = None
    """Saved filters, used frozen."""
    audience: Path | None = None
    """A recorded audience. Each person is then compared with it, and not with the room."""
    audience_marker: str | None = Field(None, pattern=r"\S", max_length=1000)
    """The label that starts the stimulus, if not the one that the audience was made with."""

    def timing_limit_ms(self, method: IscMethod | None = None) -> float:
        return self.max_uncertainty_ms or (
            PRECISE_MS if (method or self.method) == "classic" else _USELESS_MS
        )

    @model_validator(mode="after")
    def _audience_can_serve(self) -> Self:
        if self.audience and (self.filters or not self.enabled):
            raise ValueError("an audience brings its own filters and needs ISC: remove filters and enabled")
        return self
