"""Open text in whatever encoding it was saved, and read numbers however they are spelled."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from io import TextIOWrapper
from pathlib import Path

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
_FAILED = re.compile(r"[+-]?(inf|infinity|∞)|#[^\s!?]{2,8}[!?]", re.IGNORECASE)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_GROUPING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows)


def open_text(path: Path) -> TextIOWrapper:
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


def encoding_warnings(path: Path, texts: Iterable[str]) -> list[str]:
    """A code page cannot be told from its bytes, so say which was assumed if it touches ``texts``."""
    foreign = next((text for text in texts if not text.isascii()), None)
    if foreign is None:
        return []
    with open_text(path) as file:
        try:
            if file.errors == _FALLBACK:
                file.reconfigure(errors="strict")
                while file.read(1 << 20):
                    pass
        except UnicodeDecodeError:
            return [
                f"It is not UTF-8, so it is read as Windows-1252. If {foreign!r} is wrong, save it as UTF-8."
            ]
    return []


def trimmed(cell: str) -> str:
    """Less the spaces, invisible marks and quotation marks around it."""
    if not cell or (cell[0].isdigit() and cell[-1].isdigit() and cell.isascii()):
        return cell
    cell = cell.strip().strip("\ufeff\u200b\0\x1a").strip().strip('"').strip()
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell.replace("\u00a0", " "))


def narrowed(cell: str) -> str:
    """With full-width letters, digits and brackets as ordinary ones."""
    return cell if cell.isascii() else cell.translate(_FULL_WIDTH)


def is_blank(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return trimmed(cell).casefold() in _BLANK


def is_no_sample(cell: str) -> bool:
    """Among samples, infinity and a spreadsheet's error are missing values too."""
    text = trimmed(cell)
    return text.casefold() in _BLANK or _FAILED.fullmatch(text) is not None


def _bare(cell: str) -> str:
    text = narrowed(trimmed(cell)).removeprefix("=").strip("\"'").replace("\u2212", "-")
    return _GROUPING.sub("", text)


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """The number in a cell whose decimal mark is ``decimal``, or None if it holds none."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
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
