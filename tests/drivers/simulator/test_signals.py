"""The simulated EEG against its own ground truth, measured with plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import linalg, signal

from neurochorus.drivers.simulator import EPOC, Mix, Seat, SimulatedRoom, canonical_maps
from neurochorus.drivers.simulator.scenarios import Learner
from neurochorus.dsp.errors import InputError

RATE = 128
NOTHING = {"background": 0, "alpha": 0, "theta": 0, "microstates": 0, "shared": 0, "blink": 0}


def alone(**parts):
    return SimulatedRoom(1, seed=3, mix=Mix(**NOTHING | parts)).people[0]


def power(eeg, low, high):
    frequencies, density = signal.welch(eeg, RATE, nperseg=2 * RATE)
    return density[..., (frequencies >= low) & (frequencies <= high)].sum(axis=-1) / 2


def filtered(eeg):
    return signal.sosfilt(signal.butter(4, [1, 45], "band", fs=RATE, output="sos"), eeg)


def covariances(eeg):
    within, total = np.einsum("pct,pdt->cd", eeg, eeg), eeg.sum(axis=0)
    return (total @ total.T - within) / (len(eeg) - 1), within


def test_isc_swings_between_chance_and_about_0_3():
    room = SimulatedRoom(9, seed=1)
    first = linalg.eigh(*covariances(filtered(room.eeg(5, 25))))[1][:, -1]
    for start, strength, (low, high) in [(95, 1, (0.24, 0.38)), (50, 0, (-0.02, 0.02))]:
        assert np.all(room.stimulus.strength(np.arange(start, start + 20.0)) == strength)
        between, within = covariances(filtered(room.eeg(start, start + 20)))
        assert low < first @ between @ first / (first @ within @ first) < high


def test_the_shared_part_is_the_sources_times_strength_times_pattern():
    person = alone(shared=5)
    person.set(coupling=0, at=10)
    times, brain = np.arange(20 * RATE) / RATE, person.brain
    truth = brain.shared_patterns(EPOC).T @ (brain.stimulus.sources(times) * brain.shared_strength(times))
    np.testing.assert_allclose(person.eeg(0, 20), 5 * brain.size * truth, atol=1e-4)
    assert truth[:, : 10 * RATE].any()
    assert not truth[:, 10 * RATE + 1 :].any()


def test_amplitudes_spectrum_and_spatial_correlation_are_those_of_eeg():
    eeg = filtered(SimulatedRoom(1).people[0].eeg(0, 120))
    assert np.all((eeg.std(axis=1) > 8) & (eeg.std(axis=1) < 30))
    background = alone(background=7)
    eeg = background.eeg(0, 120)
    assert np.sqrt(power(eeg, 1, 45).mean()) == pytest.approx(7 * background.brain.size, rel=0.1)
    assert power(eeg, 2, 4).mean() / power(eeg, 8, 16).mean() == pytest.approx(
        1.2, abs=0.3
    )  # 1/f: equal octaves
    correlation = np.corrcoef(filtered(eeg))
    assert correlation[EPOC.index("O1"), EPOC.index("O2")] > 0.6
    assert correlation[EPOC.index("O1"), EPOC.index("AF4")] < 0.2


def test_microstates_are_the_canonical_maps_in_runs_of_about_90_ms():
    person = alone(microstates=9)
    eeg, truth = person.eeg(0, 60), person.brain.microstates(np.arange(60 * RATE) / RATE)
    strong = eeg.std(axis=0) > 0.1
    np.testing.assert_array_equal(abs(canonical_maps(EPOC) @ eeg).argmax(axis=0)[strong], truth[strong])
    assert 60 / np.count_nonzero(np.diff(truth)) == pytest.approx(0.09, abs=0.015)
    assert np.bincount(truth).min() > 0.18 * len(truth)


def test_blinks_are_frontal_and_where_the_truth_says():
    person = alone(blink=150)
    eeg, onsets = person.eeg(0, 300), person.brain.blinks(0, 300)
    peaks = signal.find_peaks(eeg[EPOC.index("AF3")], height=40)[0] / RATE
    np.testing.assert_allclose(peaks, onsets + 0.15, atol=1 / RATE)
    assert 45 < len(onsets) < 75
    assert eeg[EPOC.index("O1")].max() < 3


def test_alpha_and_workload_move_their_bands():
    person = SimulatedRoom(1, strength=0, mix=Mix(blink=0)).people[0]
    person.set(alpha=3, at=30)
    person.set(alpha=1, workload=1, at=60)
    calm, trained, taxed = (person.eeg(start, start + 30) for start in (0, 30, 60))
    back, front = EPOC.index("O1"), EPOC.index("F3")
    assert power(trained[back], 8, 13) > 3 * power(calm[back], 8, 13)
    assert power(taxed[back], 8, 13) < 0.7 * power(calm[back], 8, 13)
    assert power(taxed[front], 4, 7) > 1.5 * power(calm[front], 4, 7)
    assert power(taxed[front], 20, 40) > 2 * power(calm[front], 20, 40)


def test_every_rate_samples_the_same_person():
    slow, fast = (SimulatedRoom(1, rate=rate).people[0].eeg(10, 40) for rate in (128, 512))
    assert np.corrcoef(slow.ravel(), fast[:, ::4].ravel())[0, 1] > 0.99


def test_any_stretch_can_be_read_by_itself_and_seeds_differ():
    whole = SimulatedRoom(2, seed=5).eeg(0, 40)
    np.testing.assert_allclose(
        SimulatedRoom(2, seed=5).eeg(15, 35), whole[..., 15 * RATE : 35 * RATE], atol=1e-3
    )
    assert abs(np.corrcoef(whole.ravel(), SimulatedRoom(2, seed=6).eeg(0, 40).ravel())[0, 1]) < 0.1


def test_a_rewarded_person_grows_alpha_and_forgets_slowly():
    room = SimulatedRoom(1)
    learner, gains = Learner(room.people[0]), []
    for second in range(1, 181):
        learner.update(rewarded=0.6 * (second <= 90), seconds=1)
        room.events(second)
        gains.append(float(room.people[0].brain.alpha(room.now)))
    assert np.all(np.diff(gains[:90]) > 0)
    assert gains[89] > 1.8
    assert 1.5 < gains[-1] < gains[89]


@pytest.mark.parametrize(
    ("seat", "text"),
    [(Seat("epoc"), "no sender 'epoc'"), (Seat(rate=0), "0 Hz"), (Seat(labels=["Cz", "nose"]), "nose")],
)
def test_a_seat_that_cannot_be_is_refused(seat, text):
    with pytest.raises(InputError, match=text):
        SimulatedRoom([seat])


def test_the_past_cannot_change():
    room = SimulatedRoom(1)
    room.events(5)
    with pytest.raises(InputError, match="at 5 s"):
        room.people[0].set(alpha=2, at=4)
