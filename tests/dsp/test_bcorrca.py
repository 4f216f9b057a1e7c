"""Bayesian CorrCA, against planted patterns."""

import numpy as np
import pytest
from scipy.signal import lfilter

from neurochorus.dsp import bcorrca, corrca
from neurochorus.dsp.errors import InputError


def group(deviation, size=0.7, seed=0):
    """Eight people's coloured noise, each mixed their own way, with one source. Also their patterns."""
    rng = np.random.default_rng(seed)
    coloured = lfilter([0.6], [1, -0.8], rng.standard_normal((8 * 14 + 1, 8000)))
    mixing = np.eye(14) + 0.25 * rng.standard_normal((8, 14, 14))
    common = rng.standard_normal(14)
    patterns = common / np.linalg.norm(common) + deviation * rng.standard_normal((8, 14)) / 14**0.5
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)
    return mixing @ coloured[1:].reshape(8, 14, -1) + size * patterns[..., None] * coloured[0], patterns


def isc(signals):
    return np.corrcoef(signals)[np.triu_indices(len(signals), 1)].mean()


def cosines(found, truth):
    return np.abs((found * truth).sum(axis=-1)) / np.linalg.norm(found, axis=-1)


@pytest.mark.parametrize("deviation", [0, 1, 2])
@pytest.mark.slow
def test_personal_patterns_and_their_deviation_are_recovered(deviation):
    data, truth = group(deviation)
    gains = np.geomspace(0.01, 100, 8)[:, None, None]
    fitted, unseen = np.split(gains * data + 5, 2, axis=2)
    found, plain = bcorrca(fitted), corrca(fitted / gains)
    assert found.filters.shape == found.patterns.shape == (8, 14, 3) and (np.diff(found.isc) <= 0).all()
    assert cosines(found.patterns[..., 0], truth).mean() > 0.93
    assert found.deviation[0] == pytest.approx(deviation, abs=0.3, rel=0.35)
    assert found.isc[0] == pytest.approx(isc(np.einsum("nc,nct->nt", found.filters[..., 0], fitted)))
    held_out = isc(np.einsum("nc,nct->nt", found.filters[..., 0], unseen))
    assert held_out > (1.5 if deviation else 1.0) * isc(plain.filters[:, 0] @ unseen)


def test_noise_gives_nothing_on_unseen_data():
    fitted, unseen = np.split(group(0, size=0)[0], 2, axis=2)
    assert abs(isc(np.einsum("nc,nct->nt", bcorrca(fitted).filters[..., 0], unseen))) < 0.02


def test_an_average_reference_and_few_channels_serve():
    data, truth = group(0.5)
    found = bcorrca(data - data.mean(axis=1, keepdims=True), 1)
    truth -= truth.mean(axis=1, keepdims=True)
    assert cosines(found.patterns[..., 0], truth / np.linalg.norm(truth, axis=1, keepdims=True)).mean() > 0.93
    assert bcorrca(data[:2, :2]).patterns.shape == (2, 2, 2)


@pytest.mark.parametrize("data", [np.ones((3, 4)), np.ones((2, 3, 50)), np.full((2, 3, 50), np.nan)])
def test_what_corrca_refuses_is_refused(data):
    with pytest.raises(InputError):
        bcorrca(data)
