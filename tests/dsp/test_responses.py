"""Each event-related method recovers what was planted, and finds nothing in a null."""

import itertools

import mne
import numpy as np
import pytest
from scipy.signal import lfilter

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.responses import (
    average,
    collaborative_average,
    epochs,
    optimal_low_pass,
    polarities,
    regress,
    subject_space,
)

RATE, LAGS = 128, range(-16, 64)
T = np.array(LAGS) / RATE
MAP = np.array([[1.0], [0.5], [-0.7]])


def wave(hz, at=0.2):
    return MAP * np.cos(2 * np.pi * hz * (T - at)) * np.exp(-((T - at) ** 2) / 0.01)


def noise(rng, *shape):
    return lfilter([1], [1, -0.6], rng.standard_normal(shape))


def miss(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def overlapping(rng, size=1.0):
    onsets = 100 + np.cumsum(rng.integers(10, 50, 600))
    kinds, truth = [onsets[::2], onsets[1::2]], size * np.array([wave(3), -2 * wave(6, 0.1)])
    data = 0.3 * noise(rng, 3, onsets[-1] + 100)
    for own, response in zip(kinds, truth, strict=True):
        for onset in own:
            data[:, onset + LAGS.start : onset + LAGS.stop] += response
    return data, kinds, truth


def test_regression_equals_mnes_and_separates_what_the_average_mixes():
    data, kinds, truth = overlapping(np.random.default_rng(0))
    events = np.array(sorted([onset, 0, kind] for kind, own in enumerate(kinds, 1) for onset in own))
    raw = mne.io.RawArray(data, mne.create_info(3, RATE, "eeg"), verbose="error")
    theirs = mne.stats.linear_regression_raw(raw, events, {"a": 1, "b": 2}, T[0], T[-1])
    ours = regress(data, kinds, LAGS)
    np.testing.assert_allclose(ours, [theirs["a"].data, theirs["b"].data], atol=1e-9)
    assert miss(ours[0], truth[0]) < 0.12 < 0.25 < miss(average(epochs(data, kinds[0], LAGS)).mean, truth[0])


def test_regression_leaves_out_masked_samples_and_finds_nothing_in_noise():
    data, kinds, truth = overlapping(np.random.default_rng(1))
    data[0, 2000:5000] = data[:, 9000:9500] = data[2] = np.nan
    found = regress(data, kinds, LAGS)
    assert miss(found[:, :2], truth[:, :2]) < 0.1 and np.isnan(found[:, 2]).all()
    assert np.abs(regress(overlapping(np.random.default_rng(1), 0)[0], kinds, LAGS)).max() < 0.12


def test_regression_is_the_average_without_overlap_and_nan_where_it_cannot_tell():
    data, onsets = noise(np.random.default_rng(0), 2, 4000), np.arange(5, 4000, 100)
    np.testing.assert_allclose(regress(data, [onsets], LAGS)[0], average(epochs(data, onsets, LAGS)).mean)
    assert np.isnan(regress(data, [onsets[1:-1], onsets[1:-1] + 20], LAGS)).all()
    with pytest.raises(InputError, match="whole sample numbers"):
        regress(data, [[0.5]], LAGS)


@pytest.mark.slow
def test_the_average_is_significant_for_a_response_and_rarely_for_noise():
    rng = np.random.default_rng(0)
    assert average(wave(5) + noise(rng, 60, 3, 80)).p < 0.01
    assert np.mean([average(noise(rng, 30, 3, 80), 99).p <= 0.05 for _ in range(200)]) <= 0.08


def test_the_low_pass_follows_the_response_and_gains_nothing_from_noise():
    rng = np.random.default_rng(0)
    trials = noise(rng, 60, 3, 80)
    trials[:10, :, 30:50] = np.nan
    slow, fast = (optimal_low_pass(trials + wave(hz), RATE) for hz in (4, 20))
    assert 5 < slow.cutoff < 14 and 22 < fast.cutoff < 40 and slow.score > slow.plain_score
    assert miss(slow.response, wave(4)) < 0.8 * miss(np.nanmean(trials, axis=0) + wave(4), wave(4))
    assert optimal_low_pass(trials, RATE).score < 0.1 * slow.score


def test_collaboration_borrows_from_those_alike_whatever_their_sign_and_not_from_strangers():
    rng, truth = np.random.default_rng(0), 2 * wave(5)
    trials = truth + noise(rng, 20, 3, 80)
    alike = rng.choice([-5, 0.2], (12, 1, 1)) * (truth + 0.3 * noise(rng, 12, 3, 80))
    blend = collaborative_average(trials, alike)
    assert blend.own_weight < 0.5 and miss(blend.response, truth) < 0.6 * miss(trials.mean(axis=0), truth)
    assert collaborative_average(trials, noise(rng, 12, 3, 80)).own_weight >= 0.8


def test_polarities_undo_flips_and_reach_the_best_of_all_signs():
    rng = np.random.default_rng(0)
    flips = np.r_[np.ones(12), -np.ones(8)]
    np.testing.assert_array_equal(
        polarities(flips[:, None] * (rng.normal(size=14) + rng.normal(size=(20, 14)))), flips
    )
    every = np.array(list(itertools.product([1, -1], repeat=8)))
    for maps in rng.normal(size=(20, 8, 14)):
        unit = maps / np.linalg.norm(maps, axis=1, keepdims=True)
        assert np.linalg.norm(polarities(maps) @ unit) >= 0.99 * np.linalg.norm(every @ unit, axis=1).max()


def test_polarities_of_unrelated_maps_make_no_response():
    rng = np.random.default_rng(0)
    p = [
        average(polarities(rng.normal(size=(12, 14)))[:, None] * noise(rng, 12, 80), 99).p for _ in range(200)
    ]
    assert np.mean(np.array(p) <= 0.05) <= 0.08


def test_the_subject_space_shows_subgroups_and_an_outlier_and_none_among_equals():
    rng = np.random.default_rng(0)
    groups = subject_space(np.repeat([wave(3), wave(9)], 5, axis=0) + 0.1 * noise(rng, 10, 3, 80))
    sides = np.sign(groups.points[:, 0])
    assert abs(sides[:5].sum()) == 5 and sides.sum() == 0 and not groups.outliers.any()
    one_off = subject_space(np.array([wave(3)] * 7 + [-wave(3)]) + 0.1 * noise(rng, 8, 3, 80))
    assert np.flatnonzero(one_off.outliers).tolist() == [7]
    for size in (0, 0.3, 1):
        false = [
            subject_space(size * wave(3) + 0.1 * noise(rng, 8, 3, 80)).outliers.any() for _ in range(100)
        ]
        assert np.mean(false) <= 0.05
