"""Viewings between conditions, and ISC against a feature of the stimulus."""

import sys
from unittest import mock

import av
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from neurochorus.drivers.electrodes import positions
from neurochorus.drivers.files.stimulus import luminance_difference, read_feature
from neurochorus.dsp.errors import InputError
from neurochorus.service import analyze, compare_viewings
from neurochorus.service.cli import main
from support.analysis import EPOC, RATE, Report, write_edf
from support.engine import ONLY_ISC

pytestmark = pytest.mark.slow

MAP = np.exp(2 * (positions(EPOC) @ positions(["Oz"])[0] - 1))[:, None]


def viewer(rng, response):
    return 8 * rng.standard_normal((14, len(response))) + MAP * response


def write_video(path, levels, fps=4):
    with av.open(path, "w") as container:
        stream = container.add_stream("ffv1", fps, width=32, height=24, pix_fmt="bgr0")
        for level in levels:
            picture = np.broadcast_to(np.array(level, np.uint8), (24, 32, 3)).copy()
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "rgb24")))
        container.mux(stream.encode())
    return path


def test_a_scrambled_film_has_less_isc_and_ivc_and_a_repeat_has_not(tmp_path, capsys):
    rng, lines = np.random.default_rng(0), ["file,person,condition,start,stop"]
    film = rng.standard_normal(130 * RATE)
    for condition, size in (("intact", 4), ("again", 4), ("scrambled", 0)):
        for name in (f"{condition}-{n}" for n in range(3)):
            write_edf(tmp_path / f"{name}.edf", viewer(rng, size * np.r_[film, film]))
            lines += [f"{name}.edf,{name},{condition},{start},{start + 130}" for start in (0, 130)]
    (tmp_path / "study.csv").write_text("\n".join(lines))
    arguments = ["neurochorus", "viewings", str(tmp_path / "study.csv"), "--out", str(tmp_path / "out")]
    with (
        mock.patch.object(sys, "argv", [*arguments, "--condition", "intact", "--condition", "scrambled"]),
        pytest.raises(SystemExit, match="0"),
    ):
        main()
    assert "IVC is lower in scrambled than in intact" in capsys.readouterr().out
    assert "Between two viewings (IVC)" in Report(tmp_path / "out/report.html").sections
    found = compare_viewings(tmp_path / "study.csv")
    truth = 1 / (1 + 64 / (16 * (MAP**2).sum()))
    for each in found["showings"]:
        assert each["value"] == pytest.approx(0 if each["condition"] == "scrambled" else truth, abs=0.04)
    assert len(found["showings"]) == len(found["contrasts"]) == 9
    for each in found["contrasts"]:
        assert each["p"] < 0.01 if each["second"] == "scrambled" else each["p_corrected"] > 0.05


def test_one_stimulus_in_two_conditions_is_two_viewings(tmp_path):
    rng = np.random.default_rng(0)
    film = 6 * rng.standard_normal(30 * RATE)
    for name in "ab":
        write_edf(tmp_path / f"{name}.edf", viewer(rng, film))
    (table := tmp_path / "study.csv").write_text(
        "file,person,condition,stimulus\na.edf,Ann,first,film\nb.edf,Ann,second,film"
    )
    (only,) = compare_viewings(table, tmp_path / "out")["showings"]
    assert (only["measure"], only["condition"]) == ("ivc", "first and second") and only["each"]["Ann"] > 0.2
    table.write_text("file,person,condition\na.edf,Ann,first\nb.edf,Ann,second")
    with pytest.raises(InputError, match="No two rows can be compared"):
        compare_viewings(table)


def test_luminance_difference_is_the_largest_squared_change_of_each_second(tmp_path):
    levels = [0] * 4 + [10, 10, 40, 40] + [40] * 4 + [(40, 40, 100)] * 4
    np.testing.assert_allclose(
        luminance_difference(write_video(tmp_path / "a.mkv", levels)), [0, 900, 0, 400], atol=0.01
    )


def test_isc_follows_the_cuts_of_a_video_from_its_marker_and_not_another_series(tmp_path):
    rng = np.random.default_rng(0)
    drive = gaussian_filter1d(rng.standard_normal(150), 2)
    steps = np.round(100 * (drive - drive.min()) / np.ptp(drive))
    video = write_video(tmp_path / "film.mkv", [level for step in steps for level in (0, step, 0, 0)])
    response = np.r_[np.zeros(12 * RATE), 0.1 * np.repeat(steps, RATE) * rng.standard_normal(150 * RATE)]
    files = [
        write_edf(tmp_path / f"{n}.edf", viewer(rng, response)[:, n * RATE :], markers=[(12 - n, "go")])
        for n in range(3)
    ]
    found = analyze(files, tmp_path / "out", settings=ONLY_ISC, marker="go", stimulus=video).summary[
        "stimulus"
    ]
    assert found["r"] > 0.85 and found["p"] < 0.02 and found["start"] == 12
    assert "ISC rose with the average luminance difference" in Report(tmp_path / "out/report.html").text
    other = gaussian_filter1d(rng.standard_normal(150), 2)
    (tmp_path / "sound.csv").write_text(
        "Time (s);Loudness\n" + "".join(f"{t};{x:.4f}\n" for t, x in enumerate(other))
    )
    unrelated = analyze(
        files, settings=ONLY_ISC, marker="go", stimulus=tmp_path / "sound.csv", offline_isc=True
    )
    assert unrelated.summary["stimulus"]["p"] > 0.05


def test_a_table_may_be_dense_or_sparse(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,x,y\n0,1,9\n0.5,3,9\n1.5,4,9\n3.5,8,9\n4.5,,9\n")
    np.testing.assert_array_equal(read_feature(path, "X").seconds, [2, 4, 6, 8, np.nan])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", "t,x,y\n0,1,2\n1,1,2", "--stimulus-column"),
        ("a.csv", "t,x\n5,1\n1,2", "must rise"),
        ("a.mp4", "no video", "Cannot read the video"),
        ("absent.mp4", None, "Cannot read the video"),
    ],
)
def test_a_feature_that_cannot_be_read_is_refused(tmp_path, name, content, words):
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=words):
        read_feature(tmp_path / name)


def test_without_the_video_extra_it_says_how_to_get_it(tmp_path):
    with mock.patch.dict(sys.modules, {"av": None}), pytest.raises(InputError, match=r"neurochorus\[video\]"):
        read_feature(tmp_path / "film.mp4")
