"""CorrCA filters as a JSON document."""

from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.isc import CorrCA
from neurochorus.service.core.montage import are_distinct_electrodes
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat

_FORMAT = StoredFormat(
    "neurochorus-isc-filters",
    1,
    "file of ISC filters",
    "Use a file saved from the operator's page or from GET /api/filters/file.",
)


class _Document(Settings):
    channels: list[str] = Field(min_length=2, max_length=256)
    filters: list[list[float]] = Field(min_length=1, max_length=3)
    patterns: list[list[float]]
    isc: list[float]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not are_distinct_electrodes(self.channels):
            raise ValueError("channels must be distinct 10-05 electrode names")
        if not len(self.filters) == len(self.patterns) == len(self.isc):
            raise ValueError("filters, patterns and isc must each have one entry for each component")
        for row in self.filters + self.patterns:
            if len(row) != len(self.channels) or not 1e-9 < max(map(abs, row)) < 1e9:
                raise ValueError(
                    "each filter and pattern must have one number for each channel, not all zero"
                )
        return self


def filters_to_document(channels: tuple[str, ...], model: CorrCA) -> dict[str, Any]:
    return _FORMAT.document(
        channels=list(channels),
        filters=model.filters.T.tolist(),
        patterns=model.patterns.T.tolist(),
        isc=model.isc.tolist(),
    )


def filters_from_document(document: object) -> tuple[tuple[str, ...], CorrCA]:
    saved = _FORMAT.check(document, _Document)
    channels = tuple(electrode(label) or label for label in saved.channels)
    return channels, CorrCA(np.array(saved.filters).T, np.array(saved.patterns).T, np.array(saved.isc))


def read_filters(path: Path) -> tuple[tuple[str, ...], CorrCA]:
    return _FORMAT.read(path, filters_from_document)
