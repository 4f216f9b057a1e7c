"""The ``[isc]`` table."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from neurochorus.service.core.settings import Settings


class IscSettings(Settings):
    """Inter-subject correlation."""

    enabled: bool = True
    """Whether it is measured."""
    window_s: int = Field(5, ge=2, le=10)
    """Length of a window. One ends every second."""
    shrinkage: float = Field(0.1, ge=0, le=1)
    """Of the within-person covariance, towards the identity."""
    half_life_s: float = Field(300, ge=10)
    """How quickly the filters forget."""
    smoothing_s: float = Field(4, ge=0, le=120)
    """Time constant of each person's ISC."""
    deadline_s: float = Field(3, ge=0.1, le=8)
    """How long a window waits for a late headset. EmotivPRO sends chunks of up to 2 s."""
    max_uncertainty_ms: float = Field(8, gt=0)
    """A headset whose timing is less certain is left out: 8 ms between people costs a quarter of the ISC."""
    filters: Path | None = None
    """Saved filters, used frozen."""
    audience: Path | None = None
    """A recorded audience. Each person is then compared with it, and not with the room."""
    audience_marker: str | None = Field(None, pattern=r"\S", max_length=1000)
    """The label that starts the stimulus, if not the one that the audience was made with."""

    @model_validator(mode="after")
    def _audience_can_serve(self) -> Self:
        if self.audience and (self.filters or not self.enabled):
            raise ValueError("an audience brings its own filters and needs ISC: remove filters and enabled")
        return self
