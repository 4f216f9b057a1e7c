import numpy as np
import pytest

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.signal import FAULTS, GRID_RATE, Conditioner, condition, main_fault
from neurochorus.dsp.signal.resample import DELAY_S
from support.data import recording, recordings
from support.engine import load

RATES = [125, 128, 240, 250, 256, 500, 1000, 2048]


class Conditioned:
    """Everything that a conditioner put on the grid."""

    def __init__(self, eeg, rate, labels=None, sizes=(128,), times=None, rails=None):
        self.conditioner = signal = Conditioner(len(eeg), rate, labels and positions(labels), rails=rails)
        times = np.arange(eeg.shape[1]) / rate if times is None else times
        pieces, at, read = [], 0, 0
        while at < len(times):
            span = slice(at, at + sizes[len(pieces) % len(sizes)])
            at += condition([signal], [(eeg[:, span], times[span], np.zeros(len(times[span]), np.int64))])[0]
            samples, faults = signal.grid.read(read, signal.grid.end)
            pieces.append((samples.copy(), faults.copy()))
            read = signal.grid.end
        self.samples, self.faults = (np.concatenate(part, axis=-1) for part in zip(*pieces, strict=True))

    def bad_seconds(self):
        """When samples are masked, the start aside."""
        times = np.flatnonzero(self.faults) / GRID_RATE
        return times[times > 0.5]


def tone(hz, rate, seconds=12, amplitude=20):
    return amplitude * np.sin(2 * np.pi * hz * np.arange(seconds * rate) / rate)[None]


def response(samples, hz):
    """Complex gain at ``hz`` of the last 4 s, for a sine of amplitude 1."""
    t = np.arange(samples.shape[1])[-4 * GRID_RATE :] / GRID_RATE
    return 2j * np.mean(samples[0, -4 * GRID_RATE :] * np.exp(-2j * np.pi * hz * t))


@pytest.fixture(scope="module")
def real():
    eeg, rate, labels = load(recording("emotiv/person-3.edf"))
    return eeg[:, : 40 * 128], rate, labels


@pytest.mark.parametrize("hz", [2, 10, 20, 40])
def test_gain_and_delay_are_the_same_at_every_rate(hz):
    gains = [response(Conditioned(tone(hz, rate) + tone(6, rate), rate).samples, hz) / 20 for rate in RATES]
    np.testing.assert_allclose(np.abs(gains), 1, atol=0.01)
    delays_ms = np.angle(np.array(gains) / gains[1]) / (2 * np.pi * hz) * 1000
    assert np.abs(delays_ms).max() < 0.05
    if hz == 20:
        assert -np.angle(-gains[1]) / (2 * np.pi * hz) + 0.5 / hz == pytest.approx(DELAY_S, abs=0.002)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("mains", [50, 60])
def test_mains_hum_is_detected_and_removed(rate, mains):
    out = Conditioned(tone(mains, rate, amplitude=300) + tone(6, rate), rate)
    assert abs(response(out.samples, mains)) < 0.15
    assert out.conditioner.gate.mains_hz == mains
    assert not out.faults[2 * GRID_RATE :].any()


def test_no_hum_is_reported_where_there_is_none(real):
    assert Conditioned(*real).conditioner.gate.mains_hz is None


@pytest.mark.parametrize("seed", range(3))
def test_results_do_not_depend_on_chunks(real, seed):
    eeg, rate, labels = real
    eeg, times = eeg.copy(), np.arange(eeg.shape[1]) / rate
    eeg[3, 900:1500], eeg[:, 2000:2010], eeg[:, 2500] = 0, np.nan, 7e5
    times[3000:] += 0.3
    times[4000:] += 4
    sizes = np.random.default_rng(seed).integers(1, 10 ** (seed + 1), 50)
    expected, found = (Conditioned(eeg, rate, labels, each, times) for each in ((128,), sizes))
    np.testing.assert_array_equal(found.samples, expected.samples)
    np.testing.assert_array_equal(found.faults, expected.faults)


@pytest.mark.parametrize("offset", [4200, -60_000])
def test_an_offset_leaves_no_transient(real, offset):
    eeg, rate, labels = real
    centred = eeg - eeg.mean(axis=1, keepdims=True)
    with_offset, without = Conditioned(centred + offset, rate, labels), Conditioned(centred, rate, labels)
    np.testing.assert_allclose(with_offset.samples, without.samples, atol=1e-3)
    assert without.samples[:, 64:256].std() < 1.5 * without.samples.std()


@pytest.mark.parametrize("value", [7e5, -7e5, 1e30, np.inf, np.nan])
def test_one_wild_sample_spoils_only_its_neighbourhood(real, value):
    eeg, rate, labels = real
    spoilt = eeg.copy()
    spoilt[:, 20 * 128] = value
    clean, found = Conditioned(eeg, rate, labels), Conditioned(spoilt, rate, labels)
    assert 20 <= found.bad_seconds().min() <= found.bad_seconds().max() < 20.35
    assert np.abs(found.samples - clean.samples)[:, 21 * 128 :].max() < 1


def test_a_step_in_level_leaves_no_transient(real):
    eeg, rate, labels = real
    stepped = eeg + 5000 * (np.arange(eeg.shape[1]) >= 20 * 128)
    clean, found = Conditioned(eeg, rate, labels), Conditioned(stepped, rate, labels)
    assert found.bad_seconds().max() < 20.6
    assert np.abs(found.samples - clean.samples)[:, found.faults == 0].max() < 3 * clean.samples.std()


def spoil(fault, eeg):
    rng = np.random.default_rng(0)
    level, noise = eeg.mean(axis=1, keepdims=True), rng.standard_normal(eeg.shape)
    drifting = np.apply_along_axis(np.convolve, 1, noise, np.hanning(40), "same")
    return {
        "loss": np.full(eeg.shape, np.nan),
        "flat": np.zeros(eeg.shape),
        "railed": np.full(eeg.shape, 8400.0),
        "off_head": level + 1.5 * noise,
        "noisy": eeg + 100 * drifting,
        "hum": eeg + tone(50, 128, 40, 1500),
        "muscle": eeg + 50 * noise,
    }[fault]


@pytest.mark.parametrize("fault", ["loss", "flat", "railed", "off_head", "noisy", "hum", "muscle"])
def test_a_fault_on_every_channel_masks_the_samples_until_it_ends(real, fault):
    eeg, rate, labels = real
    during = (np.arange(eeg.shape[1]) // 1280) == 1
    out = Conditioned(np.where(during, spoil(fault, eeg), eeg), rate, labels, rails=(-8400, 8400))
    assert out.faults[11 * 128 : 20 * 128].all()
    assert main_fault(out.faults[16 * 128 : 20 * 128]) in (
        {"noisy", "spike"} if fault == "noisy" else {fault}
    )
    assert 10 <= out.bad_seconds().min() <= out.bad_seconds().max() < 24


@pytest.mark.parametrize("fault", ["loss", "flat", "railed", "off_head", "noisy", "hum", "muscle"])
def test_one_bad_channel_is_named_and_repaired(real, fault):
    eeg, rate, labels = real
    spoilt, f3 = eeg.copy(), labels.index("F3")
    spoilt[f3, 1280:] = spoil(fault, eeg)[f3, 1280:]
    clean, out = Conditioned(eeg, rate, labels), Conditioned(spoilt, rate, labels, rails=(-8400, 8400))
    states = [FAULTS[code] for code in out.conditioner.gate.channel_faults]
    assert states.pop(f3) in ({"noisy", "spike"} if fault == "noisy" else {fault})
    assert set(states) == {"good"}
    assert not out.bad_seconds().size
    assert np.corrcoef(out.samples[f3, 2560:], clean.samples[f3, 2560:])[0, 1] > 0.8
    assert out.samples[f3, 2560:].std() == pytest.approx(clean.samples[f3, 2560:].std(), rel=0.15)
    end = out.conditioner.grid.end
    assert np.flatnonzero(out.conditioner.repaired(end - 128, end).any(axis=1)).tolist() == [f3]


def test_samples_that_a_sender_repeats_count_as_lost(real):
    eeg, rate, labels = real
    eeg = eeg.copy()
    eeg[:, 1280:1288] = eeg[:, 1279:1280]
    assert len(Conditioned(eeg, rate, labels).bad_seconds()) == 8


def test_a_gap_is_masked_for_as_long_as_it_lasts(real):
    eeg, rate, labels = real
    kept = np.r_[0:1280, 1284:2560, 2560 + 3 * 128 : eeg.shape[1]]
    bad = Conditioned(eeg[:, kept], rate, labels, times=kept / rate).bad_seconds()
    assert np.count_nonzero(bad < 15) == 4
    assert 3 <= np.count_nonzero(bad > 15) / GRID_RATE < 3.15


@pytest.mark.parametrize("pattern", ["emotiv/*.edf", "flicker/*.edf", "arithmetic/*-task.edf", "rest/*.edf"])
def test_ordinary_eeg_passes(pattern):
    for path in recordings(pattern):
        assert np.mean(Conditioned(*load(path)).faults[: -2 * GRID_RATE] == 0) > 0.97, path


def test_a_headset_on_the_table_passes_nothing():
    out = Conditioned(*load(recording("formats/emotiv-testbench-no-contact.edf")))
    assert out.faults.all()
    assert main_fault(out.faults) == "off_head"
