"""CSV files in which no text can become a spreadsheet formula."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np

# A spreadsheet set to another separator starts a new cell after each of these, whatever the quoting.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+@-])")


@lru_cache(maxsize=1024)
def as_text(text: str) -> str:
    """The text with an apostrophe before whatever a spreadsheet would evaluate."""
    return text if text.isalnum() else _FORMULA.sub(r"\1'", text)


def _guarded(cell: object) -> object:
    if isinstance(cell, str):
        return as_text(cell)
    return None if isinstance(cell, float) and math.isnan(cell) else cell


class Sheet:
    """Rows of numbers and text. None and NaN become empty cells."""

    def __init__(self, path: Path, header: Sequence[str]) -> None:
        self._file = path.open("w", newline="", encoding="utf-8", errors="replace")
        self._writer = csv.writer(self._file, lineterminator="\n")
        self.add(header)

    def add(self, row: Iterable[object]) -> None:
        self._writer.writerow(map(_guarded, row))

    def add_guarded(self, rows: Iterable[Iterable[object]]) -> None:
        """Quicker, for rows that hold no NaN, and whose text has been through ``as_text``."""
        self._writer.writerows(rows)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with Sheet(path, header) as sheet:
        for row in rows:
            sheet.add(row)


def read_sheet(path: Path, text_columns: Sequence[str]) -> dict[str, np.ndarray]:
    """A sheet by column: text without the guarding apostrophes, and numbers with NaN for empty cells."""
    with path.open(newline="", encoding="utf-8") as file:
        rows = csv.reader(file)
        header = next(rows)
        pieces: list[list[np.ndarray]] = [[] for _ in header]
        while True:
            batch = [row for _, row in zip(range(20_000), rows, strict=False)]
            for at, (name, column) in enumerate(zip(header, pieces, strict=True)):
                if name in text_columns:
                    plain = {cell: _plain(cell) for cell in {row[at] for row in batch}}
                    column.append(np.array([plain[row[at]] for row in batch], object))
                else:
                    column.append(np.array([row[at] or "nan" for row in batch], float))
            if not batch:
                return {name: np.concatenate(column) for name, column in zip(header, pieces, strict=True)}


def _plain(cell: str) -> str:
    return re.sub(r"(^|[;\t\r\n])'(?=[\s\"]*[=+@-])", r"\1", cell)
