import mne
import numpy as np
import pytest

from neurochorus.dsp.errors import InputError
from neurochorus.service import analyze
from support.analysis import RATE, Report, audience, column, write_edf
from support.engine import ONLY_ISC

# Its one filter hardly depends on where the files begin, so windows can be compared one by one.
CLASSIC = ONLY_ISC | {"isc": {"method": "classic"}}
LATE_S = (0, 4.25, 1.5)  # how long after the first each recording began
BELL_S = 6


@pytest.fixture(scope="module")
def eeg():
    return audience(3, 50)


@pytest.fixture(scope="module")
def staggered(tmp_path_factory, eeg):
    folder = tmp_path_factory.mktemp("staggered")
    return [
        write_edf(
            folder / f"{n}.edf",
            eeg[n, :, round(late * RATE) :],
            started_s=late,
            markers=[(1, "armed"), (BELL_S - late, "Bell"), (20, "Bell")],
        )
        for n, late in enumerate(LATE_S)
    ]


@pytest.fixture(scope="module")
def in_step(tmp_path_factory, eeg):
    folder = tmp_path_factory.mktemp("in-step")
    return analyze([write_edf(folder / f"{n}.edf", each) for n, each in enumerate(eeg)], settings=CLASSIC)


def late_isc(analysis):
    table = analysis.table("isc")
    return table["isc1"][(table["t"] >= 25) & (table["t"] <= 48)]


@pytest.mark.parametrize(
    "how", [{"marker": " bell"}, {"align": "marker", "marker": "Bell"}, {"align": "clock"}]
)
def test_files_that_began_apart_are_put_back_in_step(staggered, in_step, how):
    found = analyze(staggered, settings=CLASSIC, **how)
    assert [file["start_s"] for file in found.summary["files"]] == list(LATE_S)
    assert late_isc(in_step).mean() > 0.1
    assert late_isc(found) == pytest.approx(late_isc(in_step), abs=0.03)
    markers = found.table("markers")
    assert markers["t"][markers["label"] == "Bell"].tolist() == [BELL_S, 20, 21.5, 24.25]


def test_by_default_files_start_together(staggered):
    found = analyze(staggered, settings=ONLY_ISC)
    assert [file["start_s"] for file in found.summary["files"]] == [0, 0, 0]
    assert abs(np.nanmean(late_isc(found))) < 0.03


def test_clocks_that_do_not_overlap_are_refused(tmp_path, staggered, eeg):
    next_day = write_edf(tmp_path / "late.edf", eeg[0], started_s=86_400)
    with pytest.raises(InputError, match=r"late\.edf began 86350 s after the others ended"):
        analyze([*staggered, next_day], align="clock")


def test_a_raw_gives_what_its_file_gives(tmp_path, staggered):
    raws = [
        mne.io.read_raw_edf(path, preload=bool(n), verbose="error") for n, path in enumerate(staggered[:2])
    ]
    before = raws[1].get_data()
    from_raws, from_files = analyze(raws, marker="Bell"), analyze(staggered[:2], tmp_path, marker="Bell")
    assert (from_raws.folder, from_files.folder) == (None, tmp_path)
    assert np.array_equal(raws[1].get_data(), before)
    for name, number in [("isc", "isc1"), ("lzc", "lzc"), ("bands", "alpha"), ("microstates", "coverage_A")]:
        ours, theirs = from_raws.table(name), from_files.table(name)
        assert np.isfinite(ours[number]).sum() > 25
        np.testing.assert_allclose(ours[number], theirs[number], rtol=2e-3)
        np.testing.assert_array_equal(theirs[number], column(tmp_path / f"{name}.csv", number))
    assert set(from_raws.table("lzc")["device"]) == {"0", "1"}
    assert from_raws.table("markers")["t"].tolist() == from_files.table("markers")["t"].tolist()


def test_raws_without_a_file_are_numbered_and_progress_is_told(eeg):
    info = mne.create_info(["F3", "F4", "O1", "O2"], RATE, "eeg")
    raws = [mne.io.RawArray(each[:4, : 5 * RATE] * 1e-6, info, verbose="error") for each in eeg[:2]]
    told = []
    found = analyze(raws, progress=lambda *step: told.append(step), offline_isc=True)
    assert list(found.summary["devices"]) == ["raw-1", "raw-2"]
    assert told == [(done, 5) for done in range(1, 6)]
    assert "it needs 20 s" in found.summary["offline_isc"]["reason"]
    assert list(analyze(raws[0]).summary["devices"]) == ["raw-1"]
    with pytest.raises(InputError, match=r"no table 'alpha'.*bands"):
        found.table("alpha")


def test_the_offline_isc_bridges_no_gap(tmp_path, eeg):
    info = mne.create_info(["AF3", "F7", "P7", "O1", "O2", "P8"], RATE, "eeg")
    data = eeg[:2, [0, 1, 5, 6, 7, 8]] * 1e-6
    data[1, :, 3 * RATE : 26 * RATE] = np.nan
    raws = [mne.io.RawArray(each, info, verbose="error") for each in data]
    found = analyze(raws, tmp_path, settings=ONLY_ISC, offline_isc=True)
    table = found.table("isc_offline")
    assert np.isnan(table["isc1"][(table["t"] >= 9) & (table["t"] <= 26)]).all()
    assert np.isfinite(table["isc1"][table["t"] > 32]).all()
    assert found.summary["offline_isc"]["p"] < 0.05
    assert None in Report(tmp_path / "report.html").chart("ISC with the filters")["ISC"]["y"]


@pytest.mark.parametrize(
    ("inputs", "options", "named"),
    [
        ([], {}, "nothing to analyze"),
        (np.zeros((4, 1000)), {}, "ndarray. Give a path or an MNE Raw"),
        (None, {"settings": {"isc": {"windows_s": 3}}}, "isc.windows_s"),
        (None, {"align": "end"}, "start, marker or clock"),
    ],
)
def test_bad_arguments_are_named(staggered, inputs, options, named):
    with pytest.raises(InputError, match=named):
        analyze(staggered if inputs is None else inputs, **options)
