"""Gives the new samples of all streams their times, once each stream's clock has said how."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Annotated, NamedTuple

import numpy as np

from neurochorus.drivers.timing.kernels import track
from neurochorus.drivers.timing.mapping import pass_exact, to_service_clock
from neurochorus.drivers.timing.state import STATE
from neurochorus.dsp.bundles import Vector, joined, opener
from neurochorus.dsp.kernel import kernel

NO_COUNTER = np.empty(0)
_ROW = np.dtype(
    [(name, "i8") for name in ("clock", "n", "n_counted")]
    + [(name, "f8") for name in ("earliest", "latest", "offset", "drift", "latest_time")]
)


class ClockParts(NamedTuple):
    state: Annotated[np.ndarray, STATE, 1]  # of the sample clock; empty if the stamps are exact
    mapping: Vector
    period: float


_clock_at = opener(ClockParts)

# A row of ``_ROW``, the stamps, and the counter, which may be empty.
Plan = tuple[tuple[float, ...], np.ndarray, np.ndarray]


def place_all(
    plans: Sequence[Plan], epoch: float = 0.0
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
    """For each plan the times, plus ``epoch``; the samples lost before each; and any doubts of ``track``."""
    rows, stamps, counters = zip(*plans, strict=True)
    bounds = [0, *accumulate(map(len, stamps))]
    times, (missing, doubts) = np.empty(bounds[-1]), np.zeros((2, bounds[-1]), np.int64)
    doubted = np.zeros(len(plans), bool)
    _place_all(
        np.array(list(rows), _ROW), joined(stamps), joined(counters), epoch, times, missing, doubts, doubted
    )
    return [
        (times[first:stop], missing[first:stop], doubts[first:stop] if any_doubt else None)
        for first, stop, any_doubt in zip(bounds, bounds[1:], doubted.tolist(), strict=False)
    ]


@kernel
def _place_all(
    rows: np.ndarray,
    stamps: np.ndarray,
    counters: np.ndarray,
    epoch: float,
    all_times: np.ndarray,
    all_missing: np.ndarray,
    doubts: np.ndarray,
    doubted: np.ndarray,
) -> None:
    at = counted = 0
    for k in range(len(rows)):
        row = rows[k]
        (state, mapping, period), stop = _clock_at(row.clock), at + row.n
        times, missing = all_times[at:stop], all_missing[at:stop]
        if len(state):
            counter = counters[counted : counted + row.n_counted]
            track(state, stamps[at:stop], counter, row.earliest, row.latest, times, missing, doubts[at:stop])
            to_service_clock(mapping, times, missing, row.offset, row.drift, period, row.latest_time)
        else:
            for i in range(row.n):
                times[i] = stamps[at + i] + row.offset
            pass_exact(mapping, times, missing, period)
        for i in range(at, stop):
            all_times[i] += epoch
            doubted[k] |= doubts[i] != 0
        at, counted = stop, counted + row.n_counted
