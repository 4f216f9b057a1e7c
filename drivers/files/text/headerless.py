"""The columns of exports that have no header row, from their title, a file beside them or their shape."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurochorus.drivers.events import Column
from neurochorus.drivers.files.text.decoding import MAX_LINE, decimal_mark, open_text, parse_number
from neurochorus.dsp.errors import InputError

_OPENBCI = re.compile(r"openbci|obci sd", re.IGNORECASE)
_OPENBCI_CHANNELS = re.compile(r"number of channels\s*=\s*(\d{1,2})\b", re.IGNORECASE)
_COUNTER, _TIME, _MARKER, _OTHER = map(Column, ("Sample Index", "Timestamp", "Marker", "Other"))
_MUSE = ("TP9", "AF7", "AF8", "TP10")
_UNICORN = (*["Other"] * 6, "Battery Level", "Counter", "Validation Indicator")
# From BoardShim.get_board_descr: by a board's number of columns, how many after the first are EEG.
_BRAINFLOW = {7: 4, 8: 4, 11: 8, 12: 8, 13: 8, 14: 8, 15: 4, 19: 8, 22: 16, 24: 8, 25: 4, 27: 23, 32: 16}
_BRAINFLOW |= {34: 24, 35: 32, 36: 32, 38: 32, 62: 32, 70: 64, 94: 64, 131: 128}
_BRAINFLOW_RATES = (125, 200, 250, 256, 500, 512, 1000, 1024, 1600, 2000, 2048, 4000, 4096)
_ENOBIO_EXTRAS = (2, 3, 5, 6)  # marker and stamp, after three axes of motion, an external input or both


class Known(NamedTuple):
    columns: tuple[Column, ...]
    profile: str = ""
    rates: tuple[float, ...] = ()  # that the headset can have
    guessed: str = ""  # whose format it is, if only its shape says so
    facts: str = ""  # a file beside it, to be read like a title


def known_export(path: Path, title: str, rows: list[list[str]]) -> Known | None:
    if (values := _numbers(rows)).shape[1] < 2 or len(values) < 2:
        return None
    if _OPENBCI.search(title):
        return _openbci(title, values, stamp_column(rows) is not None)
    return _enobio(path, values) or _neurosity(values) or _brainflow(values)


def stamp_column(rows: list[list[str]]) -> int | None:
    """The last column of Unix times or times of day."""
    values = _numbers(rows)
    found = [
        at
        for at, column in enumerate(values.T)
        if _is_unix(column, 1)
        or _is_unix(column, 1e-3)
        or re.search(r"\d:\d\d:\d", "".join(rows[0][at : at + 1]))
    ]
    return found[-1] if found and len(rows) > 1 else None


def _numbers(rows: list[list[str]]) -> np.ndarray:
    """(rows, columns), with NaN for anything else, and without empty columns at the end."""
    width = max(at + 1 for row in rows for at, cell in enumerate(row) if cell)
    padded = (row[:width] + [""] * (width - len(row)) for row in rows)
    mark = decimal_mark(rows[-1]) or "."
    return np.array([[parse_number(cell, mark) for cell in row] for row in padded], float).clip(-1e30, 1e30)


def _is_unix(column: np.ndarray, unit: float) -> bool:
    seconds = column * unit
    rising = np.count_nonzero((np.diff(seconds) >= 0) & (np.diff(seconds) < 1))
    return bool(np.mean((seconds > 9e8) & (seconds < 4e9)) > 0.9 and rising > 0.6 * len(seconds))


def _counts(column: np.ndarray) -> bool:
    return bool(np.mean(np.diff(column) == 1) > 0.8)


def _numbered(n: int, unit: str = "uV") -> list[Column]:
    return [Column(f"EEG {number}", unit) for number in range(1, n + 1)]


def _filled(first: list[Column], last: list[Column], values: np.ndarray) -> tuple[Column, ...]:
    return (*first, *[_OTHER] * (values.shape[1] - len(first) - len(last)), *last)


def _openbci(title: str, values: np.ndarray, stamped: bool) -> Known | None:
    """Its GUI before version 5: a counter, the EEG, perhaps some other inputs, and perhaps stamps."""
    room = np.isfinite(values[:, 1 : values.shape[1] - stamped]).any(axis=0).sum()
    declared = _OPENBCI_CHANNELS.search(title)
    n = int(declared[1]) if declared else next((n for n in (16, 8, 4) if n <= room), 0)
    if not 0 < n <= room:
        return None
    profile = "openbci-cyton-export" if n == 8 and _counts(values[:, 0]) else "openbci-export"
    return Known(_filled([_COUNTER, *_numbered(n)], [_TIME] * stamped, values), profile)


def _neurosity(values: np.ndarray) -> Known | None:
    if values.shape[1] != 11 or not (_is_unix(values[:, -1], 1e-3) and _counts(values[:, 0])):
        return None
    return Known((_COUNTER, *_numbered(8), _MARKER, _TIME), rates=(250, 256), guessed="Neurosity")


def _brainflow(values: np.ndarray) -> Known | None:
    """Its rows end in a stamp and a marker, or in the stamp alone if an early version wrote them."""
    last = [_TIME] if _is_unix(values[:, -1], 1) else [_TIME, _MARKER]
    stamps, width = values[:, -len(last)], values.shape[1] + 2 - len(last)
    if width not in _BRAINFLOW or not _is_unix(stamps, 1):
        return None
    if width == 19 and _counts(values[:, 15]):
        return Known((*_numbered(8), *map(Column, _UNICORN), *last), "unicorn-export", guessed="BrainFlow")
    n, packets = _BRAINFLOW[width], values[:, 0]
    # Boards of one width: a Muse numbers whole packets, a BrainBit has four idle columns, and two are slow.
    muse = width in (7, 8, 11) and 0.8 < np.mean(np.diff(packets) == 0) < 1
    if muse or (width == 12 and not np.diff(values[:, 5:9], axis=0).any()):
        n = 4
    elif width in (22, 25) and stamps[-1] - stamps[0] > len(stamps) / 350:
        n = 8
    if width == 19 or (packets % 1 > 0).any() or any(map(_counts, values[:, 1 : n + 1].T)):
        return None
    eeg = [Column(name, "uV") for name in _MUSE] if muse else _numbered(n)
    profile = "openbci-cyton-export" if width == 24 and _counts(packets) else ""
    return Known(_filled([_COUNTER, *eeg], last, values), profile, _BRAINFLOW_RATES, "BrainFlow")


def _enobio(path: Path, values: np.ndarray) -> Known | None:
    """Neuroelectrics writes whole nanovolts, and describes them in an ``.info`` file."""
    if not _is_unix(values[:, -1], 1e-3):
        return None
    info, width = _text_beside(path, ".info"), values.shape[1]
    names = [name.strip() for name in re.findall(r"^\s*Channel \d+:(.*)", info, re.MULTILINE)]
    unit = found[1] if (found := re.search(r"EEG units: *(\w+)", info)) else "nV"
    if names and width - len(names) not in _ENOBIO_EXTRAS:
        raise InputError(
            f"It has {width} columns, which does not fit the {len(names)} channels of its .info file. "
            "Put its own .info file beside it, or move that one away."
        )
    if names:
        return Known(_filled([Column(name, unit) for name in names], [_MARKER, _TIME], values), facts=info)
    n = next((n for n in (8, 20, 32) if width - n in _ENOBIO_EXTRAS), 0)
    large = n and not (values % 1 > 0).any() and np.median(np.abs(np.diff(values[:, :n], axis=0))) > 500
    if not n or not (path.suffix.lower() == ".easy" or (large and not _counts(values[:, 0]))):
        return None
    return Known(_filled(_numbered(n, unit), [_MARKER, _TIME], values), guessed="Enobio", facts=info)


def _text_beside(path: Path, suffix: str) -> str:
    for beside in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if beside.is_file():
            with open_text(beside) as file:
                return file.read(MAX_LINE)
    return ""
