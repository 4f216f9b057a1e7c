"""``neurochorus sources``, from files to tables."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from support.analysis import EPOC, RATE, Report, rows, write_edf
from support.sources import CAP, field
from support.study import run

pytestmark = pytest.mark.slow

BACK, FRONT, LEFT = np.array([[25.0, -35, 55], [25, 60, 60], [-45, 15, 60]])
LABEL = "=<b>go"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three people with three dipoles, of which the one at the back responds, and three other maps."""
    folder, rng = tmp_path_factory.mktemp("sources"), np.random.default_rng(0)
    maps = np.column_stack([field(place, [20, -60, 60]) for place in (BACK, FRONT, LEFT)])
    maps = np.hstack([maps, rng.normal(0, 2, (len(CAP), 3))])
    t, onsets = np.arange(30 * RATE) / RATE, np.arange(2, 28)
    for name in ("ann", "bo", "cy"):
        courses = gaussian_filter1d(
            rng.choice([-20.0, 0, 20], (len(maps.T), len(t)), p=[0.03, 0.94, 0.03]), 1.5
        )
        courses[0] = courses[0] / 2 + 15 * np.exp(-(((t % 1 - 0.125) / 0.03) ** 2))
        eeg = maps @ courses
        write_edf(folder / f"{name}.edf", eeg, CAP, markers=[(at, LABEL) for at in onsets])
    write_edf(folder / "epoc.edf", rng.normal(0, 9, (14, 5 * RATE)), EPOC, markers=[(1, "go")])
    write_edf(folder / "few.edf", rng.normal(0, 9, (8, 5 * RATE)), EPOC[:8])
    return folder


def place(row):
    return np.array([row[axis] for axis in "xyz"], float)


def test_the_planted_sources_are_found_and_the_response_comes_from_its_own(folder):
    files, out = [folder / f"{name}.edf" for name in ("ann", "bo", "cy")], folder / "out"
    models = ["--model", "back=25,-35,55", "--model", "front=25,60,60"]
    done = run(
        "sources", *files, "--event", LABEL, "--sparse", "--hotspots", "--network", *models, "--out", out
    )
    assert done.code == 0 and "back leads by" in done.out and "a test takes 6 people" in done.out
    dipoles = rows(out / "dipoles.csv")
    assert list(dipoles[0]) == ["device", "component", "x", "y", "z", "residual_variance"]
    fitting = [place(row) for row in dipoles if float(row["residual_variance"]) < 0.15]
    assert len(fitting) == 9
    assert [sum(np.linalg.norm(fitting - each, axis=1) < 10) for each in (BACK, FRONT, LEFT)] == [3, 3, 3]
    first = rows(out / "sparse.csv")[0]
    assert np.linalg.norm(place(first) - BACK) < 15 and (first["region"], first["error_mm"]) == (
        "back right",
        "10",
    )
    assert first["event"] == f"'{LABEL}" and LABEL in Report(out / "report.html").text

    search = ["--event", LABEL, "--search", out, "--out", folder / "found"]
    assert "Give the same --span" in run("sources", files[0], *search, "--span", 0, 0.5).err
    assert run("sources", files[0], *search, "--region", "back").code == 0
    assert float(rows(folder / "found/search.csv")[0]["correlation"]) > 0.7


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("few.edf", "takes 14 channels, and there are 8"),
        ("epoc.edf", "it takes 20 s"),
        ("epoc.edf --hotspots", "--hotspots takes 32 channels, and there are 14"),
        ("epoc.edf --sparse", "Add --event"),
        ("epoc.edf --event go --classify", "Give --event twice"),
        ("epoc.edf --event go --model a=1,2", "Give a name and a place"),
        ("epoc.edf --event go --model a=1,2,300 --model b=nan,0,0", "outside the head"),
        ("epoc.edf --event go --search nowhere", "Cannot read the file of responses"),
        ("epoc.edf --event go --search . --region V1", "is no region"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(folder, arguments, words):
    file, *options = arguments.split()
    done = run("sources", folder / file, *options, "--out", folder / "refused")
    assert done.code == 2 and words in done.err and not (folder / "refused").exists()
