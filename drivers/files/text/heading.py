"""What the first lines of an EEG table say: its delimiter, columns, units and rate."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from neurochorus.drivers.electrodes import electrode
from neurochorus.drivers.events import Column
from neurochorus.drivers.files.text.decoding import (
    MAX_LINE,
    decimal_mark,
    is_no_sample,
    narrowed,
    open_text,
    parse_number,
    trimmed,
)
from neurochorus.drivers.files.text.headerless import Known, known_export, stamp_column
from neurochorus.drivers.profiles.columns import role
from neurochorus.drivers.profiles.recognition import MAX_COLUMNS
from neurochorus.drivers.profiles.units import is_counts, is_other_quantity, microvolts_per, unit_in_label
from neurochorus.dsp.errors import InputError

_HEAD_LINES = 400
_HEAD_CHARACTERS = 400_000
_SAMPLE_ROWS = 40
_DELIMITERS = "\t;,| "
_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|srate|sfreq|fs|sampling(?=\s*:))\s*(?:[(\[]hz[)\]])?"
    r"[\s:=,;\"]+(?:[^,\t]*?eeg_)?(\d+(?:[.,]\d+(?=\s*k?hz)|\.\d+)?)\s*(k?)",
    re.IGNORECASE,
)
_TESTBENCH_LABELS = re.compile(r"\blabels\s*:([^,;\t|\"]+)", re.IGNORECASE)
_UNCLOSED = re.compile(r"[(\[][^)\]]*$")
_SAMPLES = re.compile(r"\b(?:samples|records of eeg)\s*:\s*(\d{1,12})\b", re.IGNORECASE)
_LOST = re.compile(r"packets lost\s*:\s*([1-9]\d{0,11})", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    n_lines: int  # before the first row of data
    delimiter: str
    decimals: str  # each column's decimal mark
    columns: tuple[Column, ...]
    has_names: bool  # otherwise the labels are ours
    known: Known | None  # if it is an export that has no header row
    rate: float | None
    n_samples: int | None  # as declared
    n_lost_packets: int  # likewise


def read_heading(path: Path) -> Heading:
    lines = _first_lines(path)
    filled = [line for line in lines if any(character.isdigit() for character in line)]
    delimiter = max(_DELIMITERS, key=lambda mark: sum(_score(_cells(x, mark)) for x in filled[-6:]))
    first = _first_data_row(lines, delimiter)
    all_rows = [row for line in lines[first:] if _is_data(row := _cells(line, delimiter))]
    rows, title = all_rows[:_SAMPLE_ROWS], "\n".join(lines[:first])
    above = [row for line in lines[:first] if any(row := _cells(line.lstrip("#% "), delimiter))]
    above = [_rejoined(row, delimiter) if len(row) > len(rows[0]) else row for row in above]
    width = max(map(_width, rows))
    columns = _named_in_title(title) or _named_in_header(above, width)
    if max(len(columns), width) > MAX_COLUMNS:
        raise InputError(
            f"It has {max(len(columns), width)} columns; the limit is {MAX_COLUMNS}. "
            "If it has a row for each channel, save it with a column for each instead."
        )
    if delimiter == " " and columns and len(columns) != width:
        raise InputError(
            f"Its header has {len(columns)} words but its rows have {width} numbers, separated by spaces. "
            "Save it with commas or tabs."
        )
    has_names, known = bool(columns), None
    if not columns and (known := known_export(path, title, all_rows)):
        columns, title = known.columns, f"{title}\n{known.facts}"
    elif not columns:
        stamps = stamp_column(rows)
        columns = tuple(Column("Time" if n == stamps else str(n + 1)) for n in range(width))
    rate, n_samples, lost = _RATE.search(title), _SAMPLES.search(title), _LOST.search(title)
    return Heading(
        n_lines=first,
        delimiter=delimiter,
        decimals=_decimals(rows, len(columns), delimiter),
        columns=columns,
        has_names=has_names,
        known=known,
        rate=(float(rate[1][:20].replace(",", ".")) * (1000 if rate[2] else 1) or None) if rate else None,
        n_samples=int(n_samples[1]) if n_samples else None,
        n_lost_packets=int(lost[1]) if lost else 0,
    )


def _first_lines(path: Path) -> list[str]:
    lines: list[str] = []
    size = 0
    with open_text(path) as file:
        while len(lines) < _HEAD_LINES and size < _HEAD_CHARACTERS and (line := file.readline(MAX_LINE)):
            if len(line) == MAX_LINE:
                raise InputError(
                    f"Line {len(lines) + 1} has more than {MAX_LINE} characters. "
                    "Give a table with a row for each sample and a column for each channel."
                )
            lines.append(line.rstrip("\n"))
            size += len(line)
    return lines


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"[ \t]+", " ", line).strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [narrowed(trimmed(cell)) for cell in cells]


def _width(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _is_number(cell: str) -> bool:
    return any(parse_number(cell, mark) is not None for mark in ".,")


def _score(row: list[str]) -> int:
    return sum(1 if _is_number(cell) else -1 for cell in row if not is_no_sample(cell))


def _is_data(row: list[str]) -> bool:
    """Numbers outweigh words. A date or a time is neither."""
    if len(row) > 3 and row == [str(n) for n in range(len(row))]:
        return False  # the header that pandas gives an array
    words = sum(not _is_number(cell) and not cell[0].isdigit() for cell in row if not is_no_sample(cell))
    return sum(map(_is_number, row)) > words and (is_no_sample(row[0]) or row[0][0] not in "#%")


def _first_data_row(lines: list[str], delimiter: str) -> int:
    """The line after the header, if a line names electrodes; otherwise the first with a row of numbers."""
    header = None
    for at, line in enumerate(lines):
        row = _cells(line, delimiter)
        n_electrodes = sum(electrode(cell) is not None for cell in row[:MAX_COLUMNS])
        if n_electrodes > 1 and not _is_data(row):
            header = at
        elif _is_data(row) and _like_the_rest(row, lines[at + 1 :], delimiter):
            # Rows with empty cells may stand between the header and the first full row.
            while header is not None and at - 1 > header and _is_partial(_cells(lines[at - 1], delimiter)):
                at -= 1
            return at
    raise InputError(
        f"Its first {len(lines)} lines hold no rows of numbers. "
        "Give a table with a row for each sample and a column for each channel."
    )


def _like_the_rest(row: list[str], following: list[str], delimiter: str) -> bool:
    """A title can be a number too, such as a date or a participant's."""
    widths = Counter(_width(_cells(line, delimiter)) for line in following[-5:])
    return _width(row) > 1 or max(widths, default=0) <= 1


def _is_partial(row: list[str]) -> bool:
    return len(row) > 1 and all(cell[:1].isdigit() or cell.lower() in ("", "nan") for cell in row)


def _is_units(row: list[str]) -> bool:
    units = [cell.strip("()[]") for cell in row if not _is_number(cell)]
    return sum(bool(microvolts_per(unit) or is_counts(unit)) for unit in units) > len(row) / 3


def _named_in_title(title: str) -> tuple[Column, ...]:
    """TestBench lists its columns inside the title."""
    labels = found[1].split() if (found := _TESTBENCH_LABELS.search(title)) else []
    return tuple(map(Column, labels)) if len(labels) > 2 else ()


def _named_in_header(above: list[list[str]], width: int) -> tuple[Column, ...]:
    above = [row for row in above if not all(map(str.isdecimal, row))]
    naming = [at for at, row in enumerate(above) if sum(electrode(c) is not None for c in row[:300]) > 1]
    wide = [
        at
        for at, row in enumerate(above)
        if (_width(row) > width / 2 or _is_blank_header(row, width)) and not _is_units(row)
    ]
    wide.sort(key=lambda at: len(set(above[at]) - {""}))  # group names and units repeat themselves
    if not (naming or wide):
        return ()
    at = (naming or wide)[-1]
    labels = above[at][: max(_width(above[at]), width)]
    units = next((row for row in above[at + 1 :] if _is_units(row)), [])[: len(labels)]
    if not naming and labels.count("") > 2 * sum(not role(label) for label in labels if label):
        # The columns without a heading must be the EEG.
        first = 1 if any(labels[1:2]) else 0  # a lone one at the start is a row number
        labels[first:] = [label or str(n) for n, label in enumerate(labels[first:], first + 1)]
    return tuple(
        _column(label, unit.strip("()[]")) for label, unit in zip_longest(labels, units, fillvalue="")
    )


def _is_blank_header(row: list[str], width: int) -> bool:
    """Such as ``timestamps,,,,``. A spreadsheet pads a title in the same way."""
    return len(row) >= width and len(row[0].split()) == 1 and role(row[0]) in ("a time", "a counter")


def _rejoined(row: list[str], delimiter: str) -> list[str]:
    """A delimiter inside brackets, as in ``Time (s, UTC)``, is part of the name."""
    names: list[str] = []
    for cell in row:
        if names and _UNCLOSED.search(names[-1][-200:]):
            names[-1] += delimiter + cell
        else:
            names.append(cell)
    return row if names and _UNCLOSED.search(names[-1][-200:]) else names


def _column(label: str, unit: str) -> Column:
    known = not _is_number(unit) and (microvolts_per(unit) or is_counts(unit) or is_other_quantity(unit))
    # A column without a heading is as a rule the row number that pandas or R adds.
    return Column(label, unit if known else unit_in_label(label), "" if label else "unnamed")


def _decimals(rows: list[list[str]], n_columns: int, delimiter: str) -> str:
    by_column = [[row[index] for row in rows if index < len(row)] for index in range(n_columns)]
    marks = [decimal_mark(cells) for cells in by_column]
    usual = Counter(filter(None, marks)).most_common(1)
    if usual:
        return "".join(mark or usual[0][0] for mark in marks)
    comma = next((cell for row in rows for cell in row if "," in cell and _is_number(cell)), None)
    if comma and delimiter != ";":
        raise InputError(
            f"The comma in {comma!r} could mark decimals or thousands. Save it with decimal points and "
            "without thousands separators."
        )
    return ("," if comma else ".") * n_columns
