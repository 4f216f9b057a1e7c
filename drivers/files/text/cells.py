"""Cut a block of text into cells and read the plain numbers, at the speed that long exports need."""

from typing import NamedTuple

import numpy as np

from neurochorus.dsp.kernel import kernel

EMPTY, NUMBER, TEXT = 0, 1, 2
_NEWLINE, _SPACE, _TAB, _QUOTE = b'\n \t"'
_PLUS, _MINUS, _ZERO, _LOWER_E, _UPPER_E = b"+-0eE"
_POWERS = 10.0 ** np.arange(23)  # each is exact in float64


class Cells(NamedTuple):
    """All arrays but ``counts`` and ``excess`` are (rows, columns)."""

    data: bytes
    values: np.ndarray  # NaN unless the kind is NUMBER
    kinds: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    counts: np.ndarray  # of cells in each row
    excess: np.ndarray  # whether a row has something beyond the last column

    def text(self, row: int, column: int) -> str:
        cell = self.data[self.starts.item(row, column) : self.stops.item(row, column)]
        return cell.decode("utf-8", "replace").replace('""', '"')


def split_cells(text: str, delimiter: str, decimals: str) -> Cells:
    """``decimals`` has each column's decimal mark. A delimiter of " " stands for any run of white space."""
    data = (text if text.endswith("\n") else text + "\n").encode("utf-8", "replace")
    shape = (data.count(b"\n"), len(decimals))
    cells = Cells(
        data,
        np.full(shape, np.nan),
        np.zeros(shape, np.uint8),
        np.zeros(shape, np.int32),
        np.zeros(shape, np.int32),
        np.zeros(shape[0], np.int32),
        np.zeros(shape[0], np.bool_),
    )
    marks = np.frombuffer(decimals.encode(), np.uint8)
    _split(np.frombuffer(data, np.uint8), ord(delimiter), marks, *cells[1:])
    return cells


@kernel
def _split(
    data: np.ndarray,
    delimiter: int,
    marks: np.ndarray,
    values: np.ndarray,
    kinds: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    counts: np.ndarray,
    excess: np.ndarray,
) -> None:
    at = 0
    for row in range(len(counts)):
        column = 0
        while True:
            while data[at] == delimiter and delimiter != _SPACE:  # most cells of an EmotivPRO row are empty
                at, column = at + 1, column + 1
            start, stop, at = _next_cell(data, at, delimiter)
            if stop > start and column >= len(marks):
                excess[row] = True
            elif stop > start:
                value = _number(data, start, stop, marks[column])
                values[row, column], starts[row, column], stops[row, column] = value, start, stop
                kinds[row, column] = TEXT if np.isnan(value) else NUMBER
            column += 1
            at += 1
            if data[at - 1] == _NEWLINE:
                break
        counts[row] = column


@kernel
def _next_cell(data: np.ndarray, at: int, delimiter: int) -> tuple[int, int, int]:
    """Where the cell's content starts and stops, and where its delimiter or newline is."""
    while data[at] == _SPACE or (data[at] == _TAB and delimiter != _TAB):
        at += 1
    start, quoted = at, False
    while data[at] != _NEWLINE:
        if data[at] == _QUOTE and data[start] == _QUOTE:
            quoted = not quoted
        elif not quoted and (data[at] == delimiter or (data[at] == _TAB and delimiter == _SPACE)):
            break
        at += 1
    stop = at
    while stop > start and (data[stop - 1] == _SPACE or data[stop - 1] == _TAB):
        stop -= 1
    if stop - start > 1 and data[start] == _QUOTE and data[stop - 1] == _QUOTE:
        return start + 1, stop - 1, at
    return start, stop, at


@kernel
def _number(data: np.ndarray, at: int, stop: int, mark: int) -> float:
    """NaN for anything but a plain decimal number, which is left to the slow reader."""
    sign = -1.0 if data[at] == _MINUS else 1.0
    if data[at] == _MINUS or data[at] == _PLUS:
        at += 1
    digits, n_digits, exponent, after_mark = 0, 0, 0, False
    while at < stop and data[at] != _LOWER_E and data[at] != _UPPER_E:
        digit = int(np.int64(data[at])) - _ZERO
        if data[at] == mark and not after_mark:
            after_mark = True
        elif not 0 <= digit <= 9:
            return np.nan
        elif digits < 10**17:
            digits, n_digits = digits * 10 + digit, n_digits + 1
            exponent -= after_mark
        else:
            exponent += not after_mark
        at += 1
    if at < stop:
        exponent += _exponent(data, at + 1, stop)
    if n_digits == 0 or abs(exponent) > 22:
        return np.nan
    return sign * (digits * _POWERS[exponent] if exponent >= 0 else digits / _POWERS[-exponent])


@kernel
def _exponent(data: np.ndarray, at: int, stop: int) -> int:
    unreadable = 1 << 40
    sign = -1 if data[at] == _MINUS else 1
    if at < stop and (data[at] == _MINUS or data[at] == _PLUS):
        at += 1
    if not 0 < stop - at <= 3:
        return unreadable
    value = 0
    for place in range(at, stop):
        digit = int(np.int64(data[place])) - _ZERO
        if not 0 <= digit <= 9:
            return unreadable
        value = value * 10 + digit
    return sign * value
