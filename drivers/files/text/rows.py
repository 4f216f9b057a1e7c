"""The rows of an EEG table, a block at a time: which are samples, and which are events or litter."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurochorus.drivers.files.text.cells import EMPTY, NUMBER, TEXT, Cells, split_cells
from neurochorus.drivers.files.text.decoding import MAX_LINE, is_no_sample, open_text, parse_number, trimmed
from neurochorus.drivers.files.text.heading import Heading
from neurochorus.dsp.errors import InputError

_BLOCK_CHARACTERS = 1 << 19
_BLOCK_CELLS = 1 << 19


class Rows(NamedTuple):
    cells: Cells
    first_line: int
    samples: np.ndarray  # indices of the rows that are samples
    events: np.ndarray  # and of those that hold only a marker


class RowReader:
    """``bookkeeping`` are the time and counter columns: a row that has only those is a missing sample."""

    def __init__(
        self,
        path: Path,
        heading: Heading,
        eeg: np.ndarray,
        markers: Sequence[int],
        bookkeeping: Sequence[int],
    ) -> None:
        self._path, self._heading, self._eeg = path, heading, eeg
        self._markers, self._bookkeeping = list(markers), list(bookkeeping)
        self._first_lines: dict[str, int] = {}
        self._counts: Counter[str] = Counter()

    @property
    def warnings(self) -> list[str]:
        return [
            f"Line {line}{f' and {n - 1} more' if (n := self._counts[what]) > 1 else ''}: {what}"
            for what, line in self._first_lines.items()
        ]

    def __iter__(self) -> Iterator[Rows]:
        line, usual_count = self._heading.n_lines + 1, 0
        for text in self._texts():
            cells = split_cells(text, self._heading.delimiter, self._heading.decimals)
            counts = np.r_[usual_count, cells.counts]
            if not text.endswith("\n") and cells.kinds[-1].any() and counts[-1] < counts[-2]:
                self._note(
                    "the file is cut short here, so this last row is left out.", [line + len(counts) - 2]
                )
                cells.kinds[-1] = EMPTY
            yield self._sort(cells, line)
            line, usual_count = line + len(cells.counts), counts[-1]

    def _texts(self) -> Iterator[str]:
        most_rows = max(1, _BLOCK_CELLS // len(self._heading.columns))
        with open_text(self._path) as file:
            for _ in range(self._heading.n_lines):
                file.readline()
            while text := file.read(_BLOCK_CHARACTERS):
                rest = file.readline(MAX_LINE)
                if len(rest) == MAX_LINE and rest.strip("\0"):
                    raise InputError(f"It has a line of more than {MAX_LINE} characters. Export it again.")
                text = (text + rest).rstrip("\0\x1a")  # what a power cut, or DOS, leaves at the end
                if text.count("\n") <= most_rows:
                    yield text
                    continue
                lines = text.split("\n")
                for at in range(0, len(lines), most_rows):
                    if part := "\n".join(lines[at : at + most_rows]) + "\n" * (at + most_rows < len(lines)):
                        yield part

    def _note(self, what: str, lines: Sequence[int] | np.ndarray) -> None:
        if len(lines):
            self._first_lines.setdefault(what, int(lines[0]))
            self._counts[what] += len(lines)

    def _sort(self, cells: Cells, line: int) -> Rows:
        self._read_odd_numbers(cells)
        self._drop_litter(cells, line)
        kinds = cells.kinds
        has_eeg = (kinds[:, self._eeg] == NUMBER).any(axis=1)
        self._refuse_misfits(cells, has_eeg, line)
        short = has_eeg & (cells.counts <= self._eeg.max())
        self._note("too few cells, so taken as a missing sample.", line + np.flatnonzero(short))
        cells.values[np.ix_(short, self._eeg)] = np.nan
        filled = kinds != EMPTY
        marked = filled[:, self._markers].any(axis=1)
        if self._bookkeeping:
            is_sample = has_eeg | (filled.any(axis=1) & ~np.delete(filled, self._bookkeeping, 1).any(axis=1))
        else:  # with no stamp to show the gap, the row has to keep its place
            is_sample = (kinds == NUMBER).any(axis=1) | (cells.stops[:, self._eeg] > 0).any(axis=1)
            is_sample &= cells.counts > 0  # not litter
        return Rows(cells, line, np.flatnonzero(is_sample), np.flatnonzero(marked & ~is_sample))

    def _read_odd_numbers(self, cells: Cells) -> None:
        """Numbers with grouped thousands and the like, and words that say there is none."""
        for column in np.flatnonzero((cells.kinds == TEXT).any(axis=0)).tolist():
            rows = np.flatnonzero(cells.kinds[:, column] == TEXT).tolist()
            if ":" in cells.text(rows[0], column) and column not in self._eeg:
                continue  # times of day
            for row in rows:
                text = cells.text(row, column)
                if is_no_sample(text):
                    cells.kinds[row, column] = EMPTY
                elif (number := parse_number(text, self._heading.decimals[column])) is not None:
                    cells.values[row, column], cells.kinds[row, column] = number, NUMBER

    def _drop_litter(self, cells: Cells, line: int) -> None:
        """Comments, repeated headers and footers: rows that begin with a word where a number belongs."""
        kinds, lines = cells.kinds, []
        wordy = (kinds[:, 0] == TEXT) & (0 not in self._markers)
        wordy |= (kinds[:, self._eeg] == TEXT).all(axis=1)
        initials = np.frombuffer(cells.data, np.uint8)[cells.starts[:, 0]]
        dated = (kinds[:, 0] == TEXT) & (initials >= ord("0")) & (initials <= ord("9")) & (cells.counts > 1)
        for row in np.flatnonzero(wordy & ~dated).tolist():
            first = trimmed(cells.text(row, 0))
            is_comment = first.startswith(("# ", "%", "//")) or first == "#"
            numeric = (kinds[row, self._eeg] == NUMBER).any()
            is_total = 0 in self._bookkeeping and first[:1].isalpha() and ":" not in first.rstrip(":")
            if is_comment or is_total or not numeric:
                kinds[row], cells.counts[row], cells.excess[row] = EMPTY, 0, False
                lines += [] if is_comment else [line + row]
        self._note("text and not a sample, so skipped.", lines)

    def _refuse_misfits(self, cells: Cells, has_eeg: np.ndarray, line: int) -> None:
        for row in np.flatnonzero(cells.excess & has_eeg)[:1]:
            hint = "If its decimal mark is a comma too, save it with semicolons. " * (
                self._heading.delimiter == ","
            )
            raise InputError(
                f"Line {line + row} has {cells.counts[row]} cells for {len(self._heading.columns)} "
                f"column names. {hint}Give every column a name, and every row one cell for each."
            )
        for row, channel in np.argwhere(cells.kinds[:, self._eeg] == TEXT)[:1]:
            column = self._eeg[channel]
            raise InputError(
                f"Line {line + row} has {cells.text(row, column)[:40]!r} under "
                f"{self._heading.columns[column].label!r}, which is not a number. If a spreadsheet has "
                "changed the file, use the original; otherwise correct or empty that cell."
            )
