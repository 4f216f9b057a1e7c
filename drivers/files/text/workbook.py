"""The cells of an Excel workbook, as text."""

import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from neurochorus.dsp.errors import InputError

SUFFIXES = (".xlsx", ".xlsm")
_MAX_BYTES = 50_000_000
_MAX_CELLS = 2_000_000


def read_sheets(path: Path) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet, by its name. A merged cell's value stands in all that it covers."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that it leaves out
        try:
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > _MAX_BYTES:
                raise InputError("It unpacks to more than 50 MB. Check that it is the table you mean.")
            values, typed = (openpyxl.load_workbook(file, data_only=only) for only in (True, False))
        except InputError:
            raise
        except Exception as error:  # it raises all kinds at a damaged file
            raise InputError(
                f"It cannot be read as a workbook ({type(error).__name__}). Save it again as .xlsx without "
                "a password, or as CSV."
            ) from error
    shown = (sheet for sheet in values.worksheets if sheet.sheet_state == "visible")
    return {sheet.title: _rows(sheet, typed[sheet.title]) for sheet in shown}


def _rows(sheet: Any, typed: Any) -> list[list[str]]:
    if sheet.max_row * sheet.max_column > _MAX_CELLS:
        raise InputError(f"Its sheet {sheet.title!r} spans over two million cells. Save the table as CSV.")
    rows = [[_text(cell, typed) for cell in row] for row in sheet.iter_rows()]
    for merged in sheet.merged_cells.ranges:
        for row, column in merged.cells:
            rows[row - 1][column - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    return rows


def _text(cell: Any, typed: Any) -> str:
    if cell.value is None:
        # Where a program wrote a formula and no spreadsheet has computed it, the cell is not empty.
        formula = typed.cell(cell.row, cell.column)
        return str(formula.value) if formula.data_type == "f" and cell.data_type == "n" else ""
    if not isinstance(cell.value, float):
        return str(cell.value)
    text = f"{cell.value:.15g}"
    return text + "0" * bool(re.search(r"\.\d{3}$", text))  # 1.234 could be read as grouped thousands
