"""Low-pass and resample in one step, onto the time grid that the whole room shares.

One minimum-phase response is defined in continuous time and evaluated at each headset's own sample
times. So every rate gets the same gain and delay, and no output waits for a later sample.
"""

import math
from functools import lru_cache

import numpy as np

from neurochorus.dsp.kernel import vector_kernel
from neurochorus.dsp.signal.ring import RingParts

GRID_RATE = 128
DELAY_S = 0.024  # of the low-pass, between 1 and 20 Hz
_CUTOFF_HZ = 44.5
_EDGE_HZ = 1.3  # flat to 42 Hz, and 69 dB down at 50 Hz mains
_LENGTH_S = 0.75
_FINE_RATE = 32768


def grid_index(time: float) -> int:
    """The index of the first grid sample at or after ``time``: where a window that ends then stops."""
    return math.ceil(time * GRID_RATE - 1e-3)


@lru_cache(maxsize=1)
def _response() -> np.ndarray:
    """The impulse response at ``_FINE_RATE``, from its magnitude through the folded cepstrum."""
    n, rate = 4096, 512
    edge = (np.fft.rfftfreq(n, 1 / rate) - _CUTOFF_HZ) / (_EDGE_HZ * math.sqrt(2))
    cepstrum = np.fft.irfft(np.log([0.5 * math.erfc(x) + 2e-5 for x in edge]))
    cepstrum[1 : n // 2] *= 2
    cepstrum[n // 2 + 1 :] = 0
    response = np.fft.irfft(np.exp(np.fft.rfft(cepstrum)), n * _FINE_RATE // rate)[
        : int(_LENGTH_S * _FINE_RATE)
    ]
    tail = len(response) // 4
    response[-tail:] *= np.hanning(2 * tail)[tail:]
    return response


@lru_cache(maxsize=16)
def polyphase_taps(rate: float) -> np.ndarray:
    """(phases + 1, taps), oldest sample first; row p serves a time p/phases of a step before the newest."""
    phases = math.ceil(_FINE_RATE / rate)
    age = np.arange(math.ceil(_LENGTH_S * rate))[::-1] - np.arange(phases + 1)[:, None] / phases
    response = _response()
    taps = np.interp(age / rate * _FINE_RATE, np.arange(len(response)), response, left=0, right=0)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@vector_kernel
def store_and_resample(
    samples: np.ndarray,
    channel_faults: np.ndarray,
    faults: np.ndarray,
    times: np.ndarray,
    taps: np.ndarray,
    delay: int,
    own_ring: RingParts,
    own_end: int,
    grid_ring: RingParts,
    grid_end: int,
) -> int:
    """Append to the ring of own samples, add each grid sample that they reach, and return the grid's end."""
    own, own_faults, own_times, _ = own_ring
    grid, grid_faults, _, grid_repaired = grid_ring
    own_length, grid_length = len(own_faults) // 2, len(grid_faults) // 2
    phases, n_taps = taps.shape[0] - 1, taps.shape[1]
    per_grid_sample = max(1, round(n_taps / (_LENGTH_S * GRID_RATE)))
    for i in range(len(times)):
        slot = (own_end + i) % own_length
        newest = slot + own_length
        for c in range(samples.shape[0]):
            own[c, slot] = own[c, newest] = samples[c, i]
        own_faults[slot] = own_faults[newest] = faults[i]
        own_times[slot] = own_times[newest] = times[i]
        step = max(times[i] - own_times[newest - 1], 1e-9)
        while grid_end / GRID_RATE <= times[i] + 1e-6:
            before = min(max((times[i] - grid_end / GRID_RATE) / step, 0.0), 1.0)
            weights = taps[int(before * phases + 0.5)]
            out = grid_end % grid_length
            for c in range(samples.shape[0]):
                past = own[c, newest + 1 - n_taps : newest + 1]
                total = np.float32(0)
                for k in range(n_taps):
                    total += past[k] * weights[k]
                grid[c, out] = grid[c, out + grid_length] = total
                repaired = channel_faults[c, i] != 0 and faults[i] == 0
                grid_repaired[c, out] = grid_repaired[c, out + grid_length] = repaired
            fault = 0
            for k in range(per_grid_sample):
                fault = max(fault, own_faults[newest - delay - k + per_grid_sample // 2])
            grid_faults[out] = grid_faults[out + grid_length] = fault
            grid_end += 1
    return grid_end
