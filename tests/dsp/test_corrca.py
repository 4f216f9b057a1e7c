from itertools import pairwise, permutations

import numpy as np
import pytest
import scipy.linalg

from neurochorus.dsp import corrca
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc import SlidingIsc
from neurochorus.dsp.isc.duplicates import lookalikes, same_signal
from neurochorus.dsp.isc.offline import offline_isc
from neurochorus.dsp.isc.scoring import score

BLOCK = 128


def group(seed, people=5, channels=8, n=2560, strengths=(1.0, 0.6, 0.35)):
    """Correlated noise with shared sources in it, and the sources' patterns."""
    rng = np.random.default_rng(seed)
    patterns = np.linalg.qr(rng.standard_normal((channels, channels)))[0][:, : len(strengths)]
    mixing = np.eye(channels) + 0.1 * rng.standard_normal((channels, channels))
    shared = patterns * strengths @ rng.standard_normal((len(strengths), n))
    return shared + mixing @ rng.standard_normal((people, channels, n)), patterns


def pairwise_isc(signals):
    """Of the group and of each person, by the definition."""
    cov = np.cov(signals)
    shared, power = np.zeros((2, len(cov)))
    for i, j in permutations(range(len(cov)), 2):
        shared[i] += 2 * cov[i, j]
        power[i] += cov[i, i] + cov[j, j]
    return shared.sum() / power.sum(), shared / power


def cosines(a, b):
    return (a * b).sum(axis=0) / np.linalg.norm(a, axis=0) / np.linalg.norm(b, axis=0)


def slide(sliding, data, good=None):
    good = np.ones(data[:, 0].shape, bool) if good is None else good
    for start in range(0, data.shape[2], BLOCK):
        span = slice(start, start + BLOCK)
        blocks = (data[..., span] * good[:, None, span]).astype(np.float32)
        sliding.push(range(len(data)), blocks, good[:, span])
        yield sliding.score(sliding.countable())


@pytest.mark.parametrize("seed", range(6))
def test_corrca_equals_the_pairwise_computation(seed):
    people, shrinkage = 2 + seed, (0.0, 0.1, 0.5)[seed % 3]
    data = group(seed, people)[0] + 4200
    centred = data - data.mean(axis=2, keepdims=True)
    within = sum(x @ x.T for x in centred)
    between = sum(a @ b.T for a, b in permutations(centred, 2)) / (people - 1)
    shrunk = (1 - shrinkage) * within + shrinkage * np.trace(within) / 8 * np.eye(8)
    expected = scipy.linalg.eigh(between, shrunk)[1][:, :-4:-1]

    found = corrca(data, shrinkage)

    np.testing.assert_allclose(np.abs(cosines(found.filters, expected)), 1, atol=1e-9)
    np.testing.assert_allclose(found.isc, [pairwise_isc(w @ data)[0] for w in expected.T], atol=1e-9)
    w = found.filters
    np.testing.assert_allclose(found.patterns, within @ w @ np.linalg.inv(w.T @ within @ w), atol=1e-9)


def test_corrca_recovers_the_patterns_in_order_of_strength():
    data, patterns = group(0, people=8, n=20_000)
    assert np.abs(cosines(corrca(data).patterns, patterns)).min() > 0.9


@pytest.mark.parametrize("shrinkage", [0.0, 0.1])
def test_corrca_survives_an_average_reference_and_volts(shrinkage):
    data = group(1)[0]
    data -= data.mean(axis=1, keepdims=True)
    found = corrca(data * 1e-6, shrinkage, n_components=8)
    assert found.filters.shape == (8, 7)
    assert found.isc[0] == pytest.approx(corrca(data[:, :7], 0.0).isc[0], abs=0.002)


@pytest.mark.parametrize(
    ("data", "shrinkage", "cause"),
    [
        (np.ones((8, 100)), 0.1, "people, channels, samples"),
        (np.ones((1, 8, 100)), 0.1, "two people"),
        (np.full((2, 8, 100), np.nan), 0.1, "NaN"),
        (np.ones((2, 8, 100)), 0.1, "flat"),
        (group(0)[0], 1.5, "shrinkage"),
    ],
)
def test_corrca_names_what_is_wrong(data, shrinkage, cause):
    with pytest.raises(InputError, match=cause):
        corrca(data, shrinkage)


def test_sliding_equals_batch_filters_from_before_the_window():
    data = group(2, n=22 * BLOCK)[0]
    blocks = data.reshape(5, 8, -1, BLOCK)
    blocks -= blocks.mean(axis=3, keepdims=True)
    scores = list(slide(SlidingIsc(8, BLOCK, half_life_blocks=np.inf), data))
    assert [each is not None for each in scores] == [False] * 12 + [True] * 10
    for end in range(13, 23):
        filters = corrca(data[..., : (end - 5) * BLOCK]).filters
        expected = [pairwise_isc(w @ data[..., (end - 5) * BLOCK : end * BLOCK]) for w in filters.T]
        np.testing.assert_allclose(scores[end - 1].isc, [whole for whole, _ in expected], atol=1e-4)
        np.testing.assert_allclose(scores[end - 1].each, expected[0][1], atol=1e-4)


def test_gaps_do_not_bias_isc():
    data = group(3, n=100 * BLOCK)[0]
    good = np.repeat(np.random.default_rng(0).random((5, 400)) > 0.25, 32, axis=1)
    whole, gappy = (
        np.mean([each.isc[0] for each in slide(SlidingIsc(8, BLOCK), data, mask) if each])
        for mask in (None, good)
    )
    assert gappy == pytest.approx(whole, abs=0.01)


def test_patterns_keep_sign_and_order_while_two_are_about_as_strong():
    data = group(4, n=150 * BLOCK, strengths=(1.0, 0.5, 0.5))[0]
    sliding = SlidingIsc(8, BLOCK, half_life_blocks=30)
    patterns = [sliding.model.patterns for each in slide(sliding, data) if each]
    assert min(cosines(a, b).min() for a, b in pairwise(patterns)) > 0.7


def test_a_source_that_becomes_strongest_becomes_first():
    rng = np.random.default_rng(5)
    data = rng.standard_normal((5, 8, 120 * BLOCK))
    data[:, 0] += 0.5 * rng.standard_normal(120 * BLOCK)
    data[:, 1, 40 * BLOCK :] += 1.5 * rng.standard_normal(80 * BLOCK)
    sliding = SlidingIsc(8, BLOCK)
    leading = [np.abs(sliding.model.patterns[:, 0]).argmax() for each in slide(sliding, data) if each]
    assert (leading[20], leading[-1]) == (0, 1)


@pytest.mark.parametrize("gaps", ["none", "own", "coinciding"])
def test_p_is_uniform_for_unrelated_smooth_signals(gaps):
    rng = np.random.default_rng(6)
    scores = []
    for _ in range(500):
        spectra = np.fft.rfft(rng.standard_normal((1, 5, 1280))) / (5 + np.arange(641))
        good = np.ones((5, 640), bool)
        for person, start in enumerate(rng.integers(0, 400, 5)):
            good[person, start : start + 240] = gaps != "own"
        good[2:, :240] &= gaps != "coinciding"
        scores.append(score(np.fft.irfft(spectra)[..., :640].astype(np.float32), good))
    assert 0.025 < np.mean([each.p < 0.05 for each in scores]) < 0.08
    assert all((each.p < 0.05) == (each.isc[0] > each.chance) for each in scores)


def test_a_copy_is_found_despite_gain_and_delay_but_a_strong_stimulus_is_no_copy():
    data = group(7, people=30, n=700, strengths=(10.0,))[0]
    windows = data[..., :640].copy()
    windows[20] = 3 * data[4, :, 30:670]
    assert not any(same_signal(windows[0], other, 128) for other in windows[1:])
    pairs = lookalikes(windows.sum(axis=1), 128)
    assert [pair for pair in pairs if same_signal(windows[pair[0]], windows[pair[1]], 128)] == [(20, 4)]


@pytest.mark.slow
def test_offline_isc_equals_corrca_and_its_checks_expose_the_overfit():
    good = np.ones((5, 20 * BLOCK), bool)
    data = group(8)[0]
    data -= data.mean(axis=2, keepdims=True)
    found = offline_isc(list(data), good, BLOCK)
    np.testing.assert_allclose(found.model.isc, corrca(data).isc, atol=1e-5)
    np.testing.assert_allclose(found.cross_validated, found.model.isc, atol=0.02)
    y = found.model.filters[:, 0] @ data
    np.testing.assert_allclose(found.each, pairwise_isc(y)[1], atol=1e-4)
    assert found.windows[0, 3] == pytest.approx(pairwise_isc(y[:, 3 * BLOCK : 8 * BLOCK])[0], abs=0.005)
    assert found.p < 0.01

    nulls = [offline_isc(list(group(seed, strengths=(0.0,))[0]), good, BLOCK) for seed in range(20)]
    assert min(null.model.isc[0] for null in nulls) > 0.01
    assert sum(null.p < 0.05 for null in nulls) <= 3
    assert abs(np.mean([null.cross_validated[0] for null in nulls])) < 0.006
