import numpy as np
import pytest
from scipy.spatial.distance import pdist

from neurochorus.dsp.microstates import fit_microstates, measures_of_fit
from neurochorus.dsp.microstates.criteria import krzanowski_lai
from neurochorus.dsp.microstates.maps import unit_maps


def planted(n_states, n_channels=16, signed=True):
    rng = np.random.default_rng(n_states)
    maps = unit_maps(rng.standard_normal((n_states, n_channels)))
    amplitudes = rng.uniform(1.5, 2, 600) * (rng.choice([-1, 1], 600) if signed else 1)
    return maps[rng.integers(n_states, size=600)].T * amplitudes + 0.1 * rng.standard_normal(
        (n_channels, 600)
    )


@pytest.mark.parametrize("n_states", [3, 5])
def test_cv_and_kl_find_the_planted_number_of_classes(n_states):
    peaks = planted(n_states)
    found = measures_of_fit(peaks, {k: fit_microstates(peaks, k, 20) for k in range(1, 9)})
    inner = range(2, 8)
    assert min(inner, key=lambda k: found[k].cv) == n_states
    assert max(inner, key=lambda k: found[k].kl) == n_states
    assert max(inner, key=lambda k: found[k].kl_norm) == n_states
    assert found[1].kl is found[8].kl_norm is None
    assert found[n_states].cv == pytest.approx(0.01 * (14 / 15) * (15 / (15 - n_states)) ** 2, rel=0.05)


def test_w_is_the_guides_sum_over_pairs():
    peaks = planted(4, signed=False)
    fit = fit_microstates(peaks, 3, 5, method="kmeans")
    classes = [(peaks - peaks.mean(axis=0)).T[fit.labels == state] for state in range(3)]
    expected = sum(pdist(members, "sqeuclidean").sum() / len(members) for members in classes)
    assert measures_of_fit(peaks, {3: fit})[3].w == pytest.approx(expected)


def test_kl_by_hand():
    # With two channels the weighted dispersions are 100, 60, 45, 44 and 60.
    spread = {1: 100.0, 2: 30.0, 3: 15.0, 4: 11.0, 5: 12.0, 6: 5.0}
    assert krzanowski_lai(spread, 2, 2) == pytest.approx((40 / 15, 25 / 100))
    assert krzanowski_lai(spread, 3, 2) == pytest.approx((15 / 1, 14 / 60))
    assert krzanowski_lai(spread, 5, 2) == (0, 0)


def test_cv_needs_more_channels_than_classes():
    peaks = planted(4, n_channels=8)
    found = measures_of_fit(peaks, {k: fit_microstates(peaks, k, 2) for k in (6, 7)})
    assert found[6].cv > 0
    assert found[7].cv is None
