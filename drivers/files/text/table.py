"""Small tables that people type, such as a study's list of files."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from neurochorus.drivers.files.text import workbook
from neurochorus.drivers.files.text.decoding import (
    decimal_mark,
    encoding_warnings,
    is_blank,
    narrowed,
    open_text,
    parse_number,
    trimmed,
)
from neurochorus.dsp.errors import InputError

MAX_CHARACTERS = 20_000_000
_DELIMITERS = "\t;,|"
_MAX_TITLE_LINES = 200
_Place = TypeVar("_Place")


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]  # by the column's key; trimmed, and "" where empty

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")


@dataclass(frozen=True)
class Table:
    path: Path
    columns: tuple[str, ...]  # keys: lower case, with "_" between words
    rows: tuple[Row, ...]
    delimiter: str
    warnings: tuple[str, ...]

    def numbers(self, column: str) -> list[float | None]:
        """One number for each row; None where the cell is empty or the table has no such column."""
        decimal = decimal_mark(row[column] for row in self.rows)
        decimal = decimal or decimal_mark(cell for row in self.rows for cell in row.cells.values())
        return [self._number(row, column, decimal) for row in self.rows]

    def _number(self, row: Row, column: str, decimal: str | None) -> float | None:
        cell = row[column]
        if is_blank(cell):
            return None
        where = f"{self.path}, line {row.line}: {column} is {cell[:40]!r}"
        if decimal is None and ("," in cell or self.delimiter == ";"):
            readings = {parse_number(cell, mark) for mark in ".,"} - {None}
            if len(readings) > 1:
                raise InputError(
                    f"{where}, which could be {' or '.join(sorted(f'{x:g}' for x in readings))}. "
                    "Write it without a thousands separator, or with another number of decimals."
                )
        number = parse_number(cell, decimal or ".")
        if number is None or not math.isfinite(number):
            raise InputError(f"{where}, which is not a number. Write it like 12.5, without a unit.")
        return number


def column_key(name: str) -> str:
    """``" Start Time (s) "`` gives ``"start_time"``. A unit other than seconds stays part of the key."""
    bare = re.sub(r"[(\[](s|secs?|seconds)[)\]]$", "", narrowed(trimmed(name)).casefold())
    return "_".join(re.findall(r"[^\W_]+", bare))


def read_table(path: str | os.PathLike[str], required: Sequence[str]) -> Table:
    """Read a text table or workbook whose header has the ``required`` column keys, and perhaps others.

    The encoding, the delimiter, title lines, empty rows, letter case and stray spaces do not matter.
    """
    path = Path(path)
    try:
        if path.suffix.lower() in workbook.SUFFIXES:
            return _from_workbook(path, required)
        with open_text(path) as file:
            text = file.read(MAX_CHARACTERS + 1)
        if len(text) > MAX_CHARACTERS:
            raise InputError("It is larger than 20 MB. Check that it is the table you mean.")
        return _from_text(path, text, required)
    except OSError as error:
        raise InputError(f"{path}: It cannot be read ({error.strerror}). Check the path.") from error
    except csv.Error as error:
        raise InputError(f"{path}: It is not a table ({error}). Look for a stray quotation mark.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _from_text(path: Path, text: str, required: Sequence[str]) -> Table:
    lines = text.split("\n")
    candidates = (
        ((at, mark), next(csv.reader([line[:10_000]], delimiter=mark, skipinitialspace=True), []))
        for at, line in enumerate(lines[:_MAX_TITLE_LINES])
        for mark in sorted(_DELIMITERS, key=line.count, reverse=True)
    )
    (at, delimiter), keys = _find_header(candidates, required)
    reader = csv.reader(io.StringIO("\n".join(lines[at + 1 :])), delimiter=delimiter, skipinitialspace=True)
    records, line = [], at + 2
    for cells in reader:
        if any(map(trimmed, cells[len(keys) :])):
            raise InputError(
                f"Line {line} has {len(cells)} cells, but the header has {len(keys)}. "
                f"Put quotation marks around a cell that contains {delimiter!r}."
            )
        records.append((line, cells))
        line = at + 2 + reader.line_num
    rows = _rows(keys, records)
    notes = encoding_warnings(path, (cell for row in rows for cell in row.cells.values()))
    return Table(path, tuple(filter(None, keys)), rows, delimiter, tuple(f"{path}: {n}" for n in notes))


def _from_workbook(path: Path, required: Sequence[str]) -> Table:
    sheets = workbook.read_sheets(path)
    candidates = (
        ((name, at), cells)
        for name, rows in sheets.items()
        for at, cells in enumerate(rows[:_MAX_TITLE_LINES])
    )
    (name, at), keys = _find_header(candidates, required)
    several = sum(any(map(any, rows)) for rows in sheets.values()) > 1
    notes = (f"{path}: Only its sheet {name!r} is read.",) if several else ()
    return Table(
        path, tuple(filter(None, keys)), _rows(keys, enumerate(sheets[name][at + 1 :], at + 2)), "", notes
    )


def _find_header(
    candidates: Iterable[tuple[_Place, list[str]]], required: Sequence[str]
) -> tuple[_Place, list[str]]:
    nearest: list[str] = []
    for place, cells in candidates:
        keys = [column_key(cell) for cell in cells]
        if any(keys) and set(required) <= set(keys):
            if repeated := [key for key in keys if key and keys.count(key) > 1]:
                raise InputError(f"It has more than one column {repeated[0]!r}. Rename or remove the others.")
            return place, keys
        nearest = max(nearest, keys, key=lambda found: len(set(required) & set(found)))
    missing = ", ".join(key for key in required if key not in nearest)
    raise InputError(f"It has no column {missing}. Give it a header row with {', '.join(required)}.")


def _rows(keys: list[str], records: Iterable[tuple[int, list[str]]]) -> tuple[Row, ...]:
    rows = []
    for line, raw in records:
        cells = [trimmed(cell) for cell in raw]
        is_comment = len(keys) > 1 and not any(cells[1:]) and "".join(cells).startswith(("#", "```"))
        if not all(map(is_blank, cells)) and not is_comment and list(map(column_key, cells)) != keys:
            rows.append(Row(line, {key: cell for key, cell in zip(keys, cells, strict=False) if key}))
    return tuple(rows)
