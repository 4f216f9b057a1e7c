"""The kernels behind ``streaming``. They call each other, so they share a file and its cache.

A sample passes through stages, each of which runs a fixed number of samples behind the one before:
back-fitting, ``ROUNDS`` rounds of windowed smoothing, and the rejection of short runs.
"""

from typing import Any

import numpy as np

from neurochorus.dsp.kernel import kernel
from neurochorus.dsp.microstates.maps import MAX_STATES

ROUNDS = 3

FILTER = np.dtype(
    [
        ("sections", "f8", (3, 5)),
        ("longest_bridge", "i8"),
        ("after_bridge", "i8"),
        ("after_restart", "i8"),
        ("gap", "i8"),  # bad samples since the last good one
        ("wait", "i8"),  # good samples still needed to settle
    ]
)
LABELLER = np.dtype(
    [
        ("reach", "i8"),
        ("weight", "f8"),
        ("shortest", "i8"),
        ("delay", "i8"),
        ("polarity", "i8"),
        ("noise_memory", "f8"),
        ("noise", "f8"),  # running mean of what the best map leaves unexplained
        ("noise_samples", "f8"),
        ("current", "i8"),  # the last label given out
        ("length", "i8"),  # of its run so far
        ("letters", "u1", (MAX_STATES,)),
    ],
    align=True,
)
_LEVEL, _HELD = 6, 7  # rows of the filter's memory, after two for each section
_POWER, _SCALE = -2, -1  # columns of `pending`, after the squared GFP that each map explains
_NO_LETTER = ord("-")
_LARGEST = 1e100  # so that squares stay finite


@kernel
def band_pass(samples: np.ndarray, good: np.ndarray, states: np.ndarray, memory: np.ndarray) -> np.ndarray:
    """(channels, n) in, (n, channels) out, at average reference; NaN where there is nothing to give."""
    state = states[0]
    n_channels, n = samples.shape
    out = np.empty((n, n_channels))
    for i in range(n):
        usable, flat = good[i], True
        for channel in range(n_channels):
            usable &= abs(samples[channel, i]) < _LARGEST
            flat &= samples[channel, i] == samples[0, i]
        usable &= not flat
        if usable:
            restart = state.gap > state.longest_bridge
            for channel in range(n_channels):
                if restart:
                    for row in range(_LEVEL):
                        memory[row, channel] = 0.0
                    memory[_LEVEL, channel] = samples[channel, i]
                memory[_HELD, channel] = samples[channel, i] - memory[_LEVEL, channel]
            if state.gap:
                state.wait = max(state.wait, state.after_restart if restart else state.after_bridge)
        state.gap = 0 if usable else state.gap + 1
        mean = np.nan
        if state.gap <= state.longest_bridge:
            mean = _filter_held(state.sections, memory, out, i)
        if state.wait or not usable:
            state.wait = max(state.wait - usable, 0)
            mean = np.nan
        for channel in range(n_channels):
            out[i, channel] -= mean
    return out


@kernel
def _filter_held(sections: np.ndarray, memory: np.ndarray, out: np.ndarray, i: int) -> float:
    """Pass the last good sample through the sections into ``out[i]``, and return its mean."""
    n_channels = out.shape[1]
    total = 0.0
    for channel in range(n_channels):
        x = memory[_HELD, channel]
        for s in range(3):
            y = sections[s, 0] * x + memory[2 * s, channel]
            memory[2 * s, channel] = sections[s, 1] * x - sections[s, 3] * y + memory[2 * s + 1, channel]
            memory[2 * s + 1, channel] = sections[s, 2] * x - sections[s, 4] * y
            x = y
        out[i, channel] = x
        total += x
    return total / n_channels


@kernel
def label_chunk(
    samples: np.ndarray,
    good: np.ndarray,
    first: int,
    filter_states: np.ndarray,
    memory: np.ndarray,
    maps: np.ndarray,
    states: np.ndarray,
    stages: np.ndarray,
    pending: np.ndarray,
    labels: np.ndarray,
    powers: np.ndarray,
    counts: np.ndarray,
    letters: np.ndarray,
) -> None:
    """Fill ``letters``, one for each sample from number ``first`` on, and keep the window up to date.

    ``stages`` and ``pending`` are rings whose length is a power of two. ``labels``, ``powers`` and
    ``counts`` describe the window; the label -1 indexes the last of ``counts``.
    """
    state = states[0]
    filtered = band_pass(samples, good, filter_states, memory)
    wrap = len(pending) - 1
    oldest = first % len(labels)
    for i in range(len(letters)):
        now = first + i
        stages[0, now & wrap] = _backfit(filtered, i, maps, state, pending, now & wrap)
        for done in range(ROUNDS):
            at = now - (done + 1) * state.reach
            stages[done + 1, at & wrap] = _vote(stages, done, at, state, pending)
        at = now - state.delay
        label = _without_short_runs(stages, at, state, pending)
        state.length = state.length + 1 if label == state.current else 1
        state.current = label

        letters[i] = state.letters[label] if label >= 0 else _NO_LETTER
        counts[labels[oldest]] -= 1
        counts[label] += 1
        labels[oldest] = label
        powers[0, oldest] = pending[at & wrap, _POWER]
        powers[1, oldest] = abs(pending[at & wrap, label])
        oldest = oldest + 1 if oldest + 1 < len(labels) else 0


@kernel
def _backfit(
    filtered: np.ndarray, i: int, maps: np.ndarray, state: Any, pending: np.ndarray, row: int
) -> int:
    """The best map for ``filtered[i]``, or -1. What the later stages need goes into ``pending[row]``."""
    n_states, n_channels = maps.shape
    power = 0.0
    for channel in range(n_channels):
        power += filtered[i, channel] ** 2
    power /= n_channels
    if not power > 0:
        return -1
    best = 0
    for k in range(n_states):
        activation = 0.0
        for channel in range(n_channels):
            activation += maps[k, channel] * filtered[i, channel]
        pending[row, k] = activation * (abs(activation) if state.polarity else activation) / n_channels
        best = k if pending[row, k] > pending[row, best] else best
    state.noise_samples = min(state.noise_samples + 1, state.noise_memory)
    state.noise += (power - pending[row, best] - state.noise) / state.noise_samples
    pending[row, _POWER] = power
    pending[row, _SCALE] = 0.5 / max(state.noise, 1e-12 * power)
    return best


@kernel
def _vote(stages: np.ndarray, stage: int, at: int, state: Any, pending: np.ndarray) -> int:
    """One round of windowed smoothing for sample ``at``, from its neighbours' labels in ``stage``."""
    wrap = len(pending) - 1
    row = at & wrap
    if stages[stage, row] < 0:
        return -1
    best, most = 0, -np.inf
    for k in range(pending.shape[1] - 2):
        near = 0
        for step in range(1, state.reach + 1):
            near += (stages[stage, (at - step) & wrap] == k) + (stages[stage, (at + step) & wrap] == k)
        score = pending[row, k] * pending[row, _SCALE] + state.weight * near
        if score > most:
            best, most = k, score
    return best


@kernel
def _without_short_runs(stages: np.ndarray, at: int, state: Any, pending: np.ndarray) -> int:
    """The final label of sample ``at``. Once a run has begun, only a gap ends it before ``shortest``.

    Where smoothing left a shorter run, the classes in question are the present one and those of the next
    ``shortest`` samples. The one that fits those samples best takes over.
    """
    wrap = len(pending) - 1
    label = int(stages[ROUNDS, at & wrap])
    if label < 0 or label == state.current:
        return label
    if state.current >= 0 and state.length < state.shortest:
        return state.current
    ahead, classes = 0, 0
    while ahead < state.shortest and stages[ROUNDS, (at + ahead) & wrap] >= 0:
        classes |= 1 << stages[ROUNDS, (at + ahead) & wrap]
        ahead += 1
    if classes == 1 << label:
        return label
    most = -np.inf
    for k in range(pending.shape[1] - 2):
        if k == state.current or classes >> k & 1:
            fit = 0.0
            for step in range(ahead):
                fit += pending[(at + step) & wrap, k]
            if fit > most:
                label, most = k, fit
    return label
