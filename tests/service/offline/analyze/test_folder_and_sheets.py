import csv
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neurochorus.dsp.errors import InputError
from neurochorus.service.offline.csv_files import CsvWriter, read_csv, write_csv
from neurochorus.service.offline.results import results_folder

NAMES = ("a.csv", "b.csv", "c.csv")


def write(out, text, names=NAMES, overwrite=True):
    with results_folder(out, NAMES, overwrite) as draft:
        for name in names:
            (draft / name).write_text(text)


def contents(out):
    return {path.name: path.read_text() for path in out.iterdir()}


@pytest.mark.parametrize("failing", range(6))
def test_a_file_that_cannot_be_moved_leaves_the_earlier_results_whole(tmp_path, monkeypatch, failing):
    write(tmp_path, "old")
    replace, moves = Path.replace, iter(range(99))

    def locked(path, target):
        if next(moves) == failing:
            raise PermissionError(13, "The file is in use")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match="in use"):
        write(tmp_path, "new")
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old")


def test_results_that_appear_meanwhile_are_not_replaced(tmp_path):
    with pytest.raises(InputError, match="already holds"), results_folder(tmp_path, NAMES, False) as draft:
        (draft / "a.csv").write_text("slow")
        write(tmp_path, "quick", overwrite=False)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "quick")


def test_a_folder_with_the_name_of_a_result_is_not_deleted(tmp_path):
    (tmp_path / "b.csv" / "precious").mkdir(parents=True)
    with pytest.raises(InputError, match="is a folder"):
        write(tmp_path, "new")
    assert (tmp_path / "b.csv" / "precious").exists()


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.text("=+-@;,\"'\t\r\n aé1", max_size=8))
def test_text_comes_back_and_is_no_formula_under_any_separator(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "text.csv"
    write_csv(path, ("t", "label", "n"), [[1.5, text, None]])
    table = read_csv(path, ["label"])
    assert (table["t"].tolist(), table["label"].tolist()) == ([1.5], [text])
    for separator in ",;\t":
        with path.open(newline="", encoding="utf-8") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not any(re.match(r"\s*[=+@-]", cell) for cell in cells)


def test_numbers_keep_every_digit(tmp_path):
    numbers = [[1e-7, None], [-0.1 - 0.2, np.float64(123456789.125)], [float("nan"), 3]]
    with CsvWriter(tmp_path / "n.csv", ("device", "a", "b")) as sheet:
        sheet.add_numbers(["null,"] * 3, numbers)
        sheet.add_numbers([], [])
        for row in numbers:
            sheet.add(["null", *row])
    table = read_csv(tmp_path / "n.csv", ["device"])
    np.testing.assert_array_equal(np.column_stack([table["a"], table["b"]]), np.array(numbers * 2, float))
    assert table["device"].tolist() == ["null"] * 6


def test_results_are_drafted_in_a_folder_as_open_as_any_other(tmp_path):
    """Windows gives a folder made with the mode 0o700 an access list of its own, which its files keep."""
    (tmp_path / "ordinary").mkdir()
    with results_folder(tmp_path / "out", NAMES, False) as draft:
        assert draft.stat().st_mode == (tmp_path / "ordinary").stat().st_mode
