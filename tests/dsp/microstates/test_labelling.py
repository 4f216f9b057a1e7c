import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pycrostates.cluster import ModKMeans

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import Smoothing, backfit, gfp_peaks, segment
from neurochorus.dsp.microstates.labelling import reject_short_runs
from neurochorus.dsp.microstates.statistics import summarise
from support.microstates import (
    CAP,
    alpha_with_states,
    as_numbers,
    as_raw,
    canonical,
    fitted_oracle,
    rest,
    run_lengths,
)

MAPS = canonical(CAP)


def statistics_of(text, sfreq=100.0):
    labels = as_numbers(text).astype(np.int8)
    return summarise(labels, np.ones(len(labels)), np.ones(len(labels)), 4, sfreq)


def test_labels_and_statistics_are_pycrostates():
    channels, _, filtered = rest()
    data = np.ascontiguousarray(filtered[:, 100:20_100])
    oracle = fitted_oracle(ModKMeans(4, n_init=2, random_state=0), gfp_peaks(data), channels)
    expected = oracle.predict(as_raw(data, channels, 250.0), factor=0, reject_edges=False, verbose="error")
    np.testing.assert_array_equal(backfit(data, oracle.cluster_centers_), expected.labels)

    found = segment(data, oracle.cluster_centers_, 250.0, Smoothing(0, 0, 0)).statistics
    parameters = expected.compute_parameters()
    for state, name in enumerate(oracle.cluster_names):
        assert found.coverage[state] == pytest.approx(parameters[f"{name}_timecov"])
        assert found.gev[state] == pytest.approx(parameters[f"{name}_gev"])
        assert found.gfp[state] == pytest.approx(data.std(axis=0)[expected.labels == state].mean())
        # pycrostates counts the first and the last run in full.
        assert found.occurrence[state] == pytest.approx(parameters[f"{name}_occurrences"], abs=1.001 / 80)
        assert found.duration_ms[state] == pytest.approx(1000 * parameters[f"{name}_meandurs"], rel=0.002)
    np.testing.assert_array_equal(found.counts, expected.compute_transition_matrix("count"))


def test_backfitting_ignores_reference_size_and_sign_and_skips_bad_samples():
    data = np.column_stack([MAPS[2] * -3 + 1e6, MAPS[1] * 1e-9, np.full(24, 0.1), MAPS[0] * np.nan, MAPS[3]])
    data = np.column_stack([data, np.where(np.arange(24) == 5, np.inf, 1)])
    assert backfit(data, MAPS * [[1], [-5], [0.1], [2]] + 7).tolist() == [2, 1, -1, -1, 3, -1]
    assert backfit(-MAPS.T[:, :1], np.array([MAPS[0], -MAPS[0]]), polarity=True).tolist() == [1]
    with pytest.raises(InputError, match="shape"):
        backfit(data.T, MAPS)


def plain_smoothing(data, maps, b=3, penalty=5):
    """The published recipe, sample by sample."""
    n_channels, n = data.shape
    d = np.sum(data**2, axis=0) - (maps @ data) ** 2
    e = d.min(axis=0).mean() / (n_channels - 1)
    history = [d.argmin(axis=0).tolist()]
    while history[-1] not in history[-3:-1]:
        near = [history[-1][max(t - b, 0) : t] + history[-1][t + 1 : t + b + 1] for t in range(n)]
        counts = np.array([[window.count(k) for window in near] for k in range(len(maps))])
        history.append((d / (2 * e * (n_channels - 1)) - penalty * counts).argmin(axis=0).tolist())
    return history[-1]


@pytest.mark.parametrize("penalty", [0.1, 5])
def test_windowed_smoothing_is_the_published_recipe(penalty):
    channels, _, filtered = rest()
    data, maps = filtered[:, 100:4100:2], canonical(channels)
    found = segment(data, maps, 125.0, Smoothing(penalty=penalty, min_segment_ms=0)).labels
    assert found.tolist() == plain_smoothing(data, maps, penalty=penalty)
    assert np.mean(found != backfit(data, maps)) > 0.05


def test_smoothing_recovers_states_from_noise():
    data, truth = alpha_with_states(MAPS, 30, 250.0, noise=15)
    found = segment(data, MAPS, 250.0)
    assert np.mean(backfit(data, MAPS) == truth) < 0.85
    assert np.mean(found.labels == truth) > 0.97
    np.testing.assert_allclose(found.statistics.duration_ms, 225, rtol=0.12)


def test_a_short_run_moves_to_its_next_best_map_shortest_first():
    labels = as_numbers("AAACCBBBDBBB").astype(np.int8)
    fit = np.zeros((4, 12))
    fit[labels, np.arange(12)] = 9
    fit[0, 3] = fit[1, 4] = fit[2, 8] = 5
    fit[1, 8] = 4
    np.testing.assert_array_equal(reject_short_runs(labels, fit, 3), as_numbers("AAAABBBBBBBB"))


@settings(deadline=None, derandomize=True, max_examples=100)
@given(st.lists(st.integers(-1, 3), max_size=60), st.integers(1, 8))
def test_rejection_always_ends_with_no_short_run_and_keeps_the_gaps(labels, shortest):
    labels = np.array(labels, np.int8)
    found = reject_short_runs(labels, np.random.default_rng(0).random((4, len(labels))), shortest)
    assert np.all(run_lengths(found) >= shortest)
    np.testing.assert_array_equal(found < 0, labels < 0)


def test_statistics_by_hand():
    found = statistics_of("AABBBBAAAA--AACC")
    np.testing.assert_allclose(found.coverage, np.array([8, 4, 2, 0]) / 14)
    np.testing.assert_allclose(found.duration_ms, [65 / 1.5, 40, 15 / 0.5, np.nan])
    np.testing.assert_allclose(found.occurrence, np.array([1.5, 1, 0.5, 0]) / 0.12)
    assert found.counts.tolist() == [[0, 1, 1, 0], [1, 0, 0, 0], [0] * 4, [0] * 4]
    assert found.expected.sum() == pytest.approx(1)
    assert np.isnan(statistics_of("----").coverage).all()


def test_lost_samples_do_not_change_the_durations():
    rng = np.random.default_rng(0)
    text = np.repeat(list("ABCD" * 1000), rng.integers(8, 15, 4000))
    text[np.repeat(rng.random(len(text)) < 0.3, 4)[: len(text)]] = "-"
    np.testing.assert_allclose(statistics_of("".join(text)).duration_ms, 110, rtol=0.04)


def test_expected_transitions_follow_runs_and_not_coverage():
    rng = np.random.default_rng(0)
    states = np.cumsum(rng.integers(1, 4, 20_000)) % 4
    found = statistics_of("".join("ABCD"[state] * (20 if state == 0 else 2) for state in states))
    assert np.abs(found.observed - found.expected).max() < 0.006
    cycle = statistics_of("ABCD" * 100)
    assert (cycle.observed - cycle.expected)[0].tolist() == pytest.approx(
        [0, 1 / 6, -1 / 12, -1 / 12], abs=0.002
    )


def test_a_recording_without_good_samples_has_no_labels():
    for n in (0, 50):
        assert segment(np.full((24, n), np.nan), MAPS, 128.0).labels.tolist() == [-1] * n
