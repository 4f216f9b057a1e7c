"""Kernels between a sender's clock and the service's."""

import math

import numpy as np

from neurochorus.dsp.kernel import kernel

LAST, KEPT, APPLIED, AHEAD, N_LOST, N_KEPT, GIVEN = range(7)
SLEW = 0.005  # a better offset is reached at 5 ms a second, which no measure notices
STEP_S = 0.05  # a larger change is made at once
HOLE_S = 0.025
LOSS_MEMORY_S = 30.0
LONG_AGO = -1e6  # dropped samples get times too, so that times always rise


def new_mapping() -> np.ndarray:
    """The last time put out and the last kept; the offset applied; how far times run ahead; fading counts;
    the last time taken in.
    """
    return np.array([LONG_AGO, -math.inf, math.nan, 0.0, 0.0, 0.0, 0.0])


@kernel
def _drop(mapping: np.ndarray, times: np.ndarray, missing: np.ndarray, i: int) -> None:
    times[i] = mapping[LAST] = mapping[LAST] + 1e-6
    missing[i] = -1


@kernel
def _keep(mapping: np.ndarray, time: float, missing: int, period: float) -> None:
    mapping[LAST] = mapping[KEPT] = time
    fade = max(1 - period / LOSS_MEMORY_S, 0.0)
    mapping[N_LOST] = fade * mapping[N_LOST] + min(missing, LOSS_MEMORY_S / period)
    mapping[N_KEPT] = fade * mapping[N_KEPT] + 1


@kernel
def to_service_clock(
    mapping: np.ndarray,
    times: np.ndarray,
    missing: np.ndarray,
    offset: float,
    drift: float,
    period: float,
    latest: float,
) -> None:
    """Add the offset in place, without steps. Times rise strictly, and every hole in them is counted.

    ``offset`` is the last sample's, and grows by ``drift`` with each second of the stamps.
    """
    for i in range(len(times)):
        mapping[APPLIED] += drift * (times[i] - mapping[GIVEN])
        due, mapping[GIVEN] = offset + drift * (times[i] - times[-1]), times[i]
        change = due - mapping[APPLIED]
        if abs(change) < STEP_S:
            mapping[APPLIED] += min(max(change, -SLEW * period), SLEW * period)
        else:
            mapping[APPLIED] = due
        wanted = times[i] + mapping[APPLIED]
        time = max(wanted, mapping[LAST] + period / 16)
        if missing[i] < 0 or not (time - wanted < 1 and time < latest):
            _drop(mapping, times, missing, i)
            continue
        hole = time - mapping[KEPT] - period
        if hole == math.inf:
            missing[i] = 0
        elif abs(hole - missing[i] * period) > max(HOLE_S, 1.5 * period) + 0.15 * missing[i] * period:
            missing[i] = max(round(hole / period), 0)
        times[i], mapping[AHEAD] = time, time - wanted
        _keep(mapping, time, missing[i], period)


@kernel
def pass_exact(mapping: np.ndarray, times: np.ndarray, missing: np.ndarray, period: float) -> None:
    """Count the holes in true sample times, and drop a time that is garbage or not after the one before."""
    for i in range(len(times)):
        if mapping[LAST] < times[i] < 1e11:
            hole = times[i] - mapping[KEPT] - period
            missing[i] = max(round(hole / period), 0) if hole < math.inf else 0
            _keep(mapping, times[i], missing[i], period)
        else:
            _drop(mapping, times, missing, i)


@kernel
def respace(stamps: np.ndarray, false_period: float, period: float) -> np.ndarray:
    """Redo the stamps that liblsl counted back from a chunk's last one at a false rate."""
    mended = stamps.copy()
    for i in range(len(stamps) - 2, -1, -1):
        if abs(stamps[i + 1] - stamps[i] - false_period) < 2e-6:
            mended[i] = mended[i + 1] - period
    return mended
