"""Two factors in ``compare``, and slopes in ``viewings``."""

import numpy as np
import pytest
from mne.stats import f_mway_rm
from scipy.ndimage import gaussian_filter1d

from neurochorus.dsp.isc.contrasts import slope_permutation
from neurochorus.dsp.statistics import interaction_test
from neurochorus.service import compare, compare_viewings
from support.analysis import RATE, Report, rows, write_edf
from support.study import ONLY_BANDS, run, write_table

SITES = ("F3", "F4", "O1", "O2")
PEOPLE = np.arange(24)
IN_CELL = {
    "within": np.ones((24, 4), bool),
    "mixed": (PEOPLE[:, None] < 9) == (np.arange(4) % 2 == 0),
    "between": np.repeat(np.arange(4), [4, 6, 6, 8])[:, None] == np.arange(4),
}


def study(rng, design, interaction, features=3):
    """Both factors have large effects of their own."""
    cells = rng.standard_normal((24, 4, features)) + np.array([0, 5, 9, 14])[:, None]
    cells[:, 3, 0] += interaction
    return np.where(IN_CELL[design][..., None], cells, np.nan).reshape(24, 2, 2, features)


def test_within_people_t_squared_is_the_anovas_f():
    cells = study(np.random.default_rng(0), "within", 1)
    f, _ = f_mway_rm(cells.reshape(24, 4, 3), [2, 2], "A:B")
    assert interaction_test(cells).t ** 2 == pytest.approx(f)


@pytest.mark.parametrize("design", IN_CELL)
def test_an_interaction_is_found_and_main_effects_are_not(design):
    rng = np.random.default_rng(0)
    cells = study(rng, design, 4)
    found, means = interaction_test(cells, 999), np.nanmean(cells[..., 0], axis=0)
    assert found.design == design and found.p_corrected[0] < 0.01 and found.t[0] > 0
    assert found.effects[0].difference == pytest.approx(np.diff(np.diff(means), axis=0).item())
    assert 0.025 < np.mean(interaction_test(study(rng, design, 0, 600), 199).p < 0.05) < 0.075


@pytest.mark.slow
def test_alpha_that_rises_in_one_group_only_is_an_interaction(tmp_path):
    rng, t, lines = np.random.default_rng(0), np.arange(24 * RATE) / RATE, []
    for n in range(12):
        alpha = 5 * np.sin(20 * np.pi * t) * np.where(t > 12, 1 + n % 2, 1)
        write_edf(tmp_path / f"{n}.edf", rng.normal(0, 5, (4, len(t))) + alpha, SITES)
        group = ("Sham", "real")[n % 2]
        lines += [(f"{n}.edf", n, "before", 1, 12, group), (f"{n}.edf", n, "after", 12, 24, group.upper())]
    table = write_table(tmp_path / "study.csv", "file,person,condition,start,stop,Study arm", lines)
    found = compare(table, tmp_path / "out", factor="study arm", settings=ONLY_BANDS)
    by_feature = {row["feature"]: row for row in found.interactions}
    alpha = by_feature["alpha"]
    assert (alpha["design"], alpha["level"], alpha["n"]) == ("mixed", "real", 12)
    assert alpha["difference"] == pytest.approx(10 * np.log10(52 / 14.5), abs=0.5)
    assert alpha["p_corrected"] < 0.05 < by_feature["beta"]["p_corrected"]
    assert len(rows(tmp_path / "out/interaction.csv")) == len(by_feature)
    assert "there is an interaction in alpha" in Report(tmp_path / "out/report.html").text
    for column, words in (("arm", "arm"), ("person", "column of its own")):
        done = run("compare", table, "--factor", column, "--out", tmp_path / "refused")
        assert done.code == 2 and words in done.err


def test_a_halved_slope_is_found_and_equal_ones_seldom_differ():
    rng = np.random.default_rng(0)

    def condition(slope):
        feature, noise = gaussian_filter1d(rng.standard_normal((2, 350)), 1.5)
        return [slope * np.exp(2 * feature) + 0.5 * noise, np.exp(2 * feature)]

    found = slope_permutation(condition(1), condition(0.5))
    assert found.p < 0.01 and found.slopes == pytest.approx((1, 0.5), abs=0.05)
    equal = [slope_permutation(condition(1), condition(1), permutations=199).p for _ in range(300)]
    assert 0.02 < np.mean(np.array(equal) < 0.05) < 0.08


@pytest.mark.slow
def test_viewings_contrasts_the_slope_on_a_feature(tmp_path):
    rng, lines = np.random.default_rng(0), []
    feature = np.repeat(rng.uniform(0.1, 1, 26), 5)
    film = rng.standard_normal(130 * RATE) * np.repeat(feature, RATE) ** 0.5
    for condition, size in (("intact", 4), ("scrambled", 2)):
        for name in (f"{condition}-{n}" for n in range(3)):
            eeg = rng.normal(0, 8, (4, len(film))) + np.outer([0, 0, size, size], film)
            lines.append((write_edf(tmp_path / f"{name}.edf", eeg, SITES).name, name, condition))
    table = write_table(tmp_path / "study.csv", "file,person,condition", lines)
    stimulus = write_table(tmp_path / "film.csv", "t,cuts", enumerate(feature))
    (found,) = compare_viewings(table, tmp_path / "out", stimulus=stimulus)["slopes"]
    for name, size in (("slope_first", 4), ("slope_second", 2)):
        isc = size**2 * feature / (size**2 * feature + 32)
        assert found[name] == pytest.approx(isc @ feature / (feature @ feature), rel=0.25)
    assert "The slope of ISC on the cuts differs" in Report(tmp_path / "out/report.html").text
    done = run("viewings", table, "--out", tmp_path / "refused", *["--stimulus", stimulus] * 3)
    assert done.code == 2 and "Give it once, or for each" in done.err
