"""Personal filters, on real noise with a planted truth, and on nulls that must give nothing."""

from concurrent.futures import Executor, Future
from functools import cache

import numpy as np
import pytest

from neurochorus.drivers.electrodes import positions
from neurochorus.drivers.simulator import EPOC, LIFELIKE, Mix, SimulatedRoom
from neurochorus.dsp.isc import PersonalFilters, PersonalIsc
from neurochorus.dsp.isc.courses import Viewers, held_out_courses, personal_courses
from neurochorus.dsp.isc.spectra import CENTRES_HZ
from neurochorus.dsp.isc.sustained import SustainedTest
from support.data import recordings
from support.engine import load
from support.planted import RATE, high_passed, planted, slide, with_shared_blinks

MUSE = ("TP9", "AF7", "AF8", "TP10")


@cache
def muse_class():
    return np.array([load(path)[0] for path in recordings("muse-class/*.edf")])


def apart(eeg, seed):
    return np.array(
        [
            np.roll(each, by, 1)
            for each, by in zip(eeg, np.random.default_rng(seed).integers(0, 20_000, len(eeg)), strict=True)
        ]
    )


def noise(people, seconds, seed=0, channels=6):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((people, channels, channels)) @ rng.standard_normal(
        (people, channels, seconds * RATE)
    )


def shares(runs, since=60):
    p = np.vstack([run[run[:, 0] >= since][:, 2:] for run in runs])
    return [np.mean(column[np.isfinite(column)] < 0.05) for column in p.T]


def test_responses_of_real_size_are_found_in_real_noise():
    windows, sustained = shares(slide(planted(seed, 1.0)) for seed in range(100, 104))
    assert windows > 0.3 and sustained > 0.7


def test_a_real_class_on_muses_is_found_and_is_not_once_shifted():
    windows, sustained = shares([slide(muse_class(), MUSE)])
    assert windows > 0.35 and sustained > 0.8
    assert shares(slide(apart(muse_class()[seed::4], seed), MUSE) for seed in range(4))[0] < 0.11


@pytest.mark.parametrize("trouble", ["none", "gaps", "shared gaps", "blinks", "small blinks"])
def test_real_noise_passes_in_one_window_in_twenty_from_the_first_value_on(trouble):
    runs = []
    for seed in range(6):
        eeg, rng = planted(seed, 0.0, people=6, seconds=90), np.random.default_rng(seed)
        good = (rng.random((1 if trouble == "shared gaps" else 6, 360)) > 0.15).repeat(32, axis=1)
        good = np.broadcast_to(good | ("gaps" not in trouble), (6, 90 * RATE))
        eeg = with_shared_blinks(eeg, {"blinks": 120, "small blinks": 30}.get(trouble, 0), seed)
        runs.append(slide(eeg, good=good))
    assert 0.015 < shares(runs, since=0)[0] < 0.1
    assert abs(np.mean([run[run[:, 0] < 60, 1].mean() for run in runs])) < 0.01


def test_shared_blinks_would_pass_for_isc_and_do_not_hide_a_response():
    blinking, responding = (with_shared_blinks(planted(1, gain, seconds=120), 120, 1) for gain in (0.0, 2.0))
    assert shares([slide(blinking, labels=None)])[1] == 1
    assert shares([slide(responding)])[1] > 0.9


def test_shared_blinks_are_told_from_a_response_that_is_just_as_strong():
    room = SimulatedRoom(5, 1, strength=1.0, mix=Mix(blink=0))
    room.set_strength(0.0, 45)
    run = slide(with_shared_blinks(room.eeg(0, 90), 150, 1))
    assert run[run[:, 0] < 45, 1].mean() > 0.2 and abs(run[run[:, 0] > 50, 1].mean()) < 0.04


def test_on_a_headband_shared_blinks_are_told_by_their_size():
    blinking = with_shared_blinks(apart(muse_class()[:12], 0)[..., : 100 * RATE], 150, 0, [1, 0.15, 0.15, 1])
    assert slide(blinking, labels=None)[:, 1].mean() > 0.2
    assert abs(slide(blinking, MUSE)[:, 1].mean()) < 0.02


def with_source(hz, people=5, seconds=60, size=0.5):
    rng, frequencies = np.random.default_rng(1), np.fft.rfftfreq(seconds * RATE, 1 / RATE)
    source = np.fft.irfft(np.fft.rfft(rng.standard_normal(seconds * RATE)) * (np.abs(frequencies - hz) < 0.9))
    pattern = np.array([1.0, 0.6, 0.0, -0.3, 0.2, -0.8])
    return noise(people, seconds) + size * pattern[:, None] * source / source.std(), pattern


def learnt(eeg, uncertainty_ms=None, **options):
    sliding, good = PersonalIsc(PersonalFilters(eeg.shape[1], **options)), np.ones((len(eeg), RATE), bool)
    for second in np.split(eeg, eeg.shape[2] // RATE, axis=2):
        sliding.push(range(len(eeg)), second, good, uncertainty_ms)
    return sliding


@pytest.mark.parametrize("band", [0, 2, 5])
def test_the_weight_goes_to_the_band_that_is_shared_and_the_pattern_is_found(band):
    eeg, pattern = with_source(CENTRES_HZ[band])
    source = learnt(eeg).model
    assert source.coherence.argmax() == band
    assert abs(source.patterns[:, 0] @ pattern) / np.linalg.norm(pattern) > 0.97


def test_filters_never_see_the_window_that_they_score():
    eeg, _ = with_source(6, seconds=30)
    changed = np.concatenate([eeg[..., : 25 * RATE], noise(5, 5, seed=9)], axis=2)
    first, second = learnt(eeg).filters, learnt(changed).filters
    np.testing.assert_array_equal(first._filters, second._filters)
    changed[..., 20 * RATE : 21 * RATE] *= 1.5
    assert not np.array_equal(first._filters, learnt(changed).filters._filters)


def test_a_person_s_gain_plays_no_part():
    eeg, _ = with_source(6, seconds=30)
    gains = np.array([1e-3, 1, 30, 1, 1])[:, None, None]
    assert learnt(gains * eeg).score(range(5)).isc[0] == pytest.approx(
        learnt(eeg).score(range(5)).isc[0], abs=1e-3
    )


def test_a_newcomer_starts_from_the_group_s_filter_and_then_gets_their_own():
    eeg, _ = with_source(6, seconds=70, size=1.0)
    sliding, own = learnt(eeg[:4, :, : 40 * RATE]), []
    for second in np.split(eeg[..., 40 * RATE :], 30, axis=2):
        sliding.push(range(5), second, np.ones((5, RATE), bool))
        own += [sliding.score(range(5)).each[4]] if 4 in sliding.countable() else [np.nan]
    assert np.isnan(own[:2]).all() and own[4] > 0.2 and np.mean(own[-10:]) > own[4]


def test_uncertain_timing_takes_out_the_fast_bands_alone():
    slow, fast = (learnt(with_source(hz)[0], [60] * 5).score(range(5)) for hz in (1, 19))
    assert slow.p < 0.01 and slow.isc[0] > 0.5
    assert learnt(with_source(19)[0]).score(range(5)).isc[0] > 2 * fast.isc[0]


def test_a_fit_in_the_background_is_never_waited_for():
    class Stuck(Executor):
        def submit(self, *_):
            return Future()

    assert learnt(with_source(6)[0], background=Stuck()).score(range(5)) is None


def test_the_sustained_test_is_calibrated_and_needs_enough():
    rng, test = np.random.default_rng(0), SustainedTest(5)
    found = [test.add(t, rng.normal(), rng.normal(size=200), 12) for t in range(4000)]
    assert found[:25] == [None] * 25 and found[25].window_s == 30
    assert np.mean([each.p < 0.05 for each in found[25:]]) == pytest.approx(0.05, abs=0.02)
    assert np.mean([each.chance for each in found[25:]]) == pytest.approx(1.645 / 6**0.5, rel=0.05)
    assert test.add(4009, 0.0, rng.normal(size=200), 12).window_s == 25
    assert test.add(4020, 0.0, rng.normal(size=200), 12) is None


def viewers(eeg):
    return [[Viewers(list(eeg), np.ones(eeg[:, 0].shape, bool), range(len(eeg)))]]


def test_whole_recordings_gain_too():
    eeg = high_passed(planted(100, 1.0, seconds=120))
    (personal,) = personal_courses(viewers(eeg), positions(EPOC))
    (classic,) = held_out_courses(viewers((eeg / eeg.std(axis=2, keepdims=True)).clip(-4, 4)), RATE)
    assert personal.p < 0.01 and personal.isc / personal.chance > 2 * max(classic.isc / classic.chance, 1)


@pytest.mark.slow
def test_whole_recordings_of_unrelated_people_stay_at_chance():
    courses = [personal_courses(viewers(noise(4, 40, seed)), None)[0] for seed in range(24)]
    assert sum(course.p < 0.05 for course in courses) <= 3
    assert abs(np.mean([course.isc / course.chance for course in courses])) < 0.3


def band_levels(eeg):
    """(bands, people) in dB: medians over seconds."""
    power = np.abs(np.fft.rfft(high_passed(eeg).reshape(*eeg.shape[:2], -1, RATE) * np.hanning(RATE))) ** 2
    bands = [power[..., low:high].sum(axis=-1) for low, high in ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45))]
    return 10 * np.log10(np.median(bands, axis=-1).mean(axis=-1))


def test_the_simulator_s_lifelike_class_is_like_real_people():
    real, simulated = planted(0, 0.0, 10, 60), SimulatedRoom(20, strength=0, mix=LIFELIKE).eeg(0, 60)
    levels, ours = band_levels(real), band_levels(simulated)
    assert np.abs(np.median(ours, axis=1) - np.median(levels, axis=1)).max() < 3
    assert 0.6 < ours.std(axis=1).mean() / levels.std(axis=1).mean() < 1.5
    lesson = SimulatedRoom(9, strength=1, mix=LIFELIKE).eeg(0, 100)
    response = lesson[..., : 60 * RATE] - simulated[:9]
    real_response = planted(0, 2.0, 10, 60) - real
    assert np.median(response.std(axis=2).max(axis=1)) == pytest.approx(
        np.median(real_response.std(axis=2).max(axis=1)), rel=0.3
    )
    assert 0.05 < slide(lesson)[30:, 1].mean() < 0.16
