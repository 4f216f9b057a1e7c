"""The planted lesson: real Emotiv noise and real responses to pictures, with a known truth."""

from functools import cache

import numpy as np
from scipy.signal import butter, fftconvolve, sosfilt

from neurochorus.drivers.electrodes import positions
from neurochorus.drivers.simulator import EPOC
from neurochorus.dsp.isc import PersonalFilters, PersonalIsc
from neurochorus.dsp.isc.sustained import SustainedTest
from support.data import recording
from support.engine import load

RATE = 128
_BLINK = (
    dict.fromkeys(("AF3", "AF4"), 1.0)
    | dict.fromkeys(("F7", "F3", "F4", "F8"), 0.5)
    | {"FC5": 0.2, "FC6": 0.2}
)


@cache
def _steps(person):
    """From sample to sample, in a person's three backgrounds. Joined, these leave no step at a seam."""
    loaded = (load(recording(f"lesson/background-{person}-{part}.edf")) for part in range(3))
    return [np.diff(eeg[[labels.index(site) for site in EPOC]].astype(float)) for eeg, _, labels in loaded]


def planted(seed, gain, people=9, seconds=200):
    """(people, 14, samples) in microvolts. ``gain`` is a number, or one for each sample."""
    rng, n = np.random.default_rng(seed), seconds * RATE
    responses = np.load(recording("lesson/responses.npy"))
    cuts = gain * (rng.random(n) < 0.5 / RATE) * rng.uniform(0.5, 1.5, n)
    eeg = []
    for person in np.resize(rng.permutation(len(responses)), people):
        steps = np.hstack([rng.choice([-1, 1]) * _steps(person)[part] for part in rng.permutation(3)])
        noise = steps.take(rng.integers(steps.shape[1]) + np.arange(n), axis=1, mode="wrap").cumsum(axis=1)
        eeg.append(noise + fftconvolve(cuts[None], responses[person])[:, :n])
    return np.array(eeg)


def with_shared_blinks(eeg, microvolts, seed, sites=None):
    """Twenty a minute at the same moments, with a map that differs a little between people."""
    rng, n = np.random.default_rng(seed), eeg.shape[2]
    wave = np.convolve(rng.random(n) < 1 / (3 * RATE), np.hanning(40))[:n]
    maps = np.array(sites or [_BLINK.get(site, 0.0) for site in EPOC]) * rng.normal(1, 0.15, eeg.shape[:2])
    return eeg + microvolts * maps[..., None] * wave


def as_people(eeg, labels=EPOC):
    return {f"p{at}": (person, RATE, labels) for at, person in enumerate(eeg)}


def high_passed(eeg):
    """As the engine's signal path leaves it, for the kernels alone."""
    return sosfilt(butter(2, 0.5, "high", fs=RATE, output="sos"), eeg - eeg[..., :1]).astype(np.float32)


def significant(output, since=60):
    """The share of 5 s windows, and of sustained tests, with p < 0.05."""
    scored = [message for message in output["isc"] if message["t"] >= since and message["isc"]]
    sustained = [message["sustained"]["p"] < 0.05 for message in scored if message["sustained"]]
    return np.array([np.mean([message["p"] < 0.05 for message in scored]), np.mean(sustained)])


def slide(eeg, labels=EPOC, good=None):
    """The personal method's kernels alone. For each window with a value: t, ISC, p and the sustained p."""
    eeg, good = high_passed(eeg), np.ones(eeg[:, 0].shape, bool) if good is None else good
    sliding = PersonalIsc(PersonalFilters(eeg.shape[1], labels and positions(labels), 300))
    test, rows = SustainedTest(5), []
    for t in range(1, eeg.shape[2] // RATE + 1):
        span = slice((t - 1) * RATE, t * RATE)
        sliding.push(range(len(eeg)), eeg[..., span], good[:, span])
        if score := sliding.score(people := sliding.countable()):
            sustained = test.add(t, score.isc[0], score.surrogates, len(people) * (len(people) - 1))
            rows.append([t, score.isc[0], score.p, sustained.p if sustained else np.nan])
    return np.array(rows)
