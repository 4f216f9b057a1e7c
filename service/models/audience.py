"""An audience as a file: a NumPy archive of plain arrays and one JSON text. Nothing in it is ever run."""

import hashlib
import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
from pydantic import Field, model_validator

from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc import CorrCA, SharedSource
from neurochorus.dsp.isc.audience import Audience
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.montage import Montage, are_distinct_electrodes
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.models.isc_filters import with_bands

AUDIENCE_FORMAT = StoredFormat(
    "neurochorus-audience", 2, "recorded audience", "Make one with `neurochorus audience`."
)
LONGEST_S = 4 * 3600
_BANDS = ("coherence", "covariances")
_LARGEST = 32 * GRID_RATE * LONGEST_S  # bytes, unpacked


class AudienceFacts(Settings):
    version: int
    """1 for the classic method, and 2 for the personal one."""
    channels: tuple[str, ...] = Field(min_length=2, max_length=512)
    people: int = Field(ge=2, le=65535)
    marker: str | None = Field(min_length=1, max_length=1000)
    """The one at which the stimulus began; None if it began with the files."""
    first_s: float = Field(ge=-1, le=LONGEST_S)
    """When the first sample was taken, from the start of the stimulus."""
    isc: float
    """Among the members, cross-validated."""
    p: float = Field(ge=0, le=1)
    sources: tuple[str, ...] = ()
    """A digest of each recording."""

    @model_validator(mode="after")
    def _has_electrodes(self) -> Self:
        if not are_distinct_electrodes(self.channels) or any(electrode(x) != x for x in self.channels):
            raise ValueError("channels must be distinct 10-05 electrode names")
        return self


@dataclass(frozen=True)
class SavedAudience:
    facts: AudienceFacts
    signal: Audience

    @property
    def duration_s(self) -> float:
        return self.facts.first_s + len(self.signal.present) / GRID_RATE

    def excerpt(self, position_s: float, n: int) -> Audience:
        """``n`` samples from ``position_s`` into the stimulus."""
        return self.signal.excerpt((position_s - self.facts.first_s) * GRID_RATE, n)

    def why_unfit(self, montage: Montage) -> str:
        """Why a headset with these channels cannot be compared with the audience; empty if it can."""
        lacking = montage.lacking(self.facts.channels)
        return f"it lacks channels that the recorded audience wore: {', '.join(lacking)}" if lacking else ""


def digest(path: Path) -> str | None:
    """Recognises a recording's file even if it is renamed. None if there is no such file."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def write_audience(file: BinaryIO, saved: SavedAudience) -> None:
    signal, model = saved.signal, saved.signal.model
    bands: dict[str, Any] = {name: getattr(model, name) for name in _BANDS if isinstance(model, SharedSource)}
    np.savez(
        file,
        about=np.frombuffer(
            json.dumps(AUDIENCE_FORMAT.document(**saved.facts.model_dump())).encode(), np.uint8
        ),
        filters=model.filters,
        patterns=model.patterns,
        isc=model.isc,
        total=signal.total,
        squares=signal.squares,
        present=signal.present,
        **bands,
    )


def read_audience(path: Path) -> SavedAudience:
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST:
                raise InputError(f"It is larger than an audience of {LONGEST_S // 3600} hours.")
            facts = AUDIENCE_FORMAT.check(json.loads(_array(archive, "about").tobytes()), AudienceFacts)
            model = CorrCA(*(_array(archive, name) for name in ("filters", "patterns", "isc")))
            if facts.version > 1:
                model = with_bands(model, *(_array(archive, name) for name in _BANDS))
            signal = Audience(model, *(_array(archive, name) for name in ("total", "squares", "present")))
        _check_shapes(signal, facts)
    except OSError as error:
        raise InputError(f"Cannot read the audience {path}: {error.strerror}. Check its path.") from None
    except InputError as error:
        raise InputError(f"Cannot use {path}. {error}") from None
    except (ValueError, KeyError, EOFError, RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} is not a recorded audience, or it is damaged. {AUDIENCE_FORMAT.remedy}"
        ) from None
    return SavedAudience(facts, signal)


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
    if array.dtype.kind not in "fu" or not (np.abs(array) < 1e9).all():
        raise ValueError(name)
    return array


def _check_shapes(signal: Audience, facts: AudienceFacts) -> None:
    model = signal.model
    (n_components,), (n,) = model.isc.shape, signal.present.shape
    if not (
        1 <= n_components <= 3
        and n >= GRID_RATE
        and model.filters.shape == model.patterns.shape == (len(facts.channels), n_components)
        and signal.total.shape == signal.squares.shape == (n_components, n)
        and model.filters.any(axis=0).all()
        and model.patterns.any(axis=0).all()
        and min(signal.squares.min(), signal.present.min()) >= 0
    ):
        raise ValueError("shapes")
