"""CSV files in which no text can become a spreadsheet formula."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np
import orjson

# A spreadsheet set to another separator starts a new cell after each of these, whatever the quoting.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"']*[=+@-])")
_NEEDS_QUOTES = re.compile('[,"\r\n]')


def as_text(text: str) -> str:
    """The text with an apostrophe before whatever a spreadsheet would evaluate."""
    return text if text.replace("-", "").isalnum() and text[0] != "-" else _FORMULA.sub(r"\1'", text)


def as_cell(value: object) -> str:
    """Quoted here, since ``csv.writer`` in some versions leaves a carriage return bare."""
    if isinstance(value, str):
        text = as_text(value)
        return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
    return "" if value is None or value != value else str(value)


class CsvWriter:
    """Rows of numbers and text. None and NaN become empty cells."""

    def __init__(self, path: Path, header: Sequence[str]) -> None:
        self._file = path.open("w", newline="", encoding="utf-8", errors="replace")
        self.add(header)

    def add(self, row: Iterable[object]) -> None:
        self._file.write(",".join(map(as_cell, row)) + "\n")

    def add_numbers(self, starts: Sequence[str], rows: Sequence[Sequence[float | None]]) -> None:
        """Much quicker. Each row of numbers follows its start: cells from ``as_cell``, and commas."""
        numbers = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY).decode()[2:-2].replace("null", "")
        self._file.write("".join([f"{a}{b}\n" for a, b in zip(starts, numbers.split("],["), strict=False)]))

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with CsvWriter(path, header) as sheet:
        for row in rows:
            sheet.add(row)


def read_csv(path: Path, text_columns: Sequence[str]) -> dict[str, np.ndarray]:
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
    return re.sub(r"(^|[;\t\r\n])'(?=[\s\"']*[=+@-])", r"\1", cell)
