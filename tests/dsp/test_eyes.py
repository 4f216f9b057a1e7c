import mne
import numpy as np
import pytest
from scipy import signal

from neurochorus.drivers.electrodes import electrode, positions
from neurochorus.drivers.simulator import EPOC, Mix, SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.eyes import learn_eye_filter
from support.data import recording

MINUTE = 60 * 128
SITES = positions(EPOC)


def high_passed(data):
    return signal.sosfilt(signal.butter(2, 0.5, "high", fs=128, output="sos"), data - data[:, :1])


def brain_and_blinks(seed=0, workload_from=None):
    """Two minutes of one person, apart: a filter learns on the first and is judged on the second."""
    both = []
    for size in (0, 300):
        (person,) = SimulatedRoom(1, seed=seed, mix=Mix(blink=size)).people
        if workload_from:
            person.set(workload=1, at=workload_from)
        both.append(high_passed(person.eeg(0, 120)))
    return both[0], both[1] - both[0]


def learn(data, sites=SITES):
    return learn_eye_filter(data[:, :MINUTE], sites)


def share_left(eye_filter, part):
    return (eye_filter.matrix @ part[:, MINUTE:]).std() / part[:, MINUTE:].std()


def real(name):
    raw = mne.io.read_raw_edf(recording(name), verbose="error")
    names = [name for name in raw.ch_names if electrode(name)]
    data = signal.resample_poly(raw.get_data(names) * 1e6, 128, int(raw.info["sfreq"]), 1, padtype="line")
    return high_passed(data), [electrode(name) for name in names]


@pytest.mark.parametrize("seed", range(3))
def test_later_blinks_go_and_the_back_of_the_head_stays(seed):
    brain, blinks = brain_and_blinks(seed)
    eye_filter = learn(brain + blinks)
    assert eye_filter.n_removed == 1
    assert share_left(eye_filter, blinks) < 0.1
    back = SITES[:, 0] < -0.5
    assert (eye_filter.matrix @ brain - brain)[back].std() < 0.1 * brain[back].std()


@pytest.mark.parametrize("workload_from", [None, 50])
def test_nothing_goes_without_blinks_not_even_a_burst_of_frontal_theta(workload_from):
    assert learn(brain_and_blinks(workload_from=workload_from)[0]) is None


def test_slow_deflections_elsewhere_are_not_eyes():
    brain, blinks = brain_and_blinks()
    for site in ("O1", "T7", "FC6"):
        assert learn(brain + np.outer([label == site for label in EPOC], blinks[0])) is None


def test_sideways_glances_go_with_the_blinks():
    brain, blinks = brain_and_blinks()
    field = {"F7": 1, "F8": -1, "AF3": 0.4, "AF4": -0.4, "FC5": 0.5, "FC6": -0.5, "T7": 0.3, "T8": -0.3}
    gaze = np.repeat(np.random.default_rng(0).choice([-70, 0, 70], 40), 3 * 128)
    glances = high_passed(np.outer([field.get(label, 0) for label in EPOC], gaze))
    eye_filter = learn(brain + blinks + glances)
    assert eye_filter.n_removed == 2
    assert share_left(eye_filter, glances) < 0.2


def test_an_average_reference_and_a_dead_channel_do_not_matter():
    parts = [part - part.mean(axis=0) for part in brain_and_blinks()]
    for part in parts:
        part[EPOC.index("T8")] = 0
    assert share_left(learn(sum(parts)), parts[1]) < 0.1


def test_nothing_is_learnt_from_too_little():
    data = sum(brain_and_blinks())
    behind = SITES[:, 0] < 0.5
    assert learn(data[behind], SITES[behind]) is None
    assert learn(data[:3], SITES[:3]) is None
    assert learn(data, None) is None
    assert learn(0 * data) is None


def test_the_same_seed_gives_the_same_filter():
    data = sum(brain_and_blinks())
    np.testing.assert_array_equal(learn(data).matrix, learn(data).matrix)


def test_real_blinks_shrink():
    data, labels = real("flicker/person-3.edf")
    later, front = data[:, MINUTE:], labels.index("Fpz")
    peaks, _ = signal.find_peaks(later[front], height=100, distance=64)
    assert len(peaks) > 20
    cleaned = learn(data, positions(labels)).matrix @ later
    assert np.median(np.abs(cleaned[front, peaks])) < 0.15 * np.median(later[front, peaks])


@pytest.mark.parametrize("name", ["rest/eyes-closed.edf", "arithmetic/person-5-rest.edf"])
def test_real_recordings_without_blinks_are_left_alone(name):
    data, labels = real(name)
    assert learn(data, positions(labels)) is None


@pytest.mark.parametrize(
    ("data", "words"),
    [(np.ones((14, 100)), "10 s"), (np.ones((13, MINUTE)), "13, 3"), (np.full((14, MINUTE), np.nan), "NaN")],
)
def test_bad_input_is_named(data, words):
    with pytest.raises(InputError, match=words):
        learn_eye_filter(data, SITES)
