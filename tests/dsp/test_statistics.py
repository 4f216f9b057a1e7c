from dataclasses import astuple

import numpy as np
import pytest
from mne.stats import permutation_t_test
from scipy import stats
from sklearn.metrics import roc_auc_score

from neurochorus.dsp import statistics


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def test_the_paired_test_is_exact_for_few_people_and_agrees_with_mne():
    differences = noise(9, 12) + np.linspace(0, 2, 12)
    found = statistics.paired_test(differences)
    t, corrected, _ = permutation_t_test(differences, n_permutations="all", verbose="error")
    each = stats.permutation_test(
        [differences],
        lambda x, axis: stats.ttest_1samp(x, 0, axis=axis).statistic,
        permutation_type="samples",
    )
    assert found.arrangements.exact and found.p.min() == found.arrangements.smallest_p == 2 / 2**9
    np.testing.assert_allclose(found.t, t)
    np.testing.assert_allclose(found.p, each.pvalue)
    np.testing.assert_allclose(found.p_corrected, corrected, atol=1.01 / 2**8)


def test_the_unpaired_test_is_exact_for_few_people_and_agrees_with_scipy():
    chosen = np.array([0, 1, 0, 0, 1, 1, 0, 1, 0], bool)
    values = 1e6 + noise(9, 6) + chosen[:, None] * np.linspace(0, 4, 6)
    found = statistics.unpaired_test(values, chosen)

    def size(a, b, axis):
        return np.abs(stats.ttest_ind(a, b, axis=axis, equal_var=False).statistic)

    each = stats.permutation_test([values[chosen] - 1e6, values[~chosen] - 1e6], size, alternative="greater")
    np.testing.assert_allclose(
        found.t, stats.ttest_ind(values[chosen], values[~chosen], equal_var=False)[0], 1e-6
    )
    np.testing.assert_allclose(found.p, each.pvalue)
    largest = each.null_distribution.max(axis=1, keepdims=True)
    np.testing.assert_allclose(found.p_corrected, (largest >= each.statistic - 1e-9).mean(axis=0))


def test_random_permutations_are_seeded_near_the_exact_ones_and_never_give_zero():
    differences = noise(14, 3) + np.array([0, 0.6, 50])
    sampled, exact = statistics.paired_test(differences, 2000), statistics.paired_test(differences)
    assert exact.arrangements.exact and not sampled.arrangements.exact
    np.testing.assert_allclose(sampled.p_corrected, exact.p_corrected, atol=0.03)
    assert sampled.p[2] >= 1 / 2001
    assert np.array_equal(sampled.p, statistics.paired_test(differences, 2000).p)


def test_gaps_and_constants_leave_the_other_features_alone():
    differences = noise(8, 5) + 1.5
    whole = statistics.paired_test(differences[:, :1])
    differences[:3, 1], differences[1:, 2], differences[:, 3], differences[:, 4] = np.nan, np.nan, 0, 0.1
    found = statistics.paired_test(differences)
    assert found.p[0] == whole.p[0]
    assert found.t[1] == pytest.approx(stats.ttest_1samp(differences[3:, 1], 0).statistic)
    assert found.p[1] == statistics.paired_test(differences[3:, 1:2]).p[0]
    assert np.isnan(found.p_corrected[2:4]).all()
    assert found.t[4] == np.inf and found.p[4] == 2 / 2**8
    unpaired = statistics.unpaired_test(differences, np.arange(8) % 2 == 0)
    assert np.isnan(unpaired.p).tolist() == [False, False, True, True, True]


def test_a_feature_that_few_people_have_does_not_drown_the_rest():
    differences = noise(10, 2) + 2
    differences[:, 1] = [1.0, 1.1, 1.2] + [np.nan] * 7  # t is 19 for a quarter of all signs
    found = statistics.paired_test(differences)
    assert found.t[1] > found.t[0] and found.p_corrected[0] < 0.01


@pytest.mark.parametrize("paired", [True, False])
def test_the_intervals_cover_the_truth_95_times_in_100(paired):
    covered = []
    for seed in range(1000):
        values, reference = 2 * noise(7, seed=seed) + 1.6, 2 * noise(5, seed=10_000 + seed)
        effect = statistics.paired_effect(values) if paired else statistics.unpaired_effect(values, reference)
        covered.append([effect.low < 1.6 < effect.high, effect.d_low < 0.8 < effect.d_high])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.02)


def test_effects_agree_with_scipy_and_have_no_d_without_spread():
    values, reference = noise(7) + 1, 3 * noise(5, seed=1)
    interval = stats.ttest_ind(values, reference, equal_var=False).confidence_interval()
    assert astuple(statistics.unpaired_effect(values, reference))[1:3] == pytest.approx(tuple(interval))
    assert np.isnan(statistics.paired_effect(np.full(6, 0.1)).d)
    huge = statistics.paired_effect(1 + 1e-4 * noise(6))
    assert huge.d_low < huge.d < huge.d_high


def test_pseudo_values_keep_means_over_pairs_from_finding_too_much():
    plain, widened = [], []
    for seed in range(400):
        pairs = np.triu(noise(9, 9, seed=seed), 1)
        each = (pairs + pairs.T).sum(axis=1) / 8
        found = statistics.paired_test(np.column_stack([each, statistics.pseudo_values(each, 9)])).p
        plain.append(found[0] < 0.05)
        widened.append(found[1] < 0.05)
    assert np.mean(plain) > 0.12 and np.mean(widened) <= 0.05
    total = (pairs + pairs.T).sum()
    without = (total - 2 * 8 * each) / (8 * 7)
    np.testing.assert_allclose(statistics.pseudo_values(each, 9), 9 * total / (9 * 8) - 8 * without)


def test_auc_agrees_with_scikit_learn_with_ties_and_weights():
    scores, positive, weights = noise(200).round(1), noise(200, seed=1) > 0.5, noise(200, seed=2) ** 2
    expected = roc_auc_score(positive, scores + positive, sample_weight=weights)
    assert statistics.auc(scores + positive, positive, weights) == pytest.approx(expected)
    assert np.isnan(statistics.auc(scores, np.ones(200, bool)))
