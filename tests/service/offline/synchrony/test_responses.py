"""Responses to events, from files to the report."""

import numpy as np
import pytest

from neurochorus.drivers.electrodes import positions
from neurochorus.service import analyze
from support.analysis import EPOC, Report, run_analyze, write_edf

pytestmark = pytest.mark.slow

RATE, SECONDS = 256, 70
ALARM, TONE, NOTHING = "Event/Alarm", "tone", "nothing"
MAP = np.exp(3 * (positions(EPOC) @ positions(["O1"])[0] - 1))[:, None]


def bump(t, at):
    return np.cos(2 * np.pi * 6 * (t - at)) * np.exp(-((t - at) ** 2) / 0.008)


def person(path, seed, sign=1):
    """Each has event times of their own. A tone follows each alarm soon, and LZc falls after each rest."""
    rng, t = np.random.default_rng(seed), np.arange(SECONDS * RATE) / RATE
    eeg, alarms = 6 * rng.standard_normal((14, len(t))), 3 + np.cumsum(rng.uniform(1, 1.6, 46))
    tones = alarms + rng.uniform(0.1, 0.5, len(alarms))
    eeg += sign * 12 * MAP * sum(bump(t, at + 0.3) for at in alarms)
    eeg += (
        12 * MAP * sum(np.exp(-((t - at - 0.15) ** 2) / 0.002) * np.sin(40 * (t - at - 0.15)) for at in tones)
    )
    eeg[:, 30 * RATE : 30 * RATE + 20] += 3000
    markers = [
        (at, f"Event/Alarm/{'Fire' if n % 2 else 'Stall'}, Item/Engine") for n, at in enumerate(alarms)
    ]
    markers += [(at, TONE) for at in tones] + [(at, NOTHING) for at in rng.uniform(3, 66, 40)]
    return write_edf(path, eeg, rate=RATE, markers=markers)


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("responses")
    files = [person(folder / f"p{n}.edf", n, -1 if n == 7 else 1) for n in range(8)]
    settings = {kind: {"enabled": False} for kind in ("isc", "lzc", "microstates")} | {
        "eyes": {"remove": "off"}
    }
    return analyze(files, folder / "out", settings=settings, events=[ALARM, TONE, NOTHING])


def test_the_response_has_its_true_size_and_latency_and_regression_removes_its_neighbour(analysis):
    table = analysis.table("responses")
    chosen = (table["event"] == ALARM) & (table["label"] == "O1") & (table["device"] != "p7")
    t, mean, fitted = (
        table[name][chosen].reshape(7, -1).mean(axis=0) for name in ("t", "average", "regression")
    )
    shifts = np.arange(-0.04, 0.04, 0.001)
    assert shifts[np.argmax([fitted @ bump(t, 0.3 + shift) for shift in shifts])] == pytest.approx(
        0, abs=0.004
    )
    assert fitted.max() == pytest.approx(12, rel=0.12)
    assert table["n"][chosen].min() < 46 and np.abs(mean).max() < 15  # the artifact is masked
    tones = (
        (table["event"] == TONE) & (table["label"] == "O1") & (table["device"] != "p7") & (table["t"] < 0.05)
    )
    mean, fitted = (table[name][tones].reshape(7, -1).mean(axis=0) for name in ("average", "regression"))
    assert fitted.std() < min(0.6, 0.6 * mean.std())  # before a tone there is only the alarm's response


def test_a_response_is_told_from_none_and_the_reversed_person_stands_out(analysis):
    alarm, nothing = (analysis.summary["responses"][pattern] for pattern in (ALARM, NOTHING))
    assert all(each["p"] < 0.01 and 5 < each["cutoff_hz"] < 25 for each in alarm["devices"].values())
    assert all(each["own_weight"] < 0.8 for each in alarm["devices"].values())
    assert [id_ for id_, each in alarm["devices"].items() if each["outlier"]] == ["p7"]
    assert nothing["p"] > 0.05 and sum(each["p"] < 0.05 for each in nothing["devices"].values()) <= 2
    assert not any(each["outlier"] for each in nothing["devices"].values())
    text = Report(analysis.folder / "report.html").text
    assert "Unlike the rest: p7" in text and "no clear response" in text


def test_a_measure_is_averaged_around_events(tmp_path):
    rng, t, onsets = np.random.default_rng(0), np.arange(130 * 128) / 128, np.arange(10, 120, 12) + 0.2
    closed = sum((t > at) & (t < at + 4) for at in onsets)
    eeg = 8 * rng.standard_normal((14, len(t))) + 12 * closed * np.sin(
        2 * np.pi * 10 * t + rng.uniform(0, 6, (14, 1))
    )
    file = write_edf(tmp_path / "a.edf", eeg, markers=[(at, "close") for at in onsets])
    found = analyze(file, events="close", settings={"events": {"before_s": 3, "after_s": 8}})
    table, p = found.table("response_measures"), found.summary["responses"]["close"]["measures_p"]
    change = dict(zip(*(table[name][table["measure"] == "alpha"] for name in ("t", "change")), strict=True))
    assert change[3] == pytest.approx(10 * np.log10(1 + 72 / 5), abs=1) and abs(change[-1]) < 1 > abs(
        change[8]
    )
    assert p["alpha"] < 0.01 < p["gamma"] and {"lzc", "coverage:A"} <= p.keys()
    crowded = analyze(file, events="close", settings={"events": {"before_s": 5, "after_s": 15}})
    assert crowded.summary["responses"]["close"]["measures_p"]["alpha"] is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--event", "bell"], "selects no marker. The files' markers are: 'tone'"),
        (["--event", TONE, "--span", "1", "0"], "--span is 1 0"),
        (["--span", "0", "1"], "Add --event"),
    ],
)
def test_bad_requests_are_refused_before_any_work(tmp_path, options, words):
    refused = run_analyze(person(tmp_path / "a.edf", 0), "--out", tmp_path / "out", *options)
    assert refused.code == 2 and words in refused.err and not (tmp_path / "out").exists()
