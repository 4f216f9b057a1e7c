"""Slow waves and the sleep study's LZc."""

import numpy as np
import pytest
from scipy.signal import detrend, hilbert

from neurochorus.dsp import lz_count, lzc
from neurochorus.dsp.sleep import epoch_lzc, slow_waves
from neurochorus.service import analyze
from support.analysis import Report, column, rows, run_analyze, write_edf
from support.data import recording

RATE = 100
NOTHING_ELSE = {kind: {"enabled": False} for kind in ("isc", "lzc", "bands", "microstates")}


def with_waves(seconds, waves, seed=0):
    """Noise, and for each (trough's time, Hz, microvolts) one cycle."""
    t = np.arange(seconds * RATE) / RATE
    signal = 7 * np.random.default_rng(seed).standard_normal(len(t))
    for at, hz, size in waves:
        phase = hz * (t - at) + 0.25
        signal -= size / 2 * np.sin(2 * np.pi * phase) * ((phase >= 0) & (phase < 1))
    return signal


@pytest.mark.parametrize(("hz", "size", "counts"), [(1, 100, True), (1, 50, False), (0.3, 200, False)])
def test_a_steady_rhythm_counts_by_its_size_and_length(hz, size, counts):
    found = slow_waves(size / 2 * np.sin(2 * np.pi * hz * np.arange(60 * RATE) / RATE), RATE)
    assert len(found.t) == pytest.approx(59 * counts, abs=1)
    if counts:
        assert np.median(found.amplitude_uv) == pytest.approx(size, rel=0.02)
        assert np.median(found.duration_s) == 1 and np.median(found.t % 1) == 0.75


def test_lzc_is_the_papers_and_feels_slow_waves_more_than_the_live_one():
    rng, t = np.random.default_rng(0), np.arange(8 * RATE) / RATE
    quiet = 10 * rng.standard_normal((4, len(t)))
    deep = quiet + 50 * np.sin(2 * np.pi * t + rng.uniform(0, 6, (4, 1)))
    cut = [np.array([each[:, at : at + 50] for at in range(0, 751, 5)]) for each in (quiet, detrend(deep))]
    plain = []
    for window in cut[1]:
        envelope = np.abs(hilbert(window - window.mean(axis=1, keepdims=True)))
        bits = (envelope > envelope.mean(axis=1, keepdims=True)).T.ravel()
        plain.append(lz_count(bits) / lz_count(rng.permutation(bits)))
    (awake,), (asleep,) = epoch_lzc(quiet, RATE), epoch_lzc(deep, RATE)
    assert asleep == pytest.approx(np.mean(plain), abs=0.01)
    assert awake - asleep > max(0.02, 2 * (lzc(cut[0]).mean() - lzc(cut[1]).mean()))


@pytest.mark.slow
def test_waves_that_the_filter_or_the_gate_would_lose_are_found_and_faults_are_not(tmp_path):
    planted = [(70, 0.6, 100), (80, 1, 900), (90, 1, 120), (100, 1, 50)]
    signal = with_waves(120, planted) + 4000
    signal[20 * RATE :] += 500  # an electrode's jump
    signal[40 * RATE : 43 * RATE] = 4350
    markers = [(0, "Sleep stage W"), (30, "lights"), (56, "N3"), (112, "Sleep stage ?")]
    path = write_edf(tmp_path / "ann.edf", [signal], ["Cz"], RATE, markers=markers)
    out = tmp_path / "out"
    assert run_analyze(path, "--sleep", "--out", out).code == 0
    assert list(rows(out / "slow_waves.csv")[0]) == ["t", "device", "label", "duration_s", "amplitude_uv"]
    t, sizes = (column(out / "slow_waves.csv", name) for name in ("t", "amplitude_uv"))
    apart = np.abs(t - 80) > 3  # so large a wave makes the filter ring
    assert t[apart] == pytest.approx([70, 90], abs=0.1) and sizes[apart] == pytest.approx(
        [100, 120], rel=0.12
    )
    assert sizes.max() == pytest.approx(900, rel=0.1)
    stages = {row["stage"]: row for row in rows(out / "sleep_stages.csv")}
    assert list(stages) == ["wake", "stage 3", "all"]
    assert float(stages["stage 3"]["minutes"]) == pytest.approx(56 / 60, abs=0.01)
    assert float(stages["wake"]["minutes"]) < 50 / 60 and float(stages["wake"]["waves_per_minute"]) == 0
    assert "wake > stage 3" in Report(out / "report.html").text


def test_a_real_sleeper_has_most_waves_in_stages_3_and_4():
    table = analyze(recording("sleep/person-0.edf"), settings=NOTHING_ELSE, sleep=True).table("sleep_stages")
    rate = dict(zip(table["stage"], table["waves_per_minute"], strict=True))
    assert rate["stage 4"] > rate["stage 3"] > rate["stage 2"] > rate["stage 1"]


def test_a_headset_on_the_table_gives_no_figures():
    found = analyze(recording("formats/emotiv-testbench-no-contact.edf"), settings=NOTHING_ELSE, sleep=True)
    assert not len(found.table("sleep_lzc")["t"]) and not len(found.table("sleep_stages")["stage"])
