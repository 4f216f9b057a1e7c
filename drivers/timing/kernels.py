"""The sample clock's causal step: a line under the stamps, with steps where samples were lost.

Delay is never negative, so the earliest stamp of each half second is the best witness. A stall and a loss
both make stamps late; after a stall they catch up, after a loss they stay level. Until that shows, samples
stay on the line and none is called missing. ``s`` is one record of ``state.STATE``.
"""

import math
from typing import Any

import numpy as np

from neurochorus.dsp.kernel import kernel

EXACT_S = 2e-6  # stamps closer than this are equal; epoch stamps have steps of 0.24 us
LONGEST_CHUNK_S = 2.5
BLOCK_S, BLOCK_CHANGES = 0.5, 4
MOST_SLOPE = 0.15
YOUNG_BLOCKS = 4  # the rate is still unknown
MEMORY_S = (120.0, 15.0, 1.5)  # a crystal, a crystal far from its label, a sender that wanders
CRYSTAL = 1e-4  # the error of rate that the first expects
LEVEL_S = 0.15  # late stamps must stay level this long to be a loss
EVIDENCE = 18.0  # and be this unlikely as delays, in nats
SHIFT_S = 0.03  # smaller changes of level are left to the fits
STALL_S = 0.25
PATIENCE_S = 5.0
FAR_S, FAR_REGULAR_S, FAR_SAMPLES = 8.0, 20.0, 3
SLOWEST, FASTEST = 1 / 16, 1.4  # steps of the output, in periods


@kernel
def _forget_block(s: Any) -> None:
    s.block_start, s.block_low, s.block_sum = s.x, math.inf, 0.0
    s.block_samples = s.block_changes = 0


@kernel
def _start_line(s: Any, stamp: float) -> None:
    s.origin = s.stamp = stamp
    s.x = s.fit_x = s.level = s.slope = s.residual = s.floor = s.error = 0.0
    s.blocks = s.late = s.early = s.far = 0
    s.lost_x = -math.inf
    for k in range(len(MEMORY_S)):
        s.w[k] = s.wx[k] = s.wy[k] = s.wxx[k] = s.wxy[k] = s.levels[k] = s.slopes[k] = s.errors[k] = 0.0
    _forget_block(s)


@kernel
def _line(s: Any) -> float:
    return s.origin + (s.x + s.level + s.slope * (s.x - s.fit_x))


@kernel
def _fit_block(s: Any) -> None:
    """Give the block's earliest stamp to every fit, and follow the stiffest that predicts well."""
    dx = s.block_x - s.fit_x
    y = s.level + s.slope * dx + s.block_low
    for k in range(len(MEMORY_S)):
        if s.blocks:
            miss = abs(y - s.levels[k] - s.slopes[k] * dx)
            s.errors[k] += (miss - s.errors[k]) / min(s.blocks, 16)
        keep = math.exp(-min(dx, 2.0) / MEMORY_S[k])
        s.wxx[k] = keep * (s.wxx[k] - 2 * dx * s.wx[k] + dx * dx * s.w[k])
        s.wxy[k] = keep * (s.wxy[k] - dx * s.wy[k])
        s.wx[k] = keep * (s.wx[k] - dx * s.w[k])
        s.w[k], s.wy[k] = keep * s.w[k] + 1, keep * s.wy[k] + y
        mean_x = s.wx[k] / s.w[k]
        stiffness = (min(max(s.error, 0.001), 0.005) / CRYSTAL) ** 2 if k == 0 else 1e-3
        slope = (s.wxy[k] - mean_x * s.wy[k]) / (s.wxx[k] - mean_x * s.wx[k] + stiffness)
        s.slopes[k] = min(max(slope, -MOST_SLOPE), MOST_SLOPE)
        s.levels[k] = s.wy[k] / s.w[k] - s.slopes[k] * mean_x
    best, chosen = min(s.errors[0], s.errors[1], s.errors[2]), 0
    while s.errors[chosen] > (1.3 + 3 / (s.blocks + 1)) * best:
        chosen += 1
    s.blocks += 1
    s.jitter += (s.block_sum / s.block_samples - s.block_low - s.jitter) / min(s.blocks, 16)
    s.doubt *= math.exp(-(s.x - s.block_start) / PATIENCE_S)
    s.fit_x, s.level, s.slope, s.error = s.block_x, s.levels[chosen], s.slopes[chosen], s.errors[chosen]
    _forget_block(s)


@kernel
def _regular_gap(s: Any, step: float) -> float:
    """Samples lost in this step if the stamps are still perfectly regular, else -1."""
    if s.regular_steps == 0 and abs(step / s.nominal - 1) < MOST_SLOPE:
        s.regular_step = step
    periods = np.rint(step / s.regular_step)
    slack = EXACT_S * (1 + periods / (8 * (s.regular_steps + 1)))
    if periods < 1 or abs(step - periods * s.regular_step) > slack or (periods > 1 and not s.regular):
        return -1.0
    return periods - 1 if step < FAR_REGULAR_S else -1.0


@kernel
def _counted_gap(s: Any, counter: float, residual: float) -> float:
    """Samples lost according to the counter, with whole cycles from the stamp; -1 if it makes no sense."""
    gap = (counter - s.counter - 1) % s.modulus
    if gap == 0:
        return 0.0
    period = s.nominal * (1 + s.slope)
    cycle, spare = s.modulus * period, residual - gap * period
    slack = 0.5 * period + 4 * (s.error + s.scatter) + 0.01 * max(residual, 0.0)
    if not (s.counted >= 3 and spare > -slack and gap == math.floor(gap)):
        return -1.0
    if s.jitter > 0.2 * cycle:
        return gap  # one stamp cannot tell the cycles
    return gap + s.modulus * max(math.floor((spare + min(slack, 0.4 * cycle)) / cycle), 0)


@kernel
def _whole_samples(s: Any, lateness: float) -> float:
    """``lateness`` in periods, rounded as suits a delay that is never much below the line."""
    period = s.nominal * (1 + s.slope)
    return np.floor((lateness + max(0.3 * period, 2 * s.error)) / period)


@kernel
def _settle_late(s: Any, vouched: bool) -> float:
    """The stamps stayed late: move the line up to them. Returns the samples lost."""
    period = s.nominal * (1 + s.slope)
    if s.floor > 2 * s.scatter:
        s.late_low -= s.floor  # that much the line was behind already
    lost = _whole_samples(s, s.late_low)
    if vouched:
        cycles = s.modulus * np.floor((s.late_low + SHIFT_S) / (s.modulus * period))
        if cycles and s.late_low - cycles * period < STALL_S:
            lost, s.late_low = cycles, cycles * period
        elif s.late_low < STALL_S:
            lost, s.doubt = 0.0, s.late_low
    elif s.scatter > 0.1 * period:
        s.late_low = lost * period
    s.origin += s.late_low
    s.lost_x, s.late = s.x, 0
    _forget_block(s)
    return lost


@kernel
def _watch_late(s: Any, residual: float, changed: bool) -> float:
    """Tell a stall from a loss. Returns the samples lost, once that is plain."""
    vouched = s.counted > s.late + 3
    least, rise = max(4 * s.error, SHIFT_S if vouched else 0.0), 2 * s.error / BLOCK_S
    if s.blocks < YOUNG_BLOCKS:
        least, rise = STALL_S if vouched else 0.8 * SHIFT_S, MOST_SLOPE
    stepped = s.late or residual - s.residual > 0.5 * s.nominal or s.x - s.lost_x < 1.5 * s.nominal
    if not stepped or residual - max(s.floor, 0.0) < least or _whole_samples(s, residual) < 1:
        s.late, s.floor = 0, min(residual, s.floor + rise * s.nominal)
        return 0.0
    noise = max(s.scatter, s.jitter)
    if not s.late or residual - s.late_low > max(3 * noise, SHIFT_S):
        s.late_start, s.late_low, s.late_level = s.x, residual, math.inf
    s.late += 1
    s.late_low = min(s.late_low, residual)
    s.late_changes += changed
    if residual < s.late_level - max(2 * s.scatter, s.nominal):
        s.late_level, s.late_level_x, s.late_changes = residual, s.x, 1
    level_s = s.x - s.late_level_x
    s.astray = not vouched and level_s > LEVEL_S and s.late_low > 2 * STALL_S
    if s.late_changes < 2:
        plain = level_s > s.late_patience
    else:
        witnesses = min(s.late_changes, level_s / noise)
        plain = level_s > LEVEL_S and witnesses * s.late_low > EVIDENCE * noise
        if s.late_low > SHIFT_S:
            plain |= level_s > LONGEST_CHUNK_S and s.late_changes > 3
        else:
            plain &= s.late_changes > 4  # a busy computer is this late twice in a row
        plain |= s.regular != 0
    if vouched and s.late_low < STALL_S:
        plain &= s.x - s.late_start > PATIENCE_S
    return _settle_late(s, vouched) if plain else 0.0


@kernel
def _watch_early(s: Any, residual: float) -> bool:
    """Lower the line if a stamp proves it too high. False for an early stamp that is not yet believed."""
    young = s.blocks < YOUNG_BLOCKS
    if s.x - s.lost_x < PATIENCE_S and -STALL_S < residual < 0 and _whole_samples(s, residual) < 0:
        shift = _whole_samples(s, residual) * s.nominal * (1 + s.slope)  # the loss was overestimated
    elif residual < -max(SHIFT_S, 6 * s.error) - (
        MOST_SLOPE * (s.x - s.fit_x) if young and s.blocks else 0.0
    ):
        s.early_low = min(residual, s.early_low) if s.early else residual
        s.early += 1
        if s.early < (2 if young else 2 * LEVEL_S / s.nominal):
            return False
        shift = s.early_low
        if young:
            _start_line(s, s.stamp)
            return True
    else:
        s.early = 0
        return True
    s.origin += shift
    s.early = 0
    _forget_block(s)
    return True


@kernel
def _jump(s: Any, stamp: float, residual: float) -> float:
    """A stamp nowhere near the line is garbage (-1) until others agree. Then returns the samples lost."""
    s.far = s.far + 1 if abs(residual - s.far_residual) < LONGEST_CHUNK_S else 1
    s.far_residual = residual
    if s.far < FAR_SAMPLES:
        return -1.0
    if residual < 0:
        s.setback -= residual
        stamp -= residual
    lost = np.rint(max(residual, 0.0) / (s.nominal * (1 + s.slope)))
    _start_line(s, stamp)
    return lost


@kernel
def _note_bunches(s: Any, step: float) -> None:
    """Where each sample of a packet is stamped as it is pushed, all but the last only seem late."""
    at_once = -EXACT_S < step < 0.25 * s.nominal
    s.bunched += (at_once - s.bunched) / 64
    if not at_once:
        s.bunches += 1
        s.bunch_delay += (abs(s.residual) - s.bunch_delay) / min(s.bunches, 16)


@kernel
def _follow(s: Any, stamp: float, counter: float) -> float:
    """Take in the next sample's stamp. Returns the samples lost before it, or -1 to drop it."""
    residual, step = stamp - _line(s), stamp - s.stamp
    gap = _regular_gap(s, step)
    if gap < 0 and abs(residual) > FAR_S:
        return _jump(s, stamp, residual)
    counted = _counted_gap(s, counter, residual) if s.modulus else -1.0
    if counted >= 0 and gap > 0 and s.counted >= 3 and (gap - counted) % s.modulus:
        gap = -1.0
    s.counted = s.counted + 1 if counted >= 0 else 0
    if gap >= 0:
        s.regular_steps += gap + 1
        s.regular_step += (step - (gap + 1) * s.regular_step) / min(s.regular_steps, 1e4 + gap)
        s.regular |= s.regular_steps * s.nominal > LONGEST_CHUNK_S
    else:
        long_regular = s.regular_steps * s.nominal > LONGEST_CHUNK_S
        s.late_patience = LEVEL_S if long_regular else LONGEST_CHUNK_S
        s.regular, s.regular_steps, s.regular_step = 0, 0.0, s.nominal
    lost = gap if s.regular else max(counted, 0.0)
    s.x += lost * s.nominal
    residual = stamp - _line(s)
    changed = gap < 0 and abs(step - s.nominal) > EXACT_S
    s.stamp, s.far = stamp, 0
    _note_bunches(s, step)
    if lost:
        s.block_sum = s.block_samples * s.jitter  # samples before a gap in their chunk only seemed late
    elif changed:
        s.changes += 1
        change = min(abs(residual - s.residual), 5 * s.scatter + (0.02 if s.changes < 4 else 1e-3))
        s.scatter += (change - s.scatter) / min(s.changes + 1, 64)
    if not s.regular and not _watch_early(s, residual):
        return lost
    if not s.regular or s.late:
        lost += _watch_late(s, stamp - _line(s), changed)
    s.residual = stamp - _line(s)
    s.block_samples += 1
    s.block_changes += changed
    s.block_sum += s.residual
    if s.residual < s.block_low:
        s.block_low, s.block_x = s.residual, s.x
    witnessed = s.block_changes >= BLOCK_CHANGES or s.regular_steps * s.nominal > LONGEST_CHUNK_S
    if s.x - s.block_start >= BLOCK_S and witnessed and not s.late:
        _fit_block(s)
        s.residual = stamp - _line(s)
    return lost


@kernel
def _estimate(s: Any) -> float:
    if s.regular:
        return s.stamp
    margin = 3 * s.error if s.blocks >= YOUNG_BLOCKS else 0.0
    return _line(s) + min(s.block_low + margin, 0.0)


@kernel
def track(
    state: np.ndarray,
    stamps: np.ndarray,
    counter: np.ndarray,
    earliest: float,
    latest: float,
    times: np.ndarray,
    missing: np.ndarray,
    doubts: np.ndarray,
) -> None:
    """Fill the last three. ``counter`` may be empty; stamps outside the bounds are garbage.

    ``doubts`` is for each sample how many up to it are misplaced, if a loss is reported next.
    """
    s = state[0]
    for i in range(len(stamps)):
        count = counter[i] if len(counter) and 0 <= counter[i] < s.modulus else math.nan
        stamp, plausible = stamps[i] + s.setback, earliest <= stamps[i] <= latest
        if not s.started:
            if plausible:
                _start_line(s, stamp)
                s.started, s.time, s.counter, s.block_low = 1, stamp, count, 0.0
            times[i], missing[i] = s.time, 0 if plausible else -1
            continue
        if stamp == s.stamp and count == s.counter and s.counted >= 3:
            times[i], missing[i], s.counted = s.time, -1, 0  # sent twice
            continue
        s.x += s.nominal
        lost = _follow(s, stamp, count) if plausible else -1.0
        if lost < 0:
            s.stamp += s.regular_step
            count = s.counter + 1
        estimate = _estimate(s)
        latest_time = estimate if lost > 0 else min(estimate, s.time + FASTEST * s.nominal)
        s.time = times[i] = max(latest_time, s.time + SLOWEST * s.nominal)
        s.ahead, s.counter = s.time - estimate, count
        doubted = s.late and s.late_low > (STALL_S if s.counted > s.late + 3 else SHIFT_S)
        s.doubted = doubts[i] = s.doubted + 1 if doubted else 0
        s.rounded = s.rounded + 1 if abs(100 * stamp - np.rint(100 * stamp)) < 100 * EXACT_S else 0
        if lost < 0 or (s.late and s.astray):
            missing[i] = -1
            s.owed += 1 + int(max(lost, 0.0))
        else:
            missing[i], s.owed = (0 if s.ahead > 0 else int(lost)) + s.owed, 0
