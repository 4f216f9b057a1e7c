"""Time and frequency, readiness potentials, microstates of averages, and cluster tests."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import response_microstates
from neurochorus.dsp.responses import cluster_test, lateralised_readiness, time_frequency
from neurochorus.service import analyze
from support.analysis import EPOC, RATE, Report, run_analyze, write_edf

SITES = ("F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Oz")
BACK = np.exp(3 * (positions(SITES) @ positions(["Oz"])[0] - 1))[:, None]
NOTHING_ELSE = {kind: {"enabled": False} for kind in ("isc", "lzc", "bands", "microstates")}


def test_doubling_a_rhythm_of_random_phase_gives_six_decibels():
    rng, t = np.random.default_rng(0), np.arange(-3 * RATE, 3 * RATE) / RATE
    trials = [np.sin(20 * np.pi * t + rng.uniform(0, 7)) * (1 + (t >= 0)) for _ in range(20)]
    data = np.hstack(trials) + 0.01 * rng.standard_normal((2, 20 * len(t)))
    data[1, 3 * RATE] = np.nan
    found = time_frequency(data, 3 * RATE + len(t) * np.arange(20), RATE)
    (course,) = found.change_db[0, found.frequencies == 10]
    assert course[found.times > 0.64] == pytest.approx(6.02, abs=0.05)
    assert course[found.times < -0.64] == pytest.approx(0, abs=0.05)
    assert found.count.tolist() == [20, 19]


def test_few_events_of_noise_give_no_change_on_average():
    noise = np.random.default_rng(0).standard_normal((60, 25 * RATE))
    assert abs(time_frequency(noise, RATE * np.arange(2, 22, 4), RATE).change_db.mean()) < 0.1


def test_an_asymmetry_counts_only_if_it_follows_the_hand():
    onsets, is_left = RATE * np.arange(10, 250, 6), np.arange(40) % 4 == 0
    pulses = np.zeros((2, 260 * RATE))
    for onset, left in zip(onsets, is_left, strict=True):
        pulses[int(left), onset + RATE // 4 : onset + 3 * RATE // 4] = -2
    hands = onsets[is_left], onsets[~is_left]
    found = lateralised_readiness(*pulses, *hands, RATE)
    assert found.course[found.times == 0.5] == pytest.approx(-2, abs=0.15)
    assert np.abs(lateralised_readiness(pulses.sum(axis=0), 0 * pulses[0], *hands, RATE).course).max() < 0.02


def test_a_map_its_negative_and_another_are_three_classes_with_exact_boundaries():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 16))
    average = np.repeat([a, -a, b], 25, axis=0).T + 0.05 * rng.standard_normal((16, 75))
    assert response_microstates([average], 250).labels[0].tolist() == [0] * 25 + [1] * 25 + [2] * 25
    with pytest.raises(InputError, match="8 channels or more"):
        response_microstates([average[:7]], 250)


def test_clusters_find_a_bump_and_seldom_anything_in_smooth_noise():
    studies = gaussian_filter1d(np.random.default_rng(0).standard_normal((40, 8, 60)), 3, axis=2)
    assert sum(any(each.p < 0.05 for each in cluster_test(study)) for study in studies) <= 5
    studies[0, :, 20:30] += 1
    largest = cluster_test(studies[0])[0]
    assert largest.p < 0.05 and largest.members[20:30].all() and not largest.members[40:].any()
    with pytest.raises(InputError, match="6 people"):
        cluster_test(studies[0, :5])


def person(path, seed):
    """A ramp at Cz before each move; after it, two opposite maps, more alpha, and a lateralised dip."""
    rng, t = np.random.default_rng(seed), np.arange(84 * RATE) / RATE
    eeg, moves = 7 * rng.standard_normal((8, len(t))) + 3000, 5 + 6 * np.arange(13) + rng.uniform(0, 0.5, 13)
    for n, at in enumerate(moves):
        eeg[3] += np.interp(t - at, [-1.5, 0, 1], [0, -10, 0])
        eeg += 25 * BACK * np.sin(5 * np.pi * (t - at - 0.1)) * (np.abs(t - at - 0.3) < 0.2)
        eeg += 11 * np.sin(40 * np.pi * t + rng.uniform(0, 7)) * (np.abs(t - at - 1) < 0.4)
        eeg[2 if n % 2 else 4] -= 4 * (np.abs(t - at - 0.6) < 0.25)
    eeg[3, round(moves[0] * RATE)] += 3000
    markers = [(at, f"Move/{'Right' if n % 2 else 'Left'}") for n, at in enumerate(moves)]
    return write_edf(path, eeg, SITES, markers=markers + [(at, "nothing") for at in moves + 3.2])


@pytest.mark.slow
def test_each_method_finds_its_planted_response_in_files_and_none_where_there_is_none(tmp_path):
    found = analyze(
        [person(tmp_path / f"p{n}.edf", n) for n in range(7)],
        tmp_path / "out",
        settings=NOTHING_ELSE,
        events=["Move", "nothing"],
        span=(-0.1, 0.5),
        readiness="Move",
        lateralised=("Move/Left", "Move/Right"),
        **dict.fromkeys(("clusters", "time_frequency", "response_microstates"), True),
    )
    clusters = [each for each in found.summary["clusters"] if each["p"] < 0.05]
    assert {(each["test"], each["event"]) for each in clusters} == {
        ("response", "Move"),
        ("difference", "nothing minus Move"),
        ("time-frequency", "Move"),
        ("readiness", "Move"),
        ("lateralised", "Move/Left / Move/Right"),
    }
    people = found.summary["readiness"].values()
    assert np.mean([each["size_uv"] for each in people]) == pytest.approx(-5, abs=0.3)
    assert [each["events"] for each in people] == [12] * 7  # one has a spike
    table = found.table("readiness_potentials")
    dip = (table["test"] == "lateralised") & (np.abs(table["t"] - 0.6) < 0.2)
    assert table["average"][dip].mean() == pytest.approx(-4, abs=0.4)
    table = found.table("time_frequency")
    late = (table["event"] == "Move") & (table["t"] == 1)
    assert table["change_db"][late & (table["hz"] == 20)].mean() > 10
    assert abs(table["change_db"][late & (table["hz"] == 34)].mean()) < 1
    table = found.table("responses")
    falling = (table["event"] == "Move") & (table["label"] == "Oz") & (np.abs(table["t"] - 0.3) < 0.06)
    (turn,) = np.roots(np.polyfit(table["t"][falling], table["average"][falling], 1))
    table = found.table("response_microstates")
    assert set(table["event"]) == {"Move"} and np.abs(table["t"] - turn).min() < 0.02
    assert "nothing has no clear response" in Report(tmp_path / "out/report.html").text


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--readiness", "go"], "needs Cz"), (["--time-frequency"], "Add --event")],
)
def test_what_cannot_be_done_is_refused_with_the_reason(tmp_path, options, words):
    path = write_edf(tmp_path / "a.edf", np.random.default_rng(0).normal(0, 9, (14, 5 * RATE)), EPOC)
    done = run_analyze(path, "--out", tmp_path / "out", *options)
    assert done.code == 2 and words in done.err
