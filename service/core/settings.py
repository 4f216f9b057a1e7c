"""The base of everything a user writes: configuration tables, API requests and stored documents."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Frozen values in which an unknown key is an error. A field's docstring goes into the reference."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)
