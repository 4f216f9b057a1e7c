"""CorrCA filters as a JSON document."""

from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc import CorrCA, SharedSource
from neurochorus.dsp.isc.spectra import WIDTHS
from neurochorus.service.core.montage import are_distinct_electrodes
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat

_FORMAT = StoredFormat(
    "neurochorus-isc-filters",
    2,
    "file of ISC filters",
    "Use a file saved from the operator's page or from GET /api/filters/file.",
    megabytes=10,
)


class _Document(Settings):
    """Version 1 is the classic method's. Version 2 is the personal method's, and has the last two fields."""

    version: int
    channels: list[str] = Field(min_length=2, max_length=256)
    filters: list[list[float]] = Field(min_length=1, max_length=3)
    patterns: list[list[float]]
    isc: list[float]
    coherence: list[float] = Field(default_factory=list)
    covariances: list[list[list[float]]] = Field(default_factory=list)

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
    document = _FORMAT.document(
        channels=list(channels),
        filters=model.filters.T.tolist(),
        patterns=model.patterns.T.tolist(),
        isc=model.isc.tolist(),
    )
    if not isinstance(model, SharedSource):
        return document | {"version": 1}
    return document | {"coherence": model.coherence.tolist(), "covariances": model.covariances.tolist()}


def filters_from_document(document: object) -> tuple[tuple[str, ...], CorrCA]:
    saved = _FORMAT.check(document, _Document)
    channels = tuple(electrode(label) or label for label in saved.channels)
    model = CorrCA(np.array(saved.filters).T, np.array(saved.patterns).T, np.array(saved.isc))
    try:
        return channels, model if saved.version == 1 else with_bands(
            model, saved.coherence, saved.covariances
        )
    except ValueError:
        raise InputError(f"Its coherence or covariances are missing or damaged. {_FORMAT.remedy}") from None


def with_bands(model: CorrCA, coherence: ArrayLike, covariances: ArrayLike) -> SharedSource:
    """The stored parts of the personal method. Raises ValueError if they do not fit together."""
    weights, noise, n = np.array(coherence, float), np.array(covariances, float), len(model.patterns)
    if weights.shape != WIDTHS.shape or noise.shape != (len(WIDTHS), n, n) or len(model.isc) > n:
        raise ValueError("shapes")
    if not all(((each > 1e-9) & (each < 1e9)).all() for each in (weights, np.linalg.eigvalsh(noise))):
        raise ValueError("sizes")
    if not np.allclose(noise, noise.swapaxes(1, 2), rtol=1e-3, atol=1e-3):
        raise ValueError("symmetry")
    return SharedSource(model.filters, model.patterns, model.isc, weights, noise)


def read_filters(path: Path) -> tuple[tuple[str, ...], CorrCA]:
    return _FORMAT.read(path, filters_from_document)
