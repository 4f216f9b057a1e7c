"""The kernels behind ``streaming``. They call each other, so they share a file and its cache.

A sample passes through stages, each of which runs a fixed number of samples behind the one before:
back-fitting, ``ROUNDS`` rounds of windowed smoothing, and the rejection of short runs.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from neurochorus.dsp.bundles import Integers, Matrix, opener
from neurochorus.dsp.kernel import kernel
from neurochorus.dsp.microstates.maps import MAX_STATES

ROUNDS = 2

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
        ("seen", "i8"),
        ("sfreq", "f8"),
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
_TAKE, _HOLD, _IDLE, _RESTART = range(4)  # a good sample; a short gap; a long gap; the first sample after it
_POWER, _SCALE = -2, -1  # columns of `pending`, after the squared GFP that each map explains
_NO_LETTER = ord("-")
_LARGEST = 1e100  # so that squares stay finite


class LabellerParts(NamedTuple):
    filter_state: Annotated[np.ndarray, FILTER, 1]
    filter_memory: Matrix
    maps: Matrix
    state: Annotated[np.ndarray, LABELLER, 1]
    stages: Annotated[np.ndarray, "i1", 2]  # this and the next are rings whose length is a power of two
    pending: Matrix
    labels: Annotated[np.ndarray, "i1", 1]  # this and the next two describe the window
    powers: Matrix
    counts: Integers  # the label -1 indexes the last
    picks: Integers  # the maps' channels among those of a ring


labeller_at = opener(LabellerParts)


@kernel
def band_pass(samples: np.ndarray, good: np.ndarray, states: np.ndarray, memory: np.ndarray) -> np.ndarray:
    """``samples`` (channels, n) filtered and at average reference; NaN where there is nothing to give."""
    n_channels, n = samples.shape
    actions, mean = np.empty(n, np.uint8), np.empty(n)
    _plan(samples, good, states[0], actions, mean)
    sections = states[0].sections
    out = np.empty((n_channels, n))
    for channel in range(n_channels):
        own = memory[channel]
        level, held, p0, q0, p1, q1, p2, q2 = own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7]
        for i in range(n):
            if actions[i] == _RESTART:
                level = samples[channel, i]
                held = p0 = q0 = p1 = q1 = p2 = q2 = 0.0
            elif actions[i] == _TAKE:
                held = samples[channel, i] - level
            y = 0.0
            if actions[i] != _IDLE:
                y, p0, q0 = _section(sections, 0, held, p0, q0)
                y, p1, q1 = _section(sections, 1, y, p1, q1)
                y, p2, q2 = _section(sections, 2, y, p2, q2)
            out[channel, i] = y
            mean[i] += y
        own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7] = level, held, p0, q0, p1, q1, p2, q2
    for i in range(n):
        mean[i] /= n_channels
    for channel in range(n_channels):
        for i in range(n):
            out[channel, i] -= mean[i]
    return out


@kernel
def _section(sections: np.ndarray, s: int, x: float, p: float, q: float) -> tuple[float, float, float]:
    """One step of a biquad in transposed direct form II: its output and its next state."""
    y = sections[s, 0] * x + p
    return y, sections[s, 1] * x + q - sections[s, 3] * y, sections[s, 2] * x - sections[s, 4] * y


@kernel
def _plan(samples: np.ndarray, good: np.ndarray, state: Any, actions: np.ndarray, blanks: np.ndarray) -> None:
    """What the filter does with each sample, and in ``blanks`` 0 for a result to keep or else NaN."""
    n_channels, n = samples.shape
    for i in range(n):
        blanks[i] = 0.0
    for channel in range(1, n_channels):
        for i in range(n):
            blanks[i] += abs(samples[channel, i] - samples[0, i])
    for i in range(n):
        usable = good[i] and 0 < blanks[i] < _LARGEST  # neither flat nor NaN
        if not usable:
            state.gap += 1
            actions[i] = _HOLD if state.gap <= state.longest_bridge else _IDLE
        elif state.gap > state.longest_bridge:
            actions[i], state.wait = _RESTART, state.after_restart
        else:
            actions[i] = _TAKE
            state.wait = max(state.wait, state.after_bridge + 2 * state.gap if state.gap else 0)
        blanks[i] = 0.0 if usable and not state.wait else np.nan
        if usable:
            state.gap, state.wait = 0, max(state.wait - 1, 0)


@kernel
def label_chunk(parts: LabellerParts, samples: np.ndarray, good: np.ndarray, letters: np.ndarray) -> None:
    """Fill ``letters``, one for each sample, and keep the window up to date."""
    filter_states, memory, maps, states, stages, pending, labels, powers, counts, _ = parts
    state = states[0]
    filtered = band_pass(samples, good, filter_states, memory)
    wrap = len(pending) - 1
    first, state.seen = state.seen, state.seen + len(letters)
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
    """The best map for sample ``i``, or -1. What the later stages need goes into ``pending[row]``."""
    n_states, n_channels = maps.shape
    power = 0.0
    for channel in range(n_channels):
        power += filtered[channel, i] ** 2
    power /= n_channels
    if not power > 0:
        return -1
    best = 0
    for k in range(n_states):
        activation = 0.0
        for channel in range(n_channels):
            activation += maps[k, channel] * filtered[channel, i]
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

    Short runs join the present run or the next long one, whichever fits them better. Where they go on for
    ``shortest`` samples, their own classes compete with the present one.
    """
    wrap = len(pending) - 1
    label = int(stages[ROUNDS, at & wrap])
    if label < 0 or label == state.current or state.current < 0:
        return label
    if state.length < state.shortest:
        return state.current
    ahead, classes = 0, 0
    while ahead < state.shortest:
        coming = 1 << stages[ROUNDS, (at + ahead) & wrap]
        if _lasts(stages, at + ahead, state.shortest):
            classes = coming
            break
        ahead, classes = ahead + 1, classes | coming
    if not ahead:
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


@kernel
def _lasts(stages: np.ndarray, at: int, shortest: int) -> bool:
    """Whether the smoothed run from ``at`` on is long enough, or may have been: it ends in a gap."""
    wrap = stages.shape[1] - 1
    for step in range(1, shortest):
        label = stages[ROUNDS, (at + step) & wrap]
        if label != stages[ROUNDS, at & wrap]:
            return bool(label < 0)
    return True
