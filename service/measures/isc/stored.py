"""CorrCA filters as a JSON document."""

import json
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc import CorrCA
from neurochorus.service.section import Section

_FORMAT = "neurochorus-isc-filters"
_VERSION = 1
_LARGEST_FILE = 1 << 20
_REMEDY = "Use a file saved from the operator's page or from GET /api/filters/file."


class _Document(Section):
    format: Literal["neurochorus-isc-filters"]
    version: Literal[1]
    channels: list[str] = Field(min_length=2, max_length=256)
    filters: list[list[float]] = Field(min_length=1, max_length=3)
    patterns: list[list[float]]
    isc: list[float]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if len({electrode(label) for label in self.channels} - {None}) != len(self.channels):
            raise ValueError("channels must be distinct 10-05 electrode names")
        if not len(self.filters) == len(self.patterns) == len(self.isc):
            raise ValueError("filters, patterns and isc must each have one entry for each component")
        for row in self.filters + self.patterns:
            if len(row) != len(self.channels) or not 1e-9 < max(map(abs, row)) < 1e9:
                raise ValueError(
                    "each filter and pattern must have one number for each channel, not all zero"
                )
        return self


def to_document(channels: tuple[str, ...], model: CorrCA) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "version": _VERSION,
        "channels": list(channels),
        "filters": model.filters.T.tolist(),
        "patterns": model.patterns.T.tolist(),
        "isc": model.isc.tolist(),
    }


def from_document(document: object) -> tuple[tuple[str, ...], CorrCA]:
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise InputError(f"format: these are not ISC filters. {_REMEDY}")
    if isinstance(version := document.get("version"), int) and version > _VERSION:
        raise InputError(
            f"version: these filters have format version {version}. Upgrade neurochorus to read them."
        )
    try:
        saved = _Document.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{'.'.join(map(str, first['loc'])) or 'filters'}: {first['msg']}. {_REMEDY}"
        ) from None
    channels = tuple(electrode(label) or label for label in saved.channels)
    return channels, CorrCA(np.array(saved.filters).T, np.array(saved.patterns).T, np.array(saved.isc))


def read_filters(path: Path) -> tuple[tuple[str, ...], CorrCA]:
    try:
        with path.open("rb") as file:
            return from_document(json.loads(file.read(_LARGEST_FILE)))
    except OSError as error:
        raise InputError(
            f"Cannot read the ISC filters {path}: {error.strerror}. Check isc.filters."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not a JSON file of up to 1 MB. {_REMEDY}") from None
