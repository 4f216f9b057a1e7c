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
