"""Source methods against planted dipoles, whose fields come from MNE on a sphere of its own."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from neurochorus.dsp import sources
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.sources import head
from support.analysis import EPOC, RATE
from support.sources import CAP, field

BACK, FRONT = np.array([25.0, -35, 55]), np.array([25.0, 60, 60])


def anywhere(rng, n):
    return rng.choice(head.grid(4), n)


def test_a_noiseless_dipole_returns_within_two_millimetres_and_noise_is_no_dipole():
    maps = np.column_stack([field(BACK, [0, 20, 10]), np.random.default_rng(0).standard_normal(len(CAP))])
    found = sources.fit_dipoles(maps, CAP)
    assert np.linalg.norm(found.positions[0] - BACK) < 2 and found.moments[0] == pytest.approx(
        [0, 20, 10], abs=1
    )
    assert found.dipolar.tolist() == [True, False] and found.residual_variance[1] > 0.5
    with pytest.raises(InputError, match="takes 14 channels, and there are 13"):
        sources.fit_dipoles(maps[:13], CAP[:13])


def test_components_are_the_planted_ones_at_the_datas_rank():
    rng = np.random.default_rng(0)
    mixing, courses = rng.standard_normal((8, 3)), rng.laplace(size=(3, 2000))
    data = mixing @ courses
    data[0, :50] = np.nan
    found = sources.independent_components(data)
    assert found.maps.shape == (8, 3)
    assert np.abs(np.corrcoef(found.maps.T, mixing.T)[:3, 3:]).max(axis=0).min() > 0.99


def test_planted_regions_become_domains_and_shuffled_ones_nothing():
    rng = np.random.default_rng(0)
    centres = head.centre() + np.array([[-35, -40, 10], [35, -40, 10], [-35, 40, 10], [35, 40, 10]])
    shapes = rng.standard_normal((4, 60))
    positions = np.vstack([np.repeat(centres, 31, axis=0) + rng.normal(0, 8, (124, 3)), anywhere(rng, 142)])
    measures = np.vstack([np.repeat(shapes, 31, axis=0), np.zeros((142, 60))]) + rng.normal(0, 0.7, (266, 60))
    people = np.arange(266) % 31
    found = sources.project_measures(positions, measures, people, permutations=300)
    assert len(found.exemplars) == 4
    for centre, shape in zip(centres, shapes, strict=True):
        (domain,) = set(found.domains[np.linalg.norm(found.points - centre, axis=1) < 15])
        assert domain >= 0 and np.corrcoef(found.measures[found.exemplars[domain]], shape)[0, 1] > 0.9
    assert not sources.project_measures(
        positions, rng.permutation(measures), people, 12, 300
    ).significant.any()


def test_even_dipoles_have_no_hotspot_and_an_added_cluster_is_one():
    rng = np.random.default_rng(0)
    positions = np.vstack([anywhere(rng, 300), rng.normal(BACK, 8, (60, 3))])
    moments = np.vstack([rng.standard_normal((300, 3)), np.outer(rng.choice([-1, 1], 60), [1, 0, 0])])
    assert not len(sources.hotspots(positions[:300], moments[:300]).points)
    found = sources.hotspots(positions, moments)
    assert np.linalg.norm(found.points[0] - BACK) < 20 and abs(found.orientations[0, 0]) > 0.95


def test_a_noisy_copy_is_most_like_its_original_and_only_where_it_lies():
    rng = np.random.default_rng(0)
    studies = [
        (rng.normal(BACK, 5, (10, 3)), np.tile(rng.standard_normal((3, 40)), (10, 1, 1))) for _ in range(5)
    ]
    query = (rng.normal(BACK, 5, (10, 3)), studies[2][1] + rng.normal(0, 2, (10, 3, 40)))
    scores = np.array([sources.response_likeness(query, each, "back") for each in studies])
    assert scores[2] > 0.8 and np.abs(np.delete(scores, 2)).max() < 0.3
    assert np.isnan(sources.response_likeness(query, studies[2], "front"))


@pytest.mark.parametrize("lag", [4, 0])
def test_a_link_appears_in_its_direction_and_a_mixture_without_lag_does_not(lag):
    rng, people = np.random.default_rng(0), []
    for _ in range(8):
        courses = gaussian_filter1d(rng.standard_normal((3, 4000)), 2)
        courses[1] += np.roll(courses[0], lag)
        courses += rng.standard_normal((3, 4000)) * [[0.05], [0.2], [0.1]]
        places = np.array([FRONT, BACK, [-50, 15, 50]]) + rng.normal(0, 4, (3, 3))
        people.append((places, sources.directed_flow(courses, RATE)))
    found = sources.project_network(people)
    front, back = map(found.regions.index, ("front right", "back right"))
    if lag:
        assert found.p[front, back] < 0.05 and found.flow[front, back] > 0.9 * np.nanmax(found.flow)
    else:
        assert np.nanmin(found.p) > 0.05


@pytest.mark.slow
def test_the_component_whose_alpha_drops_gets_the_largest_weight_and_shuffled_labels_give_chance():
    rng, t, second = np.random.default_rng(0), np.arange(120) / RATE, np.arange(40) % 2 == 1
    courses = rng.laplace(size=(40, 3, len(t)))
    courses[:, 2] += np.where(second, 0.5, 2)[:, None] * np.sin(20 * np.pi * t + rng.uniform(0, 7, (40, 1)))
    mixing = rng.standard_normal((14, 3))
    found = sources.classify_components(mixing @ courses, second, RATE, np.linalg.pinv(mixing))
    assert found.auc > 0.9 > found.chance > 0.5 and found.shares[2] > 0.7
    shuffled = sources.classify_components(mixing @ courses, rng.permutation(second), RATE)
    assert 1 - shuffled.chance < shuffled.auc < shuffled.chance


def test_each_pair_favours_its_own_model_and_noise_neither():
    rng, models = np.random.default_rng(0), np.array([[[55, 10, 40]], [[35, -25, 85]]])
    for own, (place,) in enumerate(models):
        scalp = field(place + 4, [5, 10, 20]) + field(place * [-1, 1, 1], [0, 10, 20])
        scalp += rng.normal(0, scalp.std() / 5, len(CAP))
        evidence = [sources.dipole_evidence(scalp, np.eye(len(CAP)), CAP, each) for each in models]
        assert evidence[own] > max(evidence[1 - own], 0) + 3
    assert sources.dipole_evidence(rng.standard_normal(len(CAP)), np.eye(len(CAP)), CAP, models[0]) < 3
    with pytest.raises(InputError, match="takes 64 channels"):
        sources.dipole_evidence(scalp, np.eye(len(CAP)), CAP, models[:, 0])


def test_a_sparse_estimate_finds_one_source_and_none_in_noise():
    noise = gaussian_filter1d(np.random.default_rng(0).standard_normal((len(CAP), 80)), 2)
    noise *= 0.2 / noise.std()
    signal, covariance = np.outer(field(BACK, [0, 20, 10]), np.hanning(80)), 0.04 * np.eye(len(CAP))
    found = sources.sparse_sources(signal + noise, covariance, CAP)
    assert np.linalg.norm(found.positions[0] - BACK) < 12 and found.explained > 0.7
    assert not len(sources.sparse_sources(noise, covariance, CAP).positions)
    with pytest.raises(InputError, match="takes 32 channels"):
        sources.sparse_sources(noise[:14], covariance[:14, :14], EPOC)
