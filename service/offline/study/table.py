"""The study table: which person was in which condition, in which part of which file."""

import os
from dataclasses import dataclass
from pathlib import Path

from neurochorus.drivers.files import read_table
from neurochorus.drivers.files.text.table import column_key
from neurochorus.dsp.errors import InputError
from neurochorus.service.offline.pipeline import refuse

EVERYONE = "*"
_COLUMNS = ("file", "person", "condition", "start", "stop", "device", "stimulus")


@dataclass(frozen=True)
class StudyRow:
    where: str  # for messages: the table and the line
    path: Path
    person: str
    condition: str = ""
    start: float | None = None
    stop: float | None = None
    device: str = ""
    stimulus: str = ""
    line: int = 0
    level: str = ""  # of a second factor


def read_rows(path: Path, by_markers: bool, factor: str | None = None) -> tuple[list[StudyRow], list[str]]:
    """The rows and the warnings. Where markers give the conditions, a class's recording can be the study."""
    if path.suffix.lower() == ".xdf":
        if factor:
            raise InputError(f"{path} is a recording, and --factor is a column. Give a study table.")
        if not by_markers:
            raise InputError(f"{path} is a recording. Give a study table, or two --marker options.")
        return [StudyRow(str(path), path.resolve(), EVERYONE)], []
    second = [column_key(factor)] if factor else []
    if set(second) & {*_COLUMNS[:5], ""}:
        raise InputError(f"--factor is {factor!r}. Give a column of its own, such as group or session.")
    required = [*_COLUMNS[: 2 if by_markers else 3], *second]
    table = read_table(path, required)
    if not table.rows:
        raise InputError(f"{path} has no rows. Give one for each file and condition.")
    rows, problems = [], []
    people: dict[str, str] = {}
    conditions: dict[str, str] = {}
    levels: dict[str, str] = {}
    for cells, start, stop in zip(table.rows, table.numbers("start"), table.numbers("stop"), strict=True):
        where = f"{path}, line {cells.line}"
        problems += [f"{where}: {column} is empty. Fill it in." for column in required if not cells[column]]
        if (start or 0) < 0 or (stop is not None and stop <= (start or 0)):
            problems.append(
                f"{where}: start is {cells['start'] or 0} and stop is {cells['stop'] or 'the end'}. "
                "Give seconds from the beginning of the file, with stop after start."
            )
        person, condition = _spelt(cells["person"], people), _spelt(cells["condition"], conditions)
        file = _beside(path, cells["file"])
        level = _spelt(cells[second[0]], levels) if second else ""
        rest = cells["device"], cells["stimulus"], cells.line, level
        rows.append(StudyRow(where, file, person, condition, start, stop, *rest))
    refuse(problems)
    used = [column for column in _COLUMNS if not (by_markers and column == "condition")]
    unused = [column for column in table.columns if column not in used + second]
    notes = [f"{path}: these columns are not used: {', '.join(unused)}."] if unused else []
    return rows, [*table.warnings, *notes]


def folded(name: str) -> str:
    return " ".join(name.split()).casefold()


def _spelt(name: str, known: dict[str, str]) -> str:
    """``Rest`` and ``rest`` are one name, spelt as it first appears."""
    return known.setdefault(folded(name), name)


def _beside(table: Path, cell: str) -> Path:
    """A table that was written on Windows also works elsewhere."""
    cell = cell.replace("\0", "")
    spellings = [table.parent / os.path.expanduser(text) for text in (cell, cell.replace("\\", "/"))]  # noqa: PTH111
    return Path(os.path.realpath(next(filter(os.path.exists, spellings), spellings[0])))
