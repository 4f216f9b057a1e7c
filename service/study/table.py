"""The study table: which person was in which condition, in which part of which file."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from neurochorus.drivers.files import read_table
from neurochorus.dsp.errors import InputError

EVERYONE = "*"
_COLUMNS = ("file", "person", "condition", "start", "stop", "device", "stimulus")
_MOST_PROBLEMS = 12


@dataclass(frozen=True)
class Entry:
    where: str  # for messages: the table and the line
    path: Path
    person: str
    condition: str = ""
    start: float | None = None
    stop: float | None = None
    device: str = ""
    stimulus: str = ""


def refuse(problems: Iterable[str]) -> None:
    """Raise all problems at once, if there are any, so that one round of mending is enough."""
    found = list(dict.fromkeys(problems))
    more = [f"And {len(found) - _MOST_PROBLEMS} more."] if len(found) > _MOST_PROBLEMS else []
    if found:
        raise InputError("\n".join(found[:_MOST_PROBLEMS] + more))


def read_entries(path: Path, by_markers: bool) -> tuple[list[Entry], list[str]]:
    """The rows and the warnings. Where markers give the conditions, a class's recording can be the study."""
    if path.suffix.lower() == ".xdf":
        if not by_markers:
            raise InputError(f"{path} is a recording. Give a study table, or two --marker options.")
        return [Entry(str(path), path.resolve(), EVERYONE)], []
    required = _COLUMNS[: 2 if by_markers else 3]
    table = read_table(path, required)
    if not table.rows:
        raise InputError(f"{path} has no rows. Give one for each file and condition.")
    entries, problems = [], []
    people: dict[str, str] = {}
    conditions: dict[str, str] = {}
    for row, start, stop in zip(table.rows, table.numbers("start"), table.numbers("stop"), strict=True):
        where = f"{path}, line {row.line}"
        problems += [f"{where}: {column} is empty. Fill it in." for column in required if not row[column]]
        if (start or 0) < 0 or (stop is not None and stop <= (start or 0)):
            problems.append(
                f"{where}: start is {row['start'] or 0} and stop is {row['stop'] or 'the end'}. "
                "Give seconds from the beginning of the file, with stop after start."
            )
        person, condition = _spelt(row["person"], people), _spelt(row["condition"], conditions)
        file = _beside(path, row["file"])
        entries.append(Entry(where, file, person, condition, start, stop, row["device"], row["stimulus"]))
    refuse(problems)
    used = [column for column in _COLUMNS if not (by_markers and column == "condition")]
    unused = [column for column in table.columns if column not in used]
    notes = [f"{path}: these columns are not used: {', '.join(unused)}."] if unused else []
    return entries, [*table.warnings, *notes]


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
