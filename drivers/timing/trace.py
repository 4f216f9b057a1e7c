"""The tablet trace: the standard hard case for timing, with its ground truth."""

from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.errors import InputError

DROPOUTS_PER_S = 20 / 600


@dataclass(frozen=True, slots=True)
class TabletTrace:
    """The samples that arrived. All arrays are (n,); times are seconds on the tablet's clock, from 0."""

    index: np.ndarray  # of each among the samples that were taken
    true_times: np.ndarray
    stamps: np.ndarray
    counter: np.ndarray
    arrivals: np.ndarray  # at the tablet, of the chunk that each is in
    true_rate: float
    chunk: int  # samples in each chunk; n is a multiple of it


def tablet_trace(
    duration_s: float = 600.0,
    rate: float = 128.0,
    seed: int = 0,
    *,
    chunk: int = 4,
    counter_modulus: int = 128,
    drift_ppm: float | None = None,
    dropouts: int | None = None,
    longest_dropout_s: float = 3.0,
    stall_share: float = 0.01,
) -> TabletTrace:
    """Simulate a headset whose chunks are stamped on arrival at a tablet, over a poor radio link.

    Delay is gamma-distributed (shape 1.5, scale 6 ms). A chunk's last sample gets the arrival time, the
    others nominal steps before it.

    Parameters
    ----------
    duration_s : float
        In seconds.
    rate : float
        The declared rate in Hz.
    seed : int
        The same seed gives the same trace.
    chunk : int
        Samples in a chunk.
    counter_modulus : int
        The value at which the counter returns to 0.
    drift_ppm : float, optional
        The crystal's error. By default it is random, up to 100 ppm.
    dropouts : int, optional
        By default, 20 in ten minutes. They happen before chunking.
    longest_dropout_s : float
        A dropout lasts from 4 samples to this many seconds.
    stall_share : float
        This share of the chunks wait a further 50-200 ms, and those behind them queue.

    Returns
    -------
    TabletTrace
        For the n samples that arrived, each (n,): ``stamps``, ``true_times`` and ``arrivals`` in seconds on
        the tablet's clock, and the ``counter``.
    """
    if not (duration_s > 0 and rate > 0 and chunk >= 1):
        raise InputError(
            f"duration_s, rate and chunk are {duration_s}, {rate} and {chunk}. Each must exceed 0."
        )
    rng = np.random.default_rng(seed)
    true_rate = rate * (1 + 1e-6 * (rng.uniform(-100, 100) if drift_ppm is None else drift_ppm))
    kept = np.ones(max(round(duration_s * rate), 1), bool)
    for _ in range(round(duration_s * DROPOUTS_PER_S) if dropouts is None else dropouts):
        start = rng.integers(len(kept))
        kept[start : start + rng.integers(4, max(round(longest_dropout_s * rate), 4) + 1)] = False
    index = np.flatnonzero(kept)
    index = index[: len(index) - len(index) % chunk]
    true_times = index / true_rate
    n_chunks = len(index) // chunk
    stalls = (rng.random(n_chunks) < stall_share) * rng.uniform(0.05, 0.2, n_chunks)
    arrivals = np.maximum.accumulate(
        true_times[chunk - 1 :: chunk] + rng.gamma(1.5, 0.006, n_chunks) + stalls
    )
    stamps = (arrivals[:, None] - np.arange(chunk - 1, -1, -1) / rate).ravel()
    counter = (index % counter_modulus).astype(np.float64)
    return TabletTrace(index, true_times, stamps, counter, np.repeat(arrivals, chunk), true_rate, chunk)
