"""Signals with known microstates, and the real recording that the oracle is run on."""

from functools import cache

import numpy as np

from neurochorus.drivers.electrodes import electrode, in_fixed_order, positions
from neurochorus.dsp.microstates import BandPass, default_maps
from support.data import recording

EPOC = in_fixed_order(
    ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"]
)
CAP = in_fixed_order([*EPOC, "Fp1", "Fp2", "Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"])
CYTON = in_fixed_order(["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"])


def canonical(labels):
    return default_maps(positions(labels))


def alpha_with_states(maps, seconds, rate, seed=0, noise=0.5):
    """A 10 Hz wave of 20 uV whose map changes every 150 to 300 ms, and the row of ``maps`` at each sample.

    The states depend on the seed and not on the rate.
    """
    rng = np.random.default_rng(seed)
    n_runs = int(seconds / 0.15) + 1
    ends = np.cumsum(rng.integers(3, 7, n_runs) * 0.05)
    states = np.cumsum(rng.integers(1, len(maps), n_runs)) % len(maps)
    times = np.arange(round(seconds * rate)) / rate
    truth = states[np.searchsorted(ends, times, "right")]
    wave = 20 * np.sqrt(maps.shape[1]) * np.sin(2 * np.pi * 10 * times)
    return maps[truth].T * wave + noise * rng.standard_normal((maps.shape[1], len(times))), truth


def as_numbers(text, letters="ABCD"):
    return np.array([letters.find(letter) for letter in text])


def agreement(labels, truth, rate, latest_s=0.2):
    """The share of samples labelled right at the best lag, and that lag in seconds."""
    shares = []
    for lag in range(int(latest_s * rate)):
        late = labels[lag : len(truth)]
        shares.append(np.mean((late == truth[: len(late)])[late >= 0]))
    return max(shares), np.argmax(shares) / rate


def run_lengths(labels):
    """Of the runs that have a label and touch neither a gap nor an end."""
    starts = np.flatnonzero(np.diff(labels, prepend=-2))
    classes = np.pad(labels[starts], 1, constant_values=-1)
    whole = (classes[:-2] >= 0) & (classes[1:-1] >= 0) & (classes[2:] >= 0)
    return np.diff(starts, append=len(labels))[whole]


@cache
def rest():
    """Electrodes, raw microvolts and the same at 2-20 Hz, of the 250 Hz eyes-closed recording."""
    import mne

    raw = mne.io.read_raw_edf(recording("rest/eyes-closed.edf"), verbose="error")
    samples = raw.get_data() * 1e6
    filtered = BandPass(len(samples), 250.0).process(samples, np.ones(samples.shape[1], bool))
    return tuple(electrode(name) for name in raw.ch_names), samples, filtered


def as_raw(samples, channels, rate):
    import mne

    return mne.io.RawArray(samples, mne.create_info(list(channels), rate, "eeg"), verbose="error")


def fitted_oracle(model, peaks, channels):
    """A pycrostates ``model``, fitted to ``peaks``."""
    model.fit(as_raw(peaks.copy(), channels, 250.0), verbose="error")
    return model


def likeness(found, expected):
    """The absolute correlation of each of the ``expected`` maps with the nearest one ``found``."""
    return np.abs(np.corrcoef(expected, found)[: len(expected), len(expected) :]).max(axis=1)
