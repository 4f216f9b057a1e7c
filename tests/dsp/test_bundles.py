import copy
import pickle
from typing import NamedTuple

import numpy as np
import pytest

from neurochorus.drivers.electrodes import positions
from neurochorus.drivers.simulator import EPOC
from neurochorus.dsp.artifacts import Cleaner, clean_all, unknown_signal
from neurochorus.dsp.artifacts.usual import learn
from neurochorus.dsp.bundles import Bundle, Vector
from neurochorus.dsp.microstates import Labeller
from neurochorus.dsp.signal import Conditioner, condition, cut

SHAPES = [(14, 128), (4, 256), (1, 500), (9, 125), (14, 128)]


def through(people, chunk_s):
    """Each person's cleaned grid and faults. ``people`` are (microvolts, rate, times)."""
    signals = [Conditioner(len(eeg), rate) for eeg, rate, _ in people]
    cleaners = [Cleaner(signal, unknown_signal(len(signal.grid.samples), None)) for signal in signals]
    done = [0] * len(people)
    while busy := [k for k, (_, _, times) in enumerate(people) if done[k] < len(times)]:
        spans = {k: slice(done[k], done[k] + round(chunk_s * people[k][1])) for k in busy}
        pieces = [(people[k][0][:, s], t := people[k][2][s], np.zeros(len(t), int)) for k, s in spans.items()]
        for k, taken in zip(busy, condition([signals[k] for k in busy], pieces), strict=True):
            done[k] += taken
        clean_all([cleaners[k] for k in busy], [(6.0, 30.0)] * len(busy))
    return [np.vstack(each.grid.read(0, each.grid.end)) for each in cleaners]


@pytest.mark.parametrize("seed", range(3))
def test_a_headset_gives_the_same_alone_and_among_others_of_any_shape(seed):
    rng, people = np.random.default_rng(seed), []
    for n_channels, rate in SHAPES:
        eeg = 10 * rng.standard_normal((n_channels, 15 * rate)).cumsum(axis=1) / np.sqrt(rate) ** 0.5
        eeg[rng.integers(n_channels), rng.integers(15 * rate, size=5)] = [np.nan, np.inf, 5000, 0, -1e300]
        kept = np.ones(15 * rate, bool)
        kept[(gap := rng.integers(rate, 10 * rate)) : gap + rng.integers(2, 2 * rate)] = False
        people.append((eeg[:, kept], rate, np.flatnonzero(kept) / rate))
    together = through(people, rng.uniform(0.05, 1.5))
    for person, among_others in zip(people, together, strict=True):
        assert (among_others[-1] == 0).mean() > 0.5
        np.testing.assert_array_equal(through([person], rng.uniform(0.05, 1.5))[0], among_others)


def test_windows_are_copies_of_the_rings_and_none_is_given_that_a_ring_no_longer_holds():
    rng, signal = np.random.default_rng(0), Conditioner(3, 128.0)
    eeg, done = 3 * rng.standard_normal((3, 40 * 128)).cumsum(axis=1), 0
    while done < 40 * 128:
        times = np.arange(done, 40 * 128) / 128
        done += condition([signal], [(eeg[:, done:], times, np.zeros(len(times), int))])[0]
    ring = signal.grid
    starts = [
        ring.length - 50,
        ring.end - 100,
        ring.end - ring.length,
        ring.end - ring.length - 1,
        ring.end - 99,
    ]
    windows, _, spoilt = cut([ring] * 5, starts, 100, 5)
    assert spoilt.tolist() == [False, False, False, True, True]
    for window, start in zip(windows[:3], starts, strict=False):
        np.testing.assert_array_equal(window, ring.read(start, start + 100)[0])


def test_what_is_usual_is_what_numpy_finds():
    rng, usual = np.random.default_rng(1), unknown_signal(14, positions(EPOC))
    seconds = rng.standard_normal((9, 128, 3, 14)) @ rng.standard_normal((14, 14))
    for second in seconds:
        learn(usual, second)
    covariances = np.einsum("stbc,stbd->sbcd", seconds, seconds)
    shape = (covariances / np.einsum("sbcc->sb", covariances)[..., None, None]).mean(axis=0)[1]
    precision = np.linalg.inv(shape + (0.01 + 0.1 * 14 / (24 * 9)) / 14 * np.eye(14))
    weights = precision / precision.diagonal()[:, None]
    np.testing.assert_allclose(usual.weights[1:], [weights, np.linalg.inv(weights**2)], atol=1e-9)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_of_a_labeller_has_a_state_of_its_own(duplicate):
    rng, good = np.random.default_rng(0), np.ones(300, bool)
    first, second = rng.standard_normal((2, 8, 300))
    labeller = Labeller(rng.standard_normal((4, 8)), "ABCD", 128.0)
    labeller.process(first, good)
    twin = duplicate(labeller)
    letters = twin.process(second, good)
    assert (labeller.n_seen, twin.n_seen) == (300, 600)
    assert labeller.process(second, good) == letters
    assert twin.counts.tolist() == labeller.counts.tolist()


class Parts(NamedTuple):
    values: Vector


@pytest.mark.parametrize("values", [np.zeros(4, np.float32), np.zeros((2, 2)), np.zeros(8)[::2]])
def test_an_array_that_a_kernel_would_misread_is_refused(values):
    with pytest.raises(TypeError, match="no contiguous"):
        Bundle(Parts(values))
