"""The last step from a sender's clock to the service's."""

import math

import numpy as np

from neurochorus.dsp.kernel import kernel

LAST, KEPT, APPLIED, AHEAD = range(4)
SLEW = 0.005  # a better offset is reached at 5 ms a second, which no measure notices
STEP_S = 0.05  # a larger change is made at once
HOLE_S = 0.025


def new_mapping() -> np.ndarray:
    """The last time given, the last of a kept sample, the offset applied, and how far times run ahead."""
    return np.array([-math.inf, -math.inf, math.nan, 0.0])


@kernel
def to_service_clock(
    mapping: np.ndarray, times: np.ndarray, missing: np.ndarray, offset: float, period: float, latest: float
) -> None:
    """Add the offset in place, without steps. Times rise strictly, and every hole in them is counted."""
    for i in range(len(times)):
        change = offset - mapping[APPLIED]
        if abs(change) < STEP_S:
            mapping[APPLIED] += min(max(change, -SLEW * period), SLEW * period)
        else:
            mapping[APPLIED] = offset
        time = times[i] + mapping[APPLIED]
        if missing[i] < 0 or not mapping[LAST] - 1 < time < latest:
            missing[i] = -1
            if mapping[LAST] > -math.inf:
                mapping[LAST] += 1e-6
            times[i] = mapping[LAST] if mapping[LAST] > -math.inf else latest - 1e6 + 1e-6 * i
            continue
        times[i] = mapping[LAST] = max(time, mapping[LAST] + period / 16)
        mapping[AHEAD] = times[i] - time
        hole = times[i] - mapping[KEPT] - period
        if hole == math.inf:
            missing[i] = 0
        elif abs(hole - missing[i] * period) > max(HOLE_S, 1.5 * period) + 0.15 * missing[i] * period:
            missing[i] = max(round(hole / period), 0)
        mapping[KEPT] = times[i]


@kernel
def pass_exact(mapping: np.ndarray, times: np.ndarray, missing: np.ndarray, period: float) -> None:
    """Count the holes in true sample times, and drop a time that is garbage or not after the one before."""
    for i in range(len(times)):
        if not mapping[LAST] < times[i] < 1e11:
            missing[i] = -1
            if mapping[LAST] > -math.inf:
                mapping[LAST] += 1e-6
            times[i] = mapping[LAST] if mapping[LAST] > -math.inf else -1e6 + 1e-6 * i
            continue
        known = mapping[KEPT] > -math.inf
        missing[i] = max(round((times[i] - mapping[KEPT]) / period) - 1, 0) if known else 0
        mapping[LAST] = mapping[KEPT] = times[i]
