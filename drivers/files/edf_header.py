"""The header of an EDF or BDF file, checked."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from neurochorus.dsp.errors import InputError

_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_MAX_RECORD_BYTES = 1 << 26
_DAMAGED = "The file is damaged, or is not EDF; export it again."


@dataclass(frozen=True)
class Signal:
    label: str
    unit: str
    gain: float  # physical = digital * gain + shift; NaN if the header's range is empty
    shift: float
    start: int  # where its samples lie in a record
    length: int

    @property
    def is_annotations(self) -> bool:
        return self.label.upper() in ("EDF ANNOTATIONS", "BDF ANNOTATIONS")


@dataclass(frozen=True)
class Header:
    signals: tuple[Signal, ...]
    width: int  # bytes a sample: 2 in EDF, 3 in BDF
    size: int
    record_bytes: int
    record_s: float
    n_records: int  # as declared; -1 in a file that was never closed
    discontinuous: bool
    started: float | None


def _text(field: bytes) -> str:
    try:
        return field.decode("utf-8").strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _number(field: bytes, what: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(_text(field).replace(",", "."))):
            return value
    raise InputError(f"Its header gives {_text(field)!r} as {what}, which is not a number. {_DAMAGED}")


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        fixed = file.read(256)
        if len(fixed) < 256:
            raise InputError(f"It has {len(fixed)} bytes, too few for an EDF header. {_DAMAGED}")
        n_signals = int(_number(fixed[252:256], "the number of signals"))
        if not 0 < n_signals < 10_000:
            raise InputError(f"Its header declares {n_signals} signals. {_DAMAGED}")
        described = file.read(256 * n_signals)
    if len(described) < 256 * n_signals:
        raise InputError(f"It ends inside its header. {_DAMAGED}")
    signals = _signals(described, n_signals)
    width = 3 if fixed[0] == 0xFF else 2
    record_bytes = width * sum(signal.length for signal in signals)
    if not 0 < record_bytes <= _MAX_RECORD_BYTES:
        raise InputError(f"Its records have {record_bytes} bytes; the limit is 64 MB. {_DAMAGED}")
    size = int(_number(fixed[184:192], "its own size"))
    if size != 256 * (n_signals + 1):
        raise InputError(f"Its header has {n_signals} signals but declares {size} bytes. {_DAMAGED}")
    return Header(
        signals=signals,
        width=width,
        size=size,
        record_bytes=record_bytes,
        record_s=_number(fixed[244:252], "the length of a record"),
        n_records=int(_number(fixed[236:244], "the number of records")),
        discontinuous=fixed[195:197] == b"+D",
        started=_started(fixed),
    )


def _signals(described: bytes, n_signals: int) -> tuple[Signal, ...]:
    fields, at = [], 0
    for width in _SIGNAL_FIELDS:
        fields.append([described[at + i * width : at + (i + 1) * width] for i in range(n_signals)])
        at += width * n_signals
    signals, start = [], 0
    for raw_label, _, unit, *ranges, _, samples, _ in zip(*fields, strict=True):
        label = _text(raw_label)
        low, high, digital_low, digital_high = (_number(end, f"the range of {label!r}") for end in ranges)
        length = int(_number(samples, f"the sample count of {label!r}"))
        if length < 0:
            raise InputError(f"Its header gives {label!r} {length} samples a record. {_DAMAGED}")
        gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0.0
        gain = gain if 0 < abs(gain) < 1e30 and abs(low) + abs(digital_low) < 1e30 else math.nan
        signals.append(Signal(label, _text(unit), gain, low - digital_low * gain, start, length))
        start += length
    return tuple(signals)


def _started(fixed: bytes) -> float | None:
    """EDF has no time zone, so its start is taken as local time. EmotivPRO adds a full date."""
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(_text(fixed[192:236])).timestamp()
    parts = re.findall(r"\d\d", _text(fixed[168:184]))
    if len(parts) != 6 or fixed[88:99] == b"Startdate X":
        return None
    day, month, year, hour, minute, second = map(int, parts)
    with suppress(ValueError, OverflowError, OSError):
        return datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second).timestamp()
    return None
