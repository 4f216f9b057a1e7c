"""ISC of component signals, and what chance alone would give."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from neurochorus.dsp.kernel import vector_kernel

N_SURROGATES = 200
_MOST_POWER = 3.0  # no one's component counts as more than this many times the median person's


@dataclass(frozen=True)
class Score:
    isc: np.ndarray  # (components,)
    each: np.ndarray  # (people,): first-component ISC with the rest
    chance: float  # 95 % level of the first component
    p: float
    surrogates: np.ndarray  # (N_SURROGATES,), in no order of size


def project(data: np.ndarray, rows: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Component signals (components, len(rows), samples) of ``data[rows]``; both float32."""
    n_channels, n_components = filters.shape
    padded = np.zeros((n_channels + -n_channels % 4, n_components + -n_components % 3), np.float32)
    padded[:n_channels, :n_components] = filters
    signals = np.zeros((padded.shape[1], len(rows), data.shape[2]), np.float32)
    _project(data, rows, padded, signals)
    return signals[:n_components]


@vector_kernel
def _project(data: np.ndarray, rows: np.ndarray, filters: np.ndarray, signals: np.ndarray) -> None:
    """Four channels and three components at a time, which share their loads and stores."""
    last = data.shape[1] - 1
    for person in range(len(rows)):
        row = rows[person]
        for k in range(0, filters.shape[1], 3):
            for c in range(0, len(filters), 4):
                d, e, f = min(c + 1, last), min(c + 2, last), min(c + 3, last)
                u, v, w = _four(filters, c, k), _four(filters, c, k + 1), _four(filters, c, k + 2)
                for t in range(data.shape[2]):
                    x = data[row, c, t], data[row, d, t], data[row, e, t], data[row, f, t]
                    signals[k, person, t] += u[0] * x[0] + u[1] * x[1] + u[2] * x[2] + u[3] * x[3]
                    signals[k + 1, person, t] += v[0] * x[0] + v[1] * x[1] + v[2] * x[2] + v[3] * x[3]
                    signals[k + 2, person, t] += w[0] * x[0] + w[1] * x[1] + w[2] * x[2] + w[3] * x[3]


@vector_kernel
def _four(filters: np.ndarray, c: int, k: int) -> tuple[float, float, float, float]:
    return filters[c, k], filters[c + 1, k], filters[c + 2, k], filters[c + 3, k]


@vector_kernel
def _centre(signals: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Remove each signal's mean over its good samples, zero the others, and return its mean square."""
    powers = np.empty(signals.shape[:2])
    for person in range(len(good)):
        n_good = max(good[person].sum(), np.float32(1))
        for k in range(len(signals)):
            total = power = np.float32(0)
            for t in range(good.shape[1]):
                total += signals[k, person, t] * good[person, t]
            for t in range(good.shape[1]):
                signals[k, person, t] = (signals[k, person, t] - total / n_good) * good[person, t]
                power += signals[k, person, t] ** 2
            powers[k, person] = power / n_good
    return powers


@vector_kernel
def _agreement(signals: np.ndarray, good: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each person, summed over the rest where both are good: twice the products, and both squares."""
    n_people, n = signals.shape
    total, squares = np.zeros(n, np.float32), np.zeros(n, np.float32)
    for person in range(n_people):
        for t in range(n):
            total[t] += signals[person, t]
            squares[t] += signals[person, t] ** 2
    sums = np.empty((2, n_people))
    for person in range(n_people):
        shared = power = np.float32(0)
        for t in range(n):
            own = signals[person, t]
            shared += own * (total[t] - own)
            power += good[person, t] * (others[t] * own * own + squares[t] - own * own)
        sums[0, person], sums[1, person] = 2 * shared, power
    return sums


@vector_kernel
def _shifted_power(signals: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each surrogate, the power of the sum over people, each turned in a circle as ``_starts`` says."""
    n_people, n = signals.shape
    twice = np.empty(8 * 2 * n, np.float32)
    totals = np.zeros((starts.shape[1], n), np.float32)
    # Eight people at a time stay in the nearest cache, and share one pass over the totals.
    for first in range(0, n_people, 8):
        for j in range(8):
            for t in range(np.uint64(n)):
                value = signals[first + j, t] if first + j < n_people else np.float32(0)
                twice[np.uint64(2 * j * n) + t] = twice[np.uint64(2 * j * n + n) + t] = value
        for s in range(len(totals)):
            a, b, c, d = starts[first, s], starts[first + 1, s], starts[first + 2, s], starts[first + 3, s]
            e, f, g, h = (
                starts[first + 4, s],
                starts[first + 5, s],
                starts[first + 6, s],
                starts[first + 7, s],
            )
            for t in range(np.uint64(n)):
                four = twice[a + t] + twice[b + t] + twice[c + t] + twice[d + t]
                totals[s, t] += four + twice[e + t] + twice[f + t] + twice[g + t] + twice[h + t]
    powers = np.empty(len(totals))
    for s in range(len(totals)):
        power = np.float32(0)
        for t in range(n):
            power += totals[s, t] ** 2
        powers[s] = power
    return powers


@lru_cache(maxsize=8)
def _starts(n_rows: int, n: int) -> np.ndarray:
    """Where each person's turned signal begins, among eight that lie end to end, each twice over.

    They are unsigned, so that the kernel need not look for negative indices.
    """
    turns = np.random.default_rng(0).random((n_rows, N_SURROGATES)) * n
    return turns.astype(np.uint64) + (np.arange(n_rows, dtype=np.uint64) % 8 * 2 * n)[:, None]


def score(signals: np.ndarray, good: np.ndarray, widening: float = 1.0) -> Score | None:
    """Score ``signals`` (components, people, samples; float32, overwritten) where ``good`` (people, samples).

    None if the people have no varying samples in common.

    The chance level comes from turning each person's first component in a circle by a random amount. That
    keeps spectra and artifacts, and breaks only the alignment. It holds if the filters never saw this data.
    ``widening`` scales the surrogates, where turning breaks more than the alignment.
    """
    present = good.sum(axis=0, dtype=np.int16).astype(np.int64)
    if (present < 2).any():
        shared = present >= 2
        signals, good, present = (
            np.compress(shared, signals, 2),
            np.compress(shared, good, 1),
            present[shared],
        )
    weights = good.astype(np.float32)
    powers = _centre(signals, weights)
    if not (powers > 0).all():
        return None
    ceiling = _MOST_POWER * np.sort(powers, axis=1)[:, (len(good) - 1) // 2, None]
    for k, person in zip(*np.nonzero(powers > ceiling), strict=True):
        signals[k, person] *= np.sqrt(ceiling[k, 0] / powers[k, person])
    others = (present - 1).astype(np.float32)
    shared_sums, power_sums = np.array([_agreement(each, weights, others) for each in signals]).swapaxes(0, 1)
    isc = shared_sums.sum(axis=1) / power_sums.sum(axis=1)

    counts = weights.sum(axis=1).astype(np.float64)
    own_power = np.minimum(powers[0], ceiling[0]) @ counts
    # Gaps that coincide leave more overlap than shifted ones do, and so more room for chance.
    overlap = (present @ (present - 1)) * len(present) / (counts.sum() ** 2 - counts @ counts)
    shifted = _shifted_power(signals[0], _starts(-(-len(good) // 64) * 64, len(present))) - own_power
    surrogates = 2 * widening * shifted * np.sqrt(overlap) / power_sums[0].sum()
    return Score(isc, shared_sums[0] / power_sums[0], *against_chance(isc[0], surrogates), surrogates)


def against_chance(isc: float, surrogates: np.ndarray) -> tuple[float, float]:
    """The 95 % level of the surrogates, and p."""
    p = (1 + np.count_nonzero(surrogates >= isc)) / (1 + len(surrogates))
    return float(np.sort(surrogates)[-len(surrogates) // 20]), float(p)
