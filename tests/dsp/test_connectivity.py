"""wPLI against mne-connectivity; phase synchrony against its definition; both against truth and a null."""

import mne
import numpy as np
import pytest
from mne_connectivity import spectral_connectivity_epochs, spectral_connectivity_time
from scipy.signal import hilbert
from scipy.stats import entropy

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.connectivity import by_region, psi, wpli
from neurochorus.dsp.connectivity.analytic import Analytic
from neurochorus.dsp.connectivity.lag import from_sums, lag_sums
from neurochorus.dsp.connectivity.survey import survey
from neurochorus.dsp.errors import InputError
from support.data import recording
from support.engine import load

RATE, ALPHA, THETA = 128, BANDS["alpha"], BANDS["theta"]


def noise(channels, seconds, seed=0):
    return np.random.default_rng(seed).standard_normal((channels, seconds * RATE))


def wandering_phase(hz, seconds, seed):
    return np.cumsum(2 * np.pi * hz / RATE + 0.1 * noise(1, seconds, seed)[0])


@pytest.fixture(scope="module")
def rest():
    eeg, rate, _ = load(recording("rest/eyes-closed.edf"))
    return eeg[::3, : 60 * int(rate)], rate


def test_wpli_equals_mne_connectivity_on_the_same_coefficients(rest):
    (eeg, rate), below = rest, np.tril_indices(10, -1)
    theirs = spectral_connectivity_time(
        eeg[None], [10.0], "wpli", sfreq=rate, mode="cwt_morlet", n_cycles=5, verbose="error"
    )
    coefficients = mne.time_frequency.tfr_array_morlet(eeg[None], rate, [10.0], 5, zero_mean=False)[0, :, 0]
    ours = from_sums(lag_sums(coefficients, coefficients))
    np.testing.assert_allclose(ours[below], theirs.get_data("dense")[0, :, :, 0][below], atol=1e-3)
    trials = eeg.reshape(10, 30, -1).swapaxes(0, 1)
    theirs = spectral_connectivity_epochs(
        trials, method="wpli", sfreq=rate, mode="fourier", fmin=10, fmax=10.1, verbose="error"
    )
    spectra = np.fft.rfft((trials - trials.mean(axis=2, keepdims=True)) * np.hanning(trials.shape[2]))[
        :, :, 20
    ].T
    np.testing.assert_allclose(
        from_sums(lag_sums(spectra, spectra))[below], theirs.get_data("dense")[:, :, 0][below], atol=1e-5
    )


def test_wpli_agrees_with_mne_connectivity_from_the_raw_signal(rest):
    (eeg, rate), below = rest, np.tril_indices(10, -1)
    band = mne.filter.filter_data(
        eeg, rate, 8.5, 12.5, l_trans_bandwidth=1, h_trans_bandwidth=1, verbose="error"
    )
    analytic = mne.time_frequency.EpochsTFRArray(
        mne.create_info(10, rate, "eeg"),
        hilbert(band)[None, :, None],
        np.arange(band.shape[1]) / rate,
        np.array([10.0]),
        method="morlet",
    )
    theirs = spectral_connectivity_time(analytic, method="wpli", verbose="error").get_data("dense")[
        0, :, :, 0
    ][below]
    assert np.ptp(theirs) > 0.4
    np.testing.assert_allclose(wpli(eeg, rate, ALPHA)[below], theirs, atol=0.02)


def test_wpli_finds_a_lag_and_ignores_a_shared_source():
    source, data = 3 * noise(1, 120, 1)[0], noise(3, 120)
    found = wpli(data + np.array([source, np.roll(source, 3), -source]), RATE, ALPHA)
    assert found[0, 1] > 0.95 and found[0, 2] < 0.15
    np.testing.assert_array_equal(found, found.T)


def test_wpli_within_a_state_sees_only_that_state():
    source, lagging = noise(1, 120, 1)[0], np.arange(120 * RATE) // (2 * RATE) % 2 == 0
    data = 0.5 * noise(2, 120) + [source, np.where(lagging, np.roll(source, 3), source)]
    assert wpli(data, RATE, ALPHA, within=lagging)[0, 1] > 0.9
    assert wpli(data, RATE, ALPHA, within=~lagging)[0, 1] < 0.25


@pytest.mark.parametrize("measure", [wpli, psi])
def test_bad_samples_and_flat_channels_never_count(measure):
    data, good = noise(3, 8), np.arange(8 * RATE) // 100 != 4
    data[2] = 7
    spoilt = np.where(good, data, 1e6 * noise(3, 8, 1))
    found = measure(spoilt, RATE, ALPHA, good=good)
    np.testing.assert_array_equal(found, measure(np.where(good, data, np.nan), RATE, ALPHA))
    assert np.isfinite(found[0, 1]) and np.isnan(found[2]).all()
    assert np.isnan(measure(data, RATE, ALPHA, good=np.zeros(8 * RATE, bool))).all()


def test_psi_follows_its_definition():
    data = noise(2, 8) + 2 * noise(1, 8, 1)
    difference = np.subtract(*np.angle(Analytic(data, RATE)(ALPHA)))
    n_bins = round(np.exp(0.626 + 0.4 * np.log(len(difference) - 1)))
    counts = np.histogram((difference + np.pi / 2 / n_bins) % (2 * np.pi), n_bins, (0, 2 * np.pi))[0]
    assert psi(data, RATE, ALPHA)[0, 1] == pytest.approx(1 - entropy(counts) / np.log(n_bins), abs=2e-3)


@pytest.mark.parametrize("seconds", [4, 5, 6, 8])
def test_steady_anti_phase_gives_one(seconds):
    assert psi(noise(1, seconds) * [[1], [-2]], RATE, ALPHA)[0, 1] == pytest.approx(1)


def test_noise_gives_the_known_floor():
    assert np.nanmean(psi(noise(14, 8), RATE, ALPHA)) == pytest.approx(0.03, abs=0.01)


def test_psi_across_frequencies_finds_two_to_one_locking_and_its_direction():
    slow = wandering_phase(5.3, 8, 1)
    data = np.cos([slow, 2 * slow + 1, wandering_phase(10.6, 8, 2)]) + 0.2 * noise(3, 8)
    found = psi(data, RATE, THETA, ALPHA)
    assert found[0, 1] > 0.4 and max(found[1, 0], found[0, 2]) < 0.15
    assert psi(data, RATE, THETA, ALPHA, ratio=(3, 1))[0, 1] < 0.05


def test_unrelated_channels_lie_on_the_floor_and_pass_chance_once_in_twenty():
    rng, total = np.random.default_rng(0), None
    for seed in range(10):
        analytic = Analytic(noise(14, 8, seed), RATE)
        states = {"A": np.arange(analytic.counted.sum()) // 10 % 4 == 0}
        found = survey(analytic, np.ones(14, bool), BANDS, [("theta", "alpha")], states, rng)
        total = found if total is None else total.add(found) or total
    for each in (found, total):
        links = list(each.links())
        passed = [np.mean(one.values[np.isfinite(one.values)] > one.chance) for one in links]
        assert 0.03 < np.mean(passed) < 0.08
        assert np.mean([np.nanmedian(one.values) / one.floor for one in links]) == pytest.approx(1, abs=0.1)


def test_regions_are_comsas():
    labels = ["F3", "FCz", "Cz", "CP1", "O1"]
    side = np.array([1, 1, 100, 10, 10.0])
    matrix = np.where(np.eye(5), np.nan, np.outer(side, side))
    assert by_region(matrix, positions(labels)) == {"all": 55, "anterior": 1, "posterior": 100, "between": 10}
    assert np.isnan(by_region(matrix, None)["between"])


@pytest.mark.parametrize(
    ("data", "band", "words"),
    [
        (noise(1, 4), ALPHA, "two channels"),
        (noise(2, 4), (30, 70), "cannot resolve"),
        (noise(2, 4), (13, 8), "cannot resolve"),
    ],
)
def test_bad_input_is_refused(data, band, words):
    with pytest.raises(InputError, match=words):
        wpli(data, RATE, band)
