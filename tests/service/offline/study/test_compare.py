import json

import numpy as np
import pytest
from scipy import stats

from neurochorus.drivers.simulator import EPOC, Mix, SimulatedRoom
from neurochorus.service import analyze, compare
from neurochorus.service.offline.compare.contrasts import find_contrasts
from neurochorus.service.offline.compare.features import Feature, Measured
from support.analysis import Report, rows, write_edf
from support.data import recordings
from support.engine import load
from support.study import ONLY_BANDS, by_feature, run, write_table, write_xdf

pytestmark = pytest.mark.slow

HEADER = "file,person,condition,start,stop"
NAN = np.nan


@pytest.fixture(scope="module")
def compared(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("compared")
    return run("compare", study, "--out", out), out


def contrasts_of(values, conditions="ab"):
    """``values`` are (people, conditions, features)."""
    values = np.array(values, float).reshape(len(values), len(conditions), -1)
    measured = Measured([Feature(f"f{at}", "") for at in range(values.shape[2])], values, np.empty(0), None)
    return find_contrasts(measured, [f"p{at}" for at in range(len(values))], conditions, 10_000, 0)


def test_a_planted_effect_is_found_with_its_sign(compared):
    result, out = compared
    table = {row["feature"]: row for row in rows(out / "contrast.csv")}
    assert result.code == 0 and list(table["lzc"])[:4] == ["feature", "t", "p", "p_corrected"]
    assert {"alpha", "workload", "lzc", "coverage_A", "duration_D", "gev_B"} <= set(
        table
    ) and "isc" not in table
    for feature, sign in (("workload", 1), ("alpha", -1)):
        row = table[feature]
        assert (row["condition"], row["reference"], row["design"], row["n"]) == (
            "busy",
            "calm",
            "paired",
            "7",
        )
        assert float(row["p_corrected"]) < 0.05
        assert all(
            sign * float(row[key]) > 0 for key in ("t", "difference", "low", "high", "d_low", "d_high")
        )
    higher, lower = result.out.split("Higher: ")[1].split("Lower: ")
    assert "workload" in higher and "alpha" in lower
    report = Report(out / "report.html")
    assert "means higher in 'busy'" in report.text and "exact, from all 64" in report.text
    assert report.chart("Effect sizes") and len(report.charts) == 4


def test_the_person_is_the_unit_and_their_values_are_those_of_analyze(study, compared):
    people, table = (
        rows(compared[1] / "people.csv"),
        {row["feature"]: row for row in rows(compared[1] / "contrast.csv")},
    )
    calm, busy = (
        [float(row["lzc"]) for row in people if row["condition"] == name] for name in ("calm", "busy")
    )
    assert float(table["lzc"]["t"]) == pytest.approx(stats.ttest_rel(busy, calm).statistic, rel=1e-3)
    live = analyze(study.parent / "p0.edf")
    own = next(row for row in people if (row["person"], row["condition"]) == ("p0", "busy"))
    bands, lzc, states = (live.table(kind) for kind in ("bands", "lzc", "microstates"))
    assert float(own["alpha"]) == pytest.approx(
        np.nanmean(10 * np.log10(bands["alpha"][bands["t"] >= 33])), abs=0.1
    )
    assert float(own["lzc"]) == pytest.approx(np.nanmean(lzc["lzc"][lzc["t"] >= 32.5]), abs=0.004)
    coverage = np.nanmean(states["coverage_A"][states["t"] >= 36])
    assert float(own["coverage_A"]) == pytest.approx(coverage, abs=0.03)


def test_nothing_is_replaced_unless_asked(study, tmp_path):
    (tmp_path / "contrast.csv").write_text("mine")
    refused = run("compare", study, "--out", tmp_path)
    assert (
        refused.code == 2
        and "--overwrite" in refused.err
        and (tmp_path / "contrast.csv").read_text() == "mine"
    )
    (config := tmp_path / "c.toml").write_text("[bands]\nenabled = false\n[microstates]\nenabled = false\n")
    options = ["--config", config, "--condition", "BUSY", "--condition", "calm"]
    assert run("compare", study, "--out", tmp_path, "--overwrite", *options).code == 0
    (row,) = rows(tmp_path / "contrast.csv")
    assert (row["feature"], row["condition"], row["reference"]) == ("lzc", "calm", "busy") and float(
        row["t"]
    ) < 0


def test_at_most_8_of_100_null_studies_find_anything(tmp_path):
    """Each study draws its people, and two stretches of each, from a pool that ``compare`` has measured."""
    table = []
    for at, eeg in enumerate(SimulatedRoom(16, 5, strength=0.0).eeg(0, 97)):
        write_edf(tmp_path / f"{at}.edf", eeg)
        table += [(f"{at}.edf", at, part, 1 + 8 * part, 9 + 8 * part) for part in range(12)]
    pool = compare(write_table(tmp_path / "s.csv", HEADER, table), permutations=20).people
    values = np.array([list(row.values())[4:] for row in pool]).reshape(16, 12, -1)
    assert values.shape[2] == 28
    found = {"paired": [], "unpaired": []}
    for seed in range(200):
        rng = np.random.default_rng(seed)
        drawn = np.array([rng.permutation(person)[:2] for person in rng.permutation(values)[:10]])
        found["paired"].append(contrasts_of(drawn)[0])
        drawn[:5, 0] = drawn[5:, 1] = NAN
        found["unpaired"].append(contrasts_of(drawn)[0])
    for design, studies in found.items():
        assert {contrast.design for contrast in studies} == {design}
        assert 0.01 <= np.mean([bool(contrast.significant) for contrast in studies]) <= 0.08
        assert np.mean([any(row["p"] < 0.05 for row in contrast.rows) for contrast in studies]) > 0.3


def test_it_says_when_there_are_too_few_people(study, tmp_path):
    lines = study.read_text().split("\n")
    (table := study.with_name("five.csv")).write_text("\n".join(lines[:11]))
    result = run("compare", table, "--out", tmp_path)
    words = "Too few people for any result to be significant: with 5 people in both conditions"
    assert words in result.out and "under 0.0625. It takes 6." in result.out
    assert words in Report(tmp_path / "report.html").text
    assert min(float(row["p"]) for row in rows(tmp_path / "contrast.csv")) == 0.0625


@pytest.mark.parametrize(
    ("values", "design", "counted", "left_out", "caution"),
    [
        ([[0, at + 1] for at in range(6)] + [[9, NAN], [NAN, NAN]], "paired", (6, 6), ["p6"], None),
        (
            [[at, NAN] for at in range(4)] + [[NAN, at + 9] for at in range(4)] + [[0, 1]],
            "unpaired",
            (4, 4),
            ["p8"],
            None,
        ),
        (
            [[at, NAN] for at in range(3)] + [[NAN, at + 9] for at in range(3)],
            "unpaired",
            (3, 3),
            [],
            "4 in each",
        ),
        ([[1, 2]], "paired", (1, 1), [], "a test needs two a side"),
        ([[1, NAN], [2, NAN]], "unpaired", (0, 2), [], "a test needs two a side"),
    ],
)
def test_the_design_follows_who_was_in_which_condition(values, design, counted, left_out, caution):
    (contrast,) = contrasts_of(values)
    (row,) = contrast.rows
    assert (row["design"], (row["n"], row["n_reference"]), contrast.left_out) == (design, counted, left_out)
    assert caution in contrast.caution if caution else contrast.caution is None
    assert (row["p_corrected"] < 0.05 and row["t"] > 0) == (caution is None)


def test_missing_and_constant_features_are_noted():
    values = np.random.default_rng(0).standard_normal((8, 2, 4))
    values[:, :, 1], values[:2, 0, 2], values[1:, 1, 3] = 0.25, NAN, NAN
    whole, constant, some, few = contrasts_of(values)[0].rows
    assert (whole["note"], constant["note"], constant["difference"]) == ("", "constant", 0)
    assert (some["n"], some["note"]) == (6, "some people lack this measure")
    assert some["t"] == pytest.approx(stats.ttest_rel(values[2:, 1, 2], values[2:, 0, 2]).statistic)
    assert np.isnan([constant["p"], few["p"]]).all() and "too few" in few["note"]


def test_three_conditions_are_corrected_together():
    noise = [np.random.default_rng(seed).standard_normal((9, 3, 4)) for seed in range(200)]
    assert (
        np.mean([any(each.significant for each in contrasts_of(values, "abc")) for values in noise]) <= 0.08
    )
    noise[0][:, 2, 1] += 6
    found = {
        (c.condition, c.reference): [row["feature"] for row in c.significant]
        for c in contrasts_of(noise[0], "abc")
    }
    assert found == {("b", "a"): [], ("c", "a"): ["f1"], ("c", "b"): ["f1"]}
    apart = np.where(np.arange(12)[:, None] // 4 == np.arange(3), np.arange(12.0)[:, None], NAN)
    for contrast in contrasts_of(apart, "abc"):
        assert (
            contrast.rows[0]["p_corrected"] == pytest.approx(3 * 2 / 70) and "5 in each" in contrast.caution
        )


def test_mixed_montages_are_measured_on_shared_electrodes_and_bad_files_harm_nobody_else(study, tmp_path):
    eeg, _, _ = load(study.parent / "p1.edf")
    write_edf(tmp_path / "narrow.edf", eeg[:3:-1], EPOC[:3:-1])
    write_edf(tmp_path / "off.edf", np.random.default_rng(0).normal(0, 0.01, eeg.shape))
    write_edf(tmp_path / "cut.edf", load(study.parent / "p0.edf")[0][4:], EPOC[4:])
    people = [(study.parent / "p0.edf", "=wide"), ("narrow.edf", "<b>narrow"), ("off.edf", "off")]
    table = [(file, name, *part) for file, name in people for part in (("a", 1, 31), ("b", 31, 62))]
    mixed = compare(write_table(tmp_path / "s.csv", HEADER, table), tmp_path / "out")
    alone = compare(write_table(tmp_path / "t.csv", HEADER, [("cut.edf", *row[1:]) for row in table[:2]]))
    assert (
        set(mixed.summary["channels"]) == set(EPOC[4:]) and "montages differ" in mixed.summary["warnings"][0]
    )
    for name in ("alpha", "workload", "lzc", "coverage_A"):
        assert mixed.people[0][name] == pytest.approx(alone.people[0][name], rel=2e-3)
    assert by_feature(mixed)["lzc"]["n"] == 2 and np.isnan(mixed.people[4]["lzc"])
    assert any(warning.startswith("off has 0.0 s of good signal") for warning in mixed.summary["warnings"])
    assert rows(tmp_path / "out" / "people.csv")[0]["person"] == "'=wide"
    assert "<b>narrow" not in Report(tmp_path / "out" / "report.html").markup


def test_hed_tags_give_the_conditions(study):
    found = by_feature(compare(study, settings=ONLY_BANDS, markers=["Routine", "Event/Alarm"], span=(0, 10)))
    assert found["workload"]["condition"] == "Event/Alarm" and found["workload"]["p_corrected"] < 0.05
    assert found["workload"]["difference"] > 3


def test_isc_of_a_class_that_was_recorded_together(tmp_path):
    room = SimulatedRoom(8, strength=1.0)
    room.set_strength(0.0, 36)
    room.add_marker("Film", 6)
    room.add_marker("Break", 36)
    lesson = write_xdf(tmp_path / "lesson.xdf", room, 66)
    assert run("compare", lesson, "--out", tmp_path, "--marker", "break", "--marker", "film").code == 0
    isc = next(row for row in rows(tmp_path / "contrast.csv") if row["feature"] == "isc")
    assert float(isc["mean"]) > 0.15 and abs(float(isc["mean_reference"])) < 0.03
    assert float(isc["p_corrected"]) < 0.05 and isc["n"] == "8"
    assert (
        json.loads((tmp_path / "summary.json").read_text())["contrasts"][0]["significant"].count("isc") == 1
    )


def test_isc_across_files_is_only_on_request_follows_each_rows_start_and_ignores_shared_blinks(tmp_path):
    room = SimulatedRoom(5, strength=1.0, mix=Mix(blink=0))
    room.set_strength(0.0, 45)
    blinker, still = (
        SimulatedRoom(1, 9, mix=Mix(blink=size, blinks_per_minute=20)).eeg(0, 90)[0] for size in (150, 0)
    )
    table = []
    for at, eeg in enumerate(room.eeg(0, 90) + blinker - still):
        write_edf(tmp_path / f"{at}.edf", eeg[:, 128 * at :])
        table += [
            (f"{at}.edf", at, "dull", 46 - at, 86 - at, "dull"),
            (f"{at}.edf", at, "film", 5 - at, 45 - at, "film"),
        ]
    path = write_table(tmp_path / "s.csv", HEADER, [row[:-1] for row in table])
    assert "isc" not in by_feature(compare(path, settings=ONLY_BANDS))
    isc = by_feature(compare(path, settings=ONLY_BANDS, same_stimulus=True))["isc"]
    assert isc["mean"] > 0.15 and abs(isc["mean_reference"]) < 0.04
    write_table(path, f"{HEADER},stimulus", table)
    with_blinks = by_feature(compare(path, settings=ONLY_BANDS | {"eyes": {"remove": "off"}}))["isc"]
    assert with_blinks["mean_reference"] > 0.3


@pytest.mark.parametrize(("method", "low", "high"), [("classic", 0.06, 0.13), ("personal", 0.15, 0.3)])
def test_real_people_share_isc_only_when_their_stimulus_is_lined_up(tmp_path, method, low, high):
    table = []
    for at, path in enumerate(recordings("flicker/*.edf")):
        table += [(path, at, "shifted", 100 + 0.37 * at, 200), (path, at, "aligned", 0, 100)]
    settings = ONLY_BANDS | {"isc": {"method": method}}
    isc = by_feature(
        compare(write_table(tmp_path / "s.csv", HEADER, table), settings=settings, same_stimulus=True)
    )
    assert low < isc["isc"]["mean"] < high and abs(isc["isc"]["mean_reference"]) < 0.02


def test_wpli_finds_a_lagged_rhythm_in_its_band_and_region(study, tmp_path):
    table, seconds = [], np.arange(22 * 128) / 128
    back = [EPOC.index(label) for label in ("P7", "O1", "O2", "P8")]
    for at in range(7):
        eeg = load(study.parent / f"p{at}.edf")[0][:, : len(seconds)]
        eeg[back] += 15 * np.sin(2 * np.pi * 5.5 * seconds + 0.7 * np.arange(4)[:, None]) * (seconds > 11)
        write_edf(tmp_path / f"{at}.edf", eeg)
        table += [(f"{at}.edf", at, "off", 1, 11), (f"{at}.edf", at, "on", 12, 22)]
    path, settings = (
        write_table(tmp_path / "s.csv", HEADER, table),
        ONLY_BANDS | {"bands": {"enabled": False}},
    )
    found = by_feature(compare(path, settings=settings, wpli=True))
    planted = found.pop("wpli_theta_posterior")
    assert len(found) == 14 and planted["mean"] > 0.9 and planted["p_corrected"] < 0.05
    assert all(abs(row["difference"]) < planted["difference"] / 2 for row in found.values())
