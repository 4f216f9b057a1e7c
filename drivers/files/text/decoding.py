"""Open text in whatever encoding it was saved, and read numbers however they are spelled."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from neurochorus.dsp.errors import InputError

MAX_LINE = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FALLBACK = "neurochorus-windows-1252"
_BLANK = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "?", "\u2013", "\u2014"}
_INFINITE = {"inf", "-inf", "+inf", "infinity", "-infinity", "∞", "-∞"}
_GROUPING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows)


def open_text(path: Path) -> TextIO:
    """UTF-8, -16 or -32; bytes that are not UTF-8 are read as Windows-1252. Every line ends in ``\\n``."""
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("It is a spreadsheet or an archive, not text. Save the sheet as CSV.")
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if encoding is None and abs(even - odd) > len(head) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    return path.open(encoding=encoding or "utf-8-sig", errors="replace" if encoding else _FALLBACK)


def trimmed(cell: str) -> str:
    """Less the spaces, invisible marks and quotation marks around it."""
    return cell.strip().strip("\ufeff\u200b\0\x1a").strip().strip('"').strip()


def is_blank(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    text = trimmed(cell).casefold()
    return text in _BLANK or text in _INFINITE


def _bare(cell: str) -> str:
    text = trimmed(cell).removeprefix("=").strip("\"'").replace("\u2212", "-")
    return _GROUPING.sub("", text)


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """The number in a cell whose decimal mark is ``decimal``, or None if it holds none."""
    whole, mark, fraction = _bare(cell).partition(decimal)
    if _GROUPED[_OTHER[decimal]].fullmatch(whole):
        whole = whole.replace(_OTHER[decimal], "")
    elif not mark:
        whole = whole.replace(_OTHER[decimal], ".")  # it cannot be grouping, so it is the other decimal mark
    text = f"{whole}.{fraction}" if mark else whole
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells show; None if none does, as ``1,234`` and ``12`` do not."""
    votes = {".": 0, ",": 0}
    for text in map(_bare, cells):
        mark = max(".,", key=text.rfind)
        if mark in text and not _GROUPED[mark].fullmatch(text) and parse_number(text, mark) is not None:
            votes[mark] += 1
    return max(".,", key=votes.__getitem__) if any(votes.values()) else None
