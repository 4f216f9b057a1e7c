"""The base of everything a user writes: configuration sections and API requests."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Frozen settings in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
