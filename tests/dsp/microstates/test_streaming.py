import numpy as np
import pytest
from scipy import signal

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import BandPass, Labeller, Smoothing, backfit, segment
from neurochorus.dsp.microstates.streaming import delay_s
from support.microstates import CAP, agreement, alpha_with_states, as_numbers, canonical, rest, run_lengths

MAPS = canonical(CAP)
OFF = Smoothing(0, 0, 0)


def everywhere(samples):
    return np.ones(samples.shape[1], bool)


def label(samples, rate, good=None, maps=MAPS, **options):
    """The labels with the delay taken out, and the labeller."""
    labeller = Labeller(maps, "ABCD", rate, **options)
    text = labeller.process(samples, everywhere(samples) if good is None else good)
    assert len(text) == samples.shape[1]
    return as_numbers(text[labeller.delay :]), labeller


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal((len(CAP), n))


@pytest.mark.parametrize("rate", [128.0, 500.0])
def test_the_band_pass_is_scipys_butterworth_at_average_reference(rate):
    samples = noise(2000) + 4000
    sections = np.vstack(
        [signal.butter(1, 2, "high", fs=rate, output="sos"), signal.butter(4, 20, fs=rate, output="sos")]
    )
    expected = signal.sosfilt(sections, samples - samples[:, :1])
    found = BandPass(len(CAP), rate).process(samples, everywhere(samples))
    settled = round(0.25 * rate)
    assert np.isnan(found[:, :settled]).all()
    np.testing.assert_allclose(found[:, settled:], (expected - expected.mean(axis=0))[:, settled:], atol=1e-9)


@pytest.mark.parametrize("rate", [125.0, 128.0, 250.0, 500.0, 1000.0])
def test_known_states_are_recovered_with_the_same_delay_at_every_rate(rate):
    samples, truth = alpha_with_states(MAPS, 20, rate)
    labels, labeller = label(samples, rate)
    share, filter_delay = agreement(labels, truth, rate)
    assert share > 0.9
    assert run_lengths(labels).mean() == pytest.approx(run_lengths(truth).mean(), rel=0.15)
    assert 0.015 < filter_delay < 0.035
    assert labeller.delay / rate == pytest.approx(delay_s(Smoothing()), abs=1 / rate)


def test_real_eeg_gives_like_durations_at_two_rates():
    channels, samples, _ = rest()
    durations = []
    for rate in (128, 500):
        labels, _ = label(signal.resample_poly(samples, rate, 250, axis=1), rate, maps=canonical(channels))
        durations.append(run_lengths(labels).mean() / rate)
    assert durations[0] == pytest.approx(durations[1], rel=0.08)


@pytest.mark.parametrize("size", [1, 3, 13, 700])
def test_chunks_do_not_matter(size):
    samples = noise(1500)
    good = np.random.default_rng(1).random(1500) > 0.01
    good[600:700] = False
    whole, pieces = Labeller(MAPS, "ABCD", 128.0), Labeller(MAPS, "ABCD", 128.0)
    expected = whole.process(samples, good)
    found = [pieces.process(samples[:, at : at + size], good[at : at + size]) for at in range(0, 1500, size)]
    assert "".join(found) == expected
    assert set(expected) == set("ABCD-")
    np.testing.assert_array_equal(pieces.statistics().gev, whole.statistics().gev)


@pytest.mark.parametrize("polarity", [False, True])
def test_without_smoothing_it_is_back_fitting_with_no_delay(polarity):
    samples = noise(1000)
    labels, labeller = label(samples, 128.0, smoothing=OFF, polarity=polarity)
    filtered = BandPass(len(CAP), 128.0).process(samples, everywhere(samples))
    assert labeller.delay == 0
    np.testing.assert_array_equal(labels, backfit(filtered, MAPS, polarity))
    offline = segment(filtered[:, -640:], MAPS, 128.0, OFF, polarity).statistics
    for name in ("duration_ms", "coverage", "gfp", "gev", "observed"):
        np.testing.assert_allclose(getattr(labeller.statistics(), name), getattr(offline, name))
    np.testing.assert_allclose(labeller.counts[:4] / 640, offline.coverage)


def test_live_labels_are_nearly_the_offline_ones():
    channels, samples, filtered = rest()
    live, _ = label(samples, 250.0, maps=canonical(channels))
    offline = segment(filtered, canonical(channels), 250.0).labels[: len(live)]
    assert np.mean(live == offline) > 0.93
    assert run_lengths(live).mean() == pytest.approx(run_lengths(offline).mean(), rel=0.1)


@pytest.mark.parametrize("smoothing", [Smoothing(), Smoothing(0, 0, 30), Smoothing(8, 1, 60)])
def test_no_short_run_is_left(smoothing):
    good = np.random.default_rng(2).random(20_000) > 0.002
    labels, _ = label(noise(20_000), 250.0, good, smoothing=smoothing)
    assert run_lengths(labels).min() == np.ceil(smoothing.min_segment_ms / 4)


@pytest.mark.parametrize("rubbish", [np.nan, np.inf, 1e300, 0.0])
def test_what_cannot_be_eeg_is_a_gap_even_if_called_good(rubbish):
    samples, _ = alpha_with_states(MAPS, 10, 128.0)
    good = everywhere(samples)
    good[500:504] = good[800:900] = False
    expected, _ = label(samples, 128.0, good)
    samples[:, ~good] = rubbish
    np.testing.assert_array_equal(label(samples, 128.0)[0], expected)
    gaps = [*range(32), *range(500, 504 + 6 + 8), *range(800, 900 + 32)]
    assert np.flatnonzero(expected < 0).tolist() == gaps


@pytest.mark.parametrize(("length", "step_uv"), [(8, 0.0), (100, 10_000.0)])
def test_labels_after_a_gap_show_no_transient(length, step_uv):
    channels, samples, _ = rest()
    samples, maps = samples.copy(), canonical(channels)
    unbroken, _ = label(samples, 250.0, maps=maps, smoothing=OFF)
    good = everywhere(samples)
    for start in range(500, 47_000, 500):
        good[start : start + length] = False
        samples[:, start + length :] += step_uv * maps[0][:, None]
    labels, _ = label(samples, 250.0, good, maps=maps, smoothing=OFF)
    first_50_ms = (np.flatnonzero((labels[1:] >= 0) & (labels[:-1] < 0))[:, None] + np.arange(1, 13)).ravel()
    assert np.mean(labels[first_50_ms] == unbroken[first_50_ms]) > 0.8


def test_what_does_not_fit_is_refused():
    with pytest.raises(InputError, match="at 30 Hz"):
        Labeller(MAPS, "ABCD", 30.0)
    with pytest.raises(InputError, match="4 maps need"):
        Labeller(MAPS, "ABC", 128.0)
    with pytest.raises(InputError, match=r"shape \(3, 10\)"):
        Labeller(MAPS, "ABCD", 128.0).process(np.zeros((3, 10)), np.ones(10, bool))
