"""Finds movement and muscle sample by sample, and turns mild tension down.

The brain's fields are smooth, so a person's electrodes predict each other in a way that can be learnt. Sway
and muscle show in the *residual*: what the other electrodes do not predict of each one.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from neurochorus.dsp.bundles import Codes, Matrices, Matrix, Vector
from neurochorus.dsp.kernel import kernel, vector_kernel
from neurochorus.dsp.signal import GRID_RATE, biquads
from neurochorus.dsp.signal.gate import MOVEMENT, MUSCLE
from neurochorus.dsp.signal.ring import RingParts

TENSION = 16  # above every fault: muscle that is removed, so that the sample keeps its value
ARTIFACTS = {MOVEMENT: "movement", MUSCLE: "muscle", TENSION: "tension"}
SLOW, FAST, UNMIXING = range(3)  # the weights for about 2-6 Hz, for above 30 Hz, and for the latter's powers

# Rows of ``power``. All but the last have a usual level.
SLOW_RESIDUAL, SLOW_OWN, FAST_RESIDUAL, UPPER, QUICK_RESIDUAL = range(5)
_PACES = 1 / (GRID_RATE * np.array([0.5, 0.5, 0.5, 0.5, 0.08]))
_SECTIONS = np.array(
    [biquads.band_pass(3.5, 6, GRID_RATE)] * 2
    + [biquads.notch(hz, 4, GRID_RATE) for hz in (8.7, 10.2, 12)]  # alpha can be a hundred times as strong
    + [biquads.high_pass(28, GRID_RATE)] * 3
    + [biquads.high_pass(12, GRID_RATE)] * 3
)
_UPPER_PER_FAST = 2.3  # of noise that is white from 15 Hz up
_TAKEN = 1.45  # times the muscle that is seen, since more lies faintly under other electrodes
_LEAST_KEPT = 0.6  # of a channel's usual power
TENSION_HZ = 14  # muscle lies above this
_SHELF = math.tan(math.pi * TENSION_HZ / GRID_RATE)
_DAMPING = (2 * math.cos(math.pi / 8), 2 * math.cos(3 * math.pi / 8))  # Butterworth's, of order 4

_JUDGE_EVERY = 8  # samples
_PROOF = 84  # faint verdicts in a row; a plain one counts twice
_HELD, _TENSION_HELD = 4, 16  # verdicts, to bridge the pauses of a sway and of chewing
_SETTLING = 32  # samples after a fault, in which the filters still ring
_STATE = np.dtype([(name, "i8") for name in ("verdict", "calm", "suspect", "moved", "tense", "strained")])


class Watch(NamedTuple):
    """What is known of one headset's last moments."""

    states: Annotated[np.ndarray, _STATE, 1]
    memory: Matrices  # two values for each section of the filters and of the shelf
    power: Matrix
    rise: Matrix  # of the power over its usual level
    residuals: Vector
    pattern: Vector
    gains: Vector
    second: Matrices  # (128, 3, channels): the slow, fast and upper band
    moving: Codes  # by a sensor, for each sample of the grid
    verdicts: Codes  # likewise a ring


def new_watch(n_channels: int, length: int) -> Watch:
    memory, power = np.zeros((len(_SECTIONS) + len(_DAMPING), 2, n_channels)), np.zeros((5, n_channels))
    (residuals, pattern), (moving, verdicts) = np.zeros((2, n_channels)), np.zeros((2, length), np.uint8)
    state, gains, second = np.zeros(1, _STATE), np.ones(n_channels), np.zeros((GRID_RATE, 3, n_channels))
    return Watch(state, memory, power, power.copy(), residuals, pattern, gains, second, moving, verdicts)


@kernel
def rank(values: np.ndarray, share: float) -> float:
    """The least value with ``share`` of them at or below it, by counting: it compiles sooner than a sort."""
    best = math.inf
    for candidate in values:
        at_most = 0
        for k in range(len(values)):
            at_most += values[k] <= candidate
        if at_most >= share * len(values):
            best = min(best, candidate)
    return best


@kernel
def _largest(values: np.ndarray) -> float:
    largest = 0.0
    for value in values:
        largest = max(largest, value)
    return largest


@kernel
def _is_moving(state: np.void, rise: np.ndarray, strongest: float, own: float, sensed: bool) -> bool:
    """``strongest`` is the rise of the residuals along one pattern, and ``own`` that of the quieter channels.

    Sleep and a true rise of theta lift the residuals too, but no more than the channels themselves.
    """
    residual = rank(rise[SLOW_RESIDUAL], 0.5)
    if sensed and max(residual, own) > 2.5:
        return True
    if rise.shape[1] < 4:
        return False
    # A cable moves only one electrode. So does a brief pop, which is too common to withhold.
    plain = strongest > 16 * own or residual > max(3.0, 2.2 * own)
    faint = strongest > 8 * max(own, residual) or residual > max(2.5, 1.6 * own)
    matters = _largest(rise[SLOW_OWN]) > 3
    state["suspect"] = state["suspect"] + 1 + plain if matters and (plain or faint) else 0
    if state["moved"] and matters and (strongest > 12 * own or residual > max(2.5, 1.8 * own)):
        return True
    widespread = residual > max(3.5, 1.8 * own) and rank(rise[SLOW_OWN], 0.7) > 2.5
    return state["suspect"] >= _PROOF or (widespread and strongest > 40 * own)


@kernel
def _follow_strongest(pattern: np.ndarray, residuals: np.ndarray) -> float:
    """One step of Oja's rule, by which the pattern's length tends to the largest eigenvalue. Returns that."""
    length = along = 0.0
    for c in range(len(pattern)):
        length += pattern[c] * pattern[c]
        along += pattern[c] * residuals[c]
    length = math.sqrt(length)
    for c in range(len(pattern)):
        pattern[c] += (
            1.6 * _PACES[0] * (residuals[c] * (along / length if length > 1e-6 else 1.0) - pattern[c])
        )
    return length


@kernel
def _judge_muscle(state: np.void, power: np.ndarray, usual: np.ndarray, rise: np.ndarray) -> None:
    n_channels = power.shape[1]
    excess = quick_excess = upper = 0.0
    for c in range(n_channels):
        excess += max(power[FAST_RESIDUAL, c] - usual[FAST_RESIDUAL, c], 0.0)
        quick_excess += max(power[QUICK_RESIDUAL, c] - usual[FAST_RESIDUAL, c], 0.0)
        upper += usual[UPPER, c] / _UPPER_PER_FAST
    # A muscle lies under some electrodes. Effort lifts them all, and true beta reaches into the fast band.
    common = (
        max(rank(rise[FAST_RESIDUAL], 0.25), math.sqrt(rank(rise[UPPER], 0.4))) if n_channels >= 4 else 1.0
    )
    common = min(max(common, 1.0), 4.0)
    peak, quick = _largest(rise[FAST_RESIDUAL]) / common, _largest(rise[QUICK_RESIDUAL]) / common
    n_top = max(round(0.3 * n_channels), 1)
    edge, logs = rank(rise[FAST_RESIDUAL], (n_channels - n_top + 0.5) / n_channels), 0.0
    for value in rise[FAST_RESIDUAL]:
        logs += math.log(value / common + 1e-30) if value >= edge else 0.0
    # The fewer channels a mean is of, the more it varies by chance.
    limit = 1 + (0.2 + 1.8 / n_top) * (0.65 if state["tense"] else 1.0)
    tense = (logs > n_top * math.log(limit) or peak > 3.5) and excess > 0.04 * upper
    tense |= quick > 12 and quick_excess > 0.3 * upper
    strained = (peak > 6 and excess > 1.3 * upper) or (quick > 12 and quick_excess > 1.7 * upper)
    state["tense"] = _TENSION_HELD if tense else max(state["tense"] - 1, 0)
    state["strained"] = 2 * _HELD if strained else max(state["strained"] - 1, 0)


@kernel
def _set_gains(gains: np.ndarray, power: np.ndarray, usual: np.ndarray, unmixing: np.ndarray) -> None:
    """Each channel loses its own muscle's share, not that which its neighbours' add to its residual."""
    for c in range(len(gains)):
        muscle = 0.0
        for other in range(len(gains)):
            muscle += unmixing[c, other] * (power[FAST_RESIDUAL, other] - usual[FAST_RESIDUAL, other])
        removed = min(_TAKEN * _UPPER_PER_FAST * muscle, power[UPPER, c] - _LEAST_KEPT * usual[UPPER, c])
        gains[c] = (1 - max(removed, 0.0) / (power[UPPER, c] + 1e-30)) ** 0.125


@kernel
def _judge(watch: Watch, usual: np.ndarray, strongest: float, sensed: bool) -> None:
    state, power, pattern, rise = watch.states[0], watch.power, watch.pattern, watch.rise
    for row in range(len(power)):
        for c in range(power.shape[1]):
            rise[row, c] = power[row, c] / usual[row if row < QUICK_RESIDUAL else FAST_RESIDUAL, c]
    _judge_muscle(state, power, usual, rise)
    own = max(rank(rise[SLOW_OWN], 0.3), 1.0)
    state["moved"] = _HELD if _is_moving(state, rise, strongest, own, sensed) else max(state["moved"] - 1, 0)
    mild = TENSION if state["tense"] else 0
    state["verdict"] = MUSCLE if state["strained"] else MOVEMENT if state["moved"] else mild
    # Without a ceiling, a large pop would take so long to fade that it seemed to last.
    for c in range(len(pattern)):
        pattern[c] *= min(50 * own / (strongest + 1e-30), 1.0)
        power[SLOW_RESIDUAL, c] = min(power[SLOW_RESIDUAL, c], 7 * own * usual[SLOW_RESIDUAL, c])


@vector_kernel
def _shelved(x: float, gain: float, memory: np.ndarray, c: int) -> float:
    """Leaves ``gain ** 4`` of what is above 14 Hz, with no delay. A gain of 1 gives ``x`` back."""
    for k in range(len(_DAMPING)):
        at, damping = len(_SECTIONS) + k, _DAMPING[k]
        high = (x - (damping + _SHELF) * memory[at, 0, c] - memory[at, 1, c]) / (
            1 + _SHELF * (damping + _SHELF)
        )
        band = _SHELF * high + memory[at, 0, c]
        low = _SHELF * band + memory[at, 1, c]
        memory[at, 0, c], memory[at, 1, c] = band + _SHELF * high, low + _SHELF * band
        x += (gain - 1) * (damping * band + (gain + 1) * high)
    return x


@vector_kernel
def _filtered(x: float, first: int, stop: int, memory: np.ndarray, c: int) -> float:
    for k in range(first, stop):
        y = _SECTIONS[k, 0] * x + memory[k, 0, c]
        memory[k, 0, c] = _SECTIONS[k, 1] * x - _SECTIONS[k, 3] * y + memory[k, 1, c]
        memory[k, 1, c] = _SECTIONS[k, 2] * x - _SECTIONS[k, 4] * y
        x = y
    return x


@kernel
def _follow(power: np.ndarray, row: int, c: int, value: float) -> None:
    power[row, c] += _PACES[row] * (value * value - power[row, c])


@vector_kernel
def clean(
    start: int,
    stop: int,
    source: RingParts,
    target: RingParts,
    weights: np.ndarray,
    usual: np.ndarray,
    own: Watch,
) -> bool:
    """Clean the grid's samples ``start`` to ``stop``, which lie within one second. True if any has a verdict.

    ``usual`` is 0 while nothing is known.
    """
    states, memory, power, _, residuals, pattern, gains, second, moving, verdicts = own
    grid, grid_faults, _, repaired = source
    out, out_faults = target.samples, target.faults
    state, n_channels = states[0], len(grid)
    grid_length, out_length = len(grid_faults) // 2, len(out_faults) // 2
    disturbed = False
    for i in range(start, stop):
        at, to, bands = i % grid_length, i % out_length, second[i % GRID_RATE]
        for c in range(n_channels):
            x = float(grid[c, at])
            bands[SLOW, c] = _filtered(x, 0, 5, memory, c)
            bands[FAST, c] = _filtered(x, 5, 8, memory, c)
            bands[2, c] = _filtered(x, 8, 11, memory, c)
            out[c, to] = out[c, to + out_length] = _shelved(x, gains[c], memory, c)
        verdict = 0 if grid_faults[at] else state["verdict"]
        verdicts[i % len(verdicts)], disturbed = verdict, disturbed or verdict != 0
        out_faults[to] = out_faults[to + out_length] = grid_faults[at] or verdict * (verdict != TENSION)
        state["calm"] = 0 if grid_faults[at] else state["calm"] + 1
        if state["calm"] < _SETTLING or not usual[0, 0]:
            continue
        for c in range(n_channels):
            slow = fast = 0.0
            for other in range(0 if repaired[c, at] else n_channels):
                slow += weights[SLOW, c, other] * bands[SLOW, other]
                fast += weights[FAST, c, other] * bands[FAST, other]
            _follow(power, SLOW_RESIDUAL, c, slow)
            _follow(power, SLOW_OWN, c, bands[SLOW, c])
            _follow(power, FAST_RESIDUAL, c, fast)
            _follow(power, UPPER, c, bands[2, c])
            _follow(power, QUICK_RESIDUAL, c, fast)
            residuals[c] = slow / math.sqrt(usual[SLOW_RESIDUAL, c])
        strongest = _follow_strongest(pattern, residuals)
        if i % _JUDGE_EVERY == _JUDGE_EVERY - 1:
            _judge(own, usual, strongest, moving[i % len(moving)] != 0)
            gains[:] = 1.0
            if state["tense"]:
                _set_gains(gains, power, usual, weights[UNMIXING])
    return disturbed
