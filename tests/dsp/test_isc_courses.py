"""Inter-viewing correlation, a recorded audience, and the tests of time courses: truth and nulls."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import pearsonr, ttest_ind

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc import corrca
from neurochorus.dsp.isc.audience import Audience
from neurochorus.dsp.isc.contrasts import association, block_permutation, in_windows
from neurochorus.dsp.isc.courses import inter_viewing

pytestmark = pytest.mark.slow

RATE = 32
MAP = np.array([[0.6], [0.8], [0], [0]])


def slow(rng, *shape):
    """Like a course of windows of 5 s, with a drift of its own."""
    return lfilter(np.ones(5), [1, -0.6], rng.standard_normal((*shape[:-1], shape[-1] + 30)))[..., 30:]


def test_inter_viewing_recovers_each_persons_reliability_and_when_it_was():
    rng, n = np.random.default_rng(0), 120 * RATE
    own = rng.standard_normal((3, 1, n)) * np.array([1, 1, 0])[:, None, None] * (np.arange(n) < n // 2)
    first, second = MAP * own + rng.standard_normal((2, 3, 4, n))
    second[0, 1, 100:400] = np.nan
    found = inter_viewing(first, 50 * second + 9, RATE)
    np.testing.assert_allclose(found.each, [1 / 3, 1 / 3, 0], atol=0.05)
    assert found.p < 0.01 and len(found.windows) == 116
    assert found.windows[15:50].mean() > 0.3 and abs(found.windows[62:].mean()) < 0.04


def test_unrelated_viewings_give_zero_although_the_filters_are_fitted():
    rng = np.random.default_rng(0)
    found = [inter_viewing(*slow(rng, 2, 2, 8, 30 * RATE), RATE) for _ in range(60)]
    assert abs(np.mean([each.isc for each in found])) < 0.02
    assert np.mean([each.p <= 0.05 for each in found]) <= 0.15


def test_isc_with_an_audience_is_the_pairwise_formula_and_its_chance_level_holds():
    rng, n = np.random.default_rng(0), 20 * RATE
    people = MAP * slow(rng, n) + slow(rng, 5, 4, n)
    people -= people.mean(axis=2, keepdims=True)
    model = corrca(people[1:])
    audience, signals = (
        Audience.of(model, model.filters.T @ people[1:], np.ones((4, n), bool)),
        model.filters.T @ people,
    )
    own, others = signals[0, 0], signals[1:, 0]
    found, _ = audience.score(signals[:1], np.ones((1, n), bool))
    assert found.isc[0] == pytest.approx(
        2 * (others @ own).sum() / (4 * own @ own + (others**2).sum()), rel=1e-4
    )
    assert found.isc[0] > found.chance and found.p < 0.01
    _, strangers = audience.score(slow(rng, 1000, 3, n), np.tile(np.arange(n) > 0.4 * n, (1000, 1)))
    assert 0.03 < np.mean([each.isc[0] > each.chance for each in strangers]) < 0.07


def test_an_audience_is_read_between_its_samples_and_is_absent_beyond_its_ends():
    tone = np.sin(2 * np.arange(200.0))[None]
    audience = Audience(None, tone, tone**2, np.full(200, 3))
    np.testing.assert_allclose(
        audience.excerpt(50.4, 50).total[0], np.sin(2 * (50.4 + np.arange(50))), atol=0.01
    )
    assert audience.excerpt(-10, 220).present.tolist() == [0] * 10 + [3] * 200 + [0] * 10


def test_block_permutation_holds_its_level_where_a_t_test_does_not():
    rng = np.random.default_rng(0)
    nulls = slow(rng, 300, 2, 300)
    assert np.mean([block_permutation(*pair, permutations=200).p < 0.05 for pair in nulls]) <= 0.08
    assert np.mean(ttest_ind(nulls[:, 0], nulls[:, 1], axis=1).pvalue < 0.05) > 0.3
    found = block_permutation(nulls[0, 0], nulls[0, 1] + 8)
    assert found.p < 0.01 and found.difference == pytest.approx(8, abs=2) and found.blocks == (12, 12)
    assert np.isnan(block_permutation(nulls[0, 0], nulls[0, 1, :30]).p)


def test_association_holds_its_level_where_pearsons_does_not():
    rng = np.random.default_rng(0)
    nulls = slow(rng, 400, 2, 200) + np.linspace(0, 20, 200)
    assert np.mean([association(*pair).p < 0.05 for pair in nulls]) <= 0.08
    assert np.mean([pearsonr(*pair).pvalue < 0.05 for pair in nulls]) > 0.5
    feature, rest = slow(rng, 2, 200)
    found = association(np.where(np.arange(200) % 50 < 5, np.nan, 2 * feature + rest), feature)
    assert found.p < 0.03 and found.r > found.chance and found.slope == pytest.approx(2, abs=0.4)
    with pytest.raises(InputError, match="constant"):
        association(rest, np.full(200, 0.1))


def test_a_feature_peaks_in_the_window_that_is_centred_on_it():
    smoothed = in_windows(np.arange(40) == 20, np.arange(45))
    assert np.nanargmax(smoothed) == 23 and np.flatnonzero(np.isfinite(smoothed)).tolist() == list(
        range(5, 41)
    )
    assert np.nansum(smoothed * (np.arange(45) - 23) ** 2) == pytest.approx(2.5, abs=0.01)
