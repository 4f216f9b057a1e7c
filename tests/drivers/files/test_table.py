import re
import zipfile

import openpyxl
import pytest

from neurochorus.drivers.files import read_table
from neurochorus.dsp.errors import InputError

CLEAN = "file,person,start\ndata/Zoë 1.edf,Zoë,0.5\nb.edf,007,\n"


def table(tmp_path, content, required=("file", "person")):
    path = tmp_path / "study.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, required)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace("0.5", "0,5").replace("\n", "\r"),
        CLEAN.replace("ë", "e\u0308"),
        "My study, spring\n\n"
        + CLEAN.replace("file,person,start", " File ,PERSON,Start (s),")
        + ",,\n# end\n",
        'start,file,person,notes\n"0,5", "data/Zoë 1.edf" , Zoë,"two\nlines"\nn/a,b.edf,007\n',
    ],
)
def test_the_same_table_however_it_was_saved(tmp_path, content):
    found = table(tmp_path, content)
    assert [(row["file"], row["person"]) for row in found.rows] == [
        ("data/Zoë 1.edf", "Zoë"),
        ("b.edf", "007"),
    ]
    assert (found.numbers("start"), found.numbers("stop"), found.warnings) == ([0.5, None], [None, None], ())


def test_a_code_page_is_read_and_noted(tmp_path):
    found = table(tmp_path, CLEAN.encode("cp1252"))
    assert found.rows[0]["person"] == "Zoë" and "Windows-1252" in found.warnings[0]


def test_rows_know_their_lines(tmp_path):
    found = table(tmp_path, 'title\nfile,person\n\na,"x\ny"\nb,z\n')
    assert [row.line for row in found.rows] == [4, 6]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("file,subject\na,b\n", "no column person"),
        ("", "no column file, person"),
        ("file,person,File\n", "more than one column 'file'"),
        ("file,person,start\na,b,1,5\n", "Line 2 has 4 cells"),
        ("file,person,start\na,b,1\na,b,2 min\n", "line 3: start is '2 min'"),
        ("file,person,start\na,b,#REF!\n", "line 2: start is '#REF!'"),
        ("file;person;start\na;b;1,234\n", "could be 1.234 or 1234"),
        ("file;person;start\na;b;1.234\n", "could be 1.234 or 1234"),
    ],
)
def test_a_table_that_cannot_serve(tmp_path, content, said):
    with pytest.raises(InputError, match=rf"study\.csv.*{said}"):
        table(tmp_path, content).numbers("start")


def workbook(tmp_path, rows, merged=()):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    sheet = book.create_sheet("Files")
    for row in rows:
        sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(tmp_path / "study.XLSX")
    return tmp_path / "study.XLSX"


def test_a_workbook_with_numbers_empty_and_merged_cells(tmp_path):
    rows = [
        ["My study"],
        [],
        [None, " File", "PERSON", "Start (s)", "stop"],
        [None, "Zoë, 1.edf", 7, 1.234, "2,5"],
        [],
        [None, "b.edf", "007", None, 60.0, "a remark"],
        [None, "c.edf", None, 0, 1e3],
    ]
    found = read_table(workbook(tmp_path, rows, ["C6:C7"]), ("file", "person"))
    assert [(row.line, row["file"], row["person"]) for row in found.rows] == [
        (4, "Zoë, 1.edf", "7"),
        (6, "b.edf", "007"),
        (7, "c.edf", "007"),
    ]
    assert (found.numbers("start"), found.numbers("stop")) == ([1.234, None, 0], [2.5, 60, 1000])
    assert "Only its sheet 'Files'" in found.warnings[0]


def test_a_formula_counts_once_it_has_been_computed(tmp_path):
    path = workbook(tmp_path, [["file", "start"], ["a.edf", "=2*30"]])
    with pytest.raises(InputError, match=r"line 2: start is '=2\*30'"):
        read_table(path, ["file"]).numbers("start")
    with zipfile.ZipFile(path) as before, zipfile.ZipFile(tmp_path / "computed.xlsx", "w") as after:
        for name in before.namelist():
            after.writestr(name, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>60</v>", before.read(name)))
    assert read_table(tmp_path / "computed.xlsx", ["file"]).numbers("start") == [60]


def test_a_damaged_workbook_is_refused(tmp_path):
    path = workbook(tmp_path, [["file"], ["a.edf"]])
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match=r"study\.XLSX: It cannot be read as a workbook.*CSV"):
        read_table(path, ["file"])
