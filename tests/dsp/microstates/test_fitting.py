import numpy as np
import pytest
from pycrostates.cluster import AAHCluster, ModKMeans
from scipy.cluster.vq import vq

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import fit_microstates, gfp_peaks, pool_peaks
from neurochorus.dsp.microstates.hierarchical import agglomerate, closest_pairs
from neurochorus.dsp.microstates.kmeans import k_means, modified_k_means, random_maps
from neurochorus.dsp.microstates.maps import unit_maps
from neurochorus.dsp.microstates.variational import iterations
from support.microstates import as_raw, fitted_oracle, likeness, rest

METHODS = ["modkmeans", "kmeans", "aahc", "taahc", "variational"]
TRUE_MAPS = unit_maps(np.random.default_rng(0).standard_normal((4, 16)))


def planted(n=400, noise=0.1, signed=True, seed=1):
    rng = np.random.default_rng(seed)
    # AAHC and TAAHC dissolve a class that is under half the size of another.
    labels = rng.permutation(np.repeat(np.arange(4), [n * share // 100 for share in (31, 27, 23, 19)]))
    amplitudes = rng.uniform(1, 2, n) * (rng.choice([-1, 1], n) if signed else 1)
    return TRUE_MAPS[labels].T * amplitudes + noise * rng.standard_normal((16, n)), labels


@pytest.fixture(scope="module")
def peaks():
    return gfp_peaks(rest()[2])


@pytest.mark.parametrize("method", METHODS)
def test_planted_maps_are_recovered_in_order_of_explained_variance(method):
    data, labels = planted(signed=method != "kmeans")
    fit = fit_microstates(data, restarts=10, method=method)
    assert np.all(np.abs(np.sum(fit.maps * TRUE_MAPS, axis=1)) > 0.99)
    np.testing.assert_array_equal(fit.labels, labels)
    gfp = data.std(axis=0)
    correlations = [
        np.corrcoef(sample, fit.maps[state])[0, 1] for sample, state in zip(data.T, labels, strict=True)
    ]
    assert fit.gev == pytest.approx(np.sum((gfp * correlations) ** 2) / np.sum(gfp**2))


@pytest.mark.parametrize("scale", [1e-200, 1e-6, 1e200])
def test_unit_reference_and_flat_samples_do_not_matter(scale):
    data, _ = planted()
    changed = np.hstack([data + 50 * np.sin(np.arange(400)), np.ones((16, 30))]) * scale
    found, expected = fit_microstates(changed), fit_microstates(data)
    np.testing.assert_allclose(found.maps, expected.maps, atol=1e-4)
    assert found.gev == pytest.approx(expected.gev)


def test_a_seed_repeats_and_the_input_is_left_alone():
    data = np.random.default_rng(0).standard_normal((8, 300))
    before = data.copy()
    first, again, other = (fit_microstates(data, restarts=2, seed=seed).maps for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    np.testing.assert_array_equal(data, before)


def test_peaks_are_pycrostates_peaks(peaks):
    from pycrostates.preprocessing import extract_gfp_peaks

    channels, _, filtered = rest()
    settled = filtered[:, np.isfinite(filtered[0])]
    expected = extract_gfp_peaks(as_raw(settled, channels, 250.0), verbose="error").get_data()
    np.testing.assert_array_equal(peaks, expected)


def test_modified_k_means_explains_as_much_as_pycrostates(peaks):
    oracle = fitted_oracle(ModKMeans(4, n_init=20, random_state=0), peaks, rest()[0])
    assert fit_microstates(peaks).gev == pytest.approx(oracle.GEV_, abs=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_from_the_same_start_modified_k_means_ends_at_pycrostates_maps(peaks, seed):
    expected, _ = ModKMeans._compute_maps(peaks, 4, 300, np.random.RandomState(seed), 1e-6)
    found = modified_k_means(peaks, 4, 1, np.random.RandomState(seed))
    assert np.abs(np.sum(found * expected, axis=1)).min() > 0.9995


def test_the_optimised_iteration_ends_where_the_original_one_would(peaks):
    fit = fit_microstates(peaks, restarts=3)
    for state, found in enumerate(fit.maps):
        principal = np.linalg.svd(peaks[:, fit.labels == state], full_matrices=False)[0][:, 0]
        assert abs(principal @ found) > 0.9999


def test_k_means_ends_at_the_means_of_its_classes_and_tells_polarities_apart():
    data = planted()[0]
    data -= data.mean(axis=0)
    centres = k_means(data, 8, 10, np.random.default_rng(0))
    nearest = vq(data.T, centres)[0]
    np.testing.assert_allclose(centres, [data[:, nearest == k].mean(axis=1) for k in range(8)], atol=1e-9)
    fit = fit_microstates(data, 8, 10, method="kmeans")
    assert np.all((fit.maps @ TRUE_MAPS.T).min(axis=0) < -0.98)
    assert np.all((fit.maps @ TRUE_MAPS.T).max(axis=0) > 0.98)


def test_agglomeration_is_pycrostates_given_its_measure_of_a_cluster(peaks):
    """pycrostates sums absolute activations, where the guide's AAHC sums their squares."""
    data = peaks[:, :400]
    oracle = fitted_oracle(AAHCluster(4), data, rest()[0])
    maps = agglomerate(data, [[i] for i in range(400)], 4, lambda activations, _: np.abs(activations).sum())
    assert likeness(maps, oracle.cluster_centers_).min() > 1 - 1e-9


@pytest.mark.parametrize("method", ["aahc", "taahc"])
def test_the_hierarchical_methods_are_the_guides_recipe(peaks, method):
    samples = peaks[:, :60].T
    clusters = closest_pairs(samples.T) if method == "taahc" else [[i] for i in range(60)]
    while True:
        maps = [np.linalg.svd(samples[members])[2][0] for members in clusters]
        correlations = np.abs(np.corrcoef(samples, maps)[:60, 60:])
        if len(clusters) == 4:
            break
        each = correlations if method == "taahc" else (correlations * samples.std(axis=1)[:, None]) ** 2
        worst = np.argmin([each[members, k].sum() for k, members in enumerate(clusters)])
        for orphan in clusters.pop(worst):
            clusters[np.delete(correlations[orphan], worst).argmax()].append(orphan)
    assert likeness(fit_microstates(samples.T, method=method).maps, np.array(maps)).min() > 1 - 1e-9


def test_taahc_starts_from_the_greedy_pairs(peaks):
    data = peaks[:, :301]
    correlations = np.abs(np.corrcoef(data.T)) - 2 * np.eye(301)
    expected = []
    for _ in range(150):
        pair = list(np.unravel_index(correlations.argmax(), correlations.shape))
        expected.append(sorted(pair))
        correlations[pair] = correlations[:, pair] = -1
    *pairs, odd = closest_pairs(data)
    assert sorted(sorted(pair) for pair in pairs) == sorted(expected)
    assert len(odd) == 1
    assert len(closest_pairs(np.repeat(data[:, :3], 6, axis=1))) == 9


def test_each_variational_round_lowers_the_free_energy(peaks):
    data = peaks[:, :500] / np.sqrt(np.mean(peaks[:, :500] ** 2))
    start = random_maps(data, 4, np.random.default_rng(0))
    energies = np.array([energy for _, energy in iterations(data, start, 0.0)])
    assert np.all(np.diff(energies) < 1e-6)
    assert energies[-1] < energies[0] - 1000


def test_variational_smoothness_finds_lasting_states_in_more_noise():
    rng = np.random.default_rng(0)
    labels = np.repeat(rng.integers(4, size=60), 25)
    data = TRUE_MAPS[labels].T * rng.standard_normal(1500) + 0.55 * rng.standard_normal((16, 1500))
    plain, smooth = (fit_microstates(data, 4, 5, method="variational", smoothness=pull) for pull in (0, 1))
    assert likeness(smooth.maps, TRUE_MAPS).mean() > likeness(plain.maps, TRUE_MAPS).mean()


@pytest.mark.parametrize("method", ["aahc", "taahc", "variational"])
def test_real_peaks_are_explained_nearly_as_well_as_by_modified_k_means(peaks, method):
    some = peaks[:, ::3]
    assert fit_microstates(some, restarts=10, method=method).gev > fit_microstates(some).gev - 0.02


def test_one_large_person_or_a_few_artifacts_do_not_take_over_the_pool():
    quiet, _ = planted()
    loud = np.outer(np.arange(16) == 3, np.linspace(500, 900, 5000))
    blinks = np.hstack([planted(seed=2)[0], np.outer(np.arange(16) < 2, np.full(20, 300.0))])
    pooled = pool_peaks([quiet, loud, blinks], most=1200)
    assert pooled.shape[1] <= 1200
    assert likeness(fit_microstates(pooled, 5).maps, TRUE_MAPS).min() > 0.98


@pytest.mark.parametrize(
    ("data", "options", "complaint"),
    [
        (np.ones(9), {}, "shape"),
        (np.ones((8, 0)), {}, "shape"),
        (np.full((8, 9), np.nan), {}, "NaN"),
        (np.ones((8, 90)), {}, "there are 0"),
        (np.eye(8)[:, [0, 1] * 20], {}, "there are 2"),
        (np.eye(8), {"n_states": 0}, "n_states is 0"),
        (np.eye(8), {"n_states": 2.5}, "n_states is 2.5"),
        (np.eye(8), {"restarts": 0}, "restarts is 0"),
        (np.eye(8), {"seed": -1}, "seed is -1"),
        (np.eye(8), {"method": "pca"}, "choose from modkmeans"),
        (np.eye(8), {"smoothness": 1}, "variational"),
        (np.tile(np.eye(8), 2501), {"method": "aahc"}, "at most 20000"),
    ],
)
def test_bad_input_is_refused(data, options, complaint):
    with pytest.raises(InputError, match=complaint):
        fit_microstates(data, **options)


@pytest.mark.parametrize("method", METHODS)
def test_as_many_peaks_as_classes_are_explained_fully(method):
    assert fit_microstates(TRUE_MAPS.T, restarts=2, method=method).gev == pytest.approx(1, abs=1e-3)
