"""A profile as it is written, in ``senders.toml`` or in a user's configuration."""

import fnmatch
import tomllib
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from neurochorus.drivers.events import StreamInfo
from neurochorus.drivers.profiles.units import is_counts, microvolts_per


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


def _listed_lists(value: Any) -> Any:
    return (value,) if isinstance(value, list | tuple) and value and isinstance(value[0], str) else value


Texts = Annotated[tuple[str, ...], BeforeValidator(_listed)]


def plain(text: str) -> str:
    """Text as it is compared: letter case and stray spaces do not count, and ``_`` is a space."""
    return " ".join(text.casefold().replace("_", " ").split())


def matches(text: str, patterns: Iterable[str]) -> bool:
    return any(fnmatch.fnmatchcase(plain(text), plain(pattern)) for pattern in patterns)


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Match(_Frozen):
    """Conditions that must all hold. Text is a pattern with ``*`` and ``?``, or a list of such."""

    name: Texts = ()
    type: Texts = ()
    source_id: Texts = ()
    hostname: Texts = ()
    manufacturer: Texts = ()
    n_columns: Annotated[tuple[int, ...], BeforeValidator(_listed)] = ()
    labels: Texts = ()  # each must be met by some column
    labels_in_order: Texts = ()

    @model_validator(mode="after")
    def _has_a_condition(self) -> Self:
        if not any(value for _, value in self):
            raise ValueError('give at least one condition, such as name = "MyBand*"')
        return self

    def holds(self, info: StreamInfo) -> bool:
        for key in ("name", "type", "source_id", "hostname", "manufacturer"):
            if getattr(self, key) and not matches(getattr(info, key), getattr(self, key)):
                return False
        if self.n_columns and len(info.columns) not in self.n_columns:
            return False
        if not (self.labels or self.labels_in_order):
            return True
        labels = [plain(column.label) for column in info.columns]
        remaining = iter(labels)
        return all(fnmatch.filter(labels, plain(pattern)) for pattern in self.labels) and all(
            any(fnmatch.fnmatchcase(label, pattern) for label in remaining)
            for pattern in map(plain, self.labels_in_order)
        )


class Profile(_Frozen):
    """How to read one kind of sender. docs/reference/profiles.md explains each key."""

    name: str = Field(min_length=1)
    match: Annotated[tuple[Match, ...], BeforeValidator(_listed)] = ()
    not_eeg: str | None = Field(None, min_length=1)

    columns: Annotated[tuple[tuple[str, ...], ...], BeforeValidator(_listed_lists)] = ()
    rename: dict[str, str] = {}
    ignore: Texts = ()

    unit: str | None = None
    microvolts_per_count: float | None = Field(None, gt=0)
    rails: tuple[float, float] | None = None

    rates: tuple[Annotated[float, Field(gt=0)], ...] = ()
    counter: Texts = ()
    counter_modulus: Annotated[int, Field(ge=2)] | Literal["rate"] | None = None
    interpolated: Texts = ()
    valid: Texts = ()
    delay_s: float = Field(0.0, ge=-10, le=10)
    uncertainty_s: float = Field(0.0, ge=0, le=10)

    source_id_is: Literal["unique", "constant", "changing"] = "unique"
    id_from: Literal["name", "hostname"] = "name"
    note: str = ""

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None and not (microvolts_per(unit) or is_counts(unit)):
            raise ValueError(f"{unit!r} is not a unit of EEG; use V, mV, uV, nV or counts")
        return unit

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.counter) != (self.counter_modulus is not None):
            raise ValueError("counter and counter_modulus go together; give both or neither")
        if self.unit and is_counts(self.unit) and self.microvolts_per_count is None:
            raise ValueError('unit = "counts" needs microvolts_per_count')
        if self.rails and self.rails[0] >= self.rails[1]:
            raise ValueError(f"rails are {list(self.rails)}; give [lowest, highest] in microvolts")
        if len({len(names) for names in self.columns}) < len(self.columns):
            raise ValueError("two lists in columns have the same length, so a stream could fit either")
        return self

    def fits(self, info: StreamInfo) -> bool:
        return any(match.holds(info) for match in self.match)


@cache
def built_in_profiles() -> tuple[Profile, ...]:
    """The profiles that ship with neurochorus, in the order in which they are tried."""
    text = files("neurochorus.drivers.profiles").joinpath("senders.toml").read_text(encoding="utf-8")
    return tuple(Profile.model_validate(entry) for entry in tomllib.loads(text)["profile"])
