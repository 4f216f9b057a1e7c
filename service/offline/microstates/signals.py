"""A stored signal as microstates need it: band-passed in both directions."""

from collections.abc import Sequence

import numpy as np

from neurochorus.dsp.microstates import BandPass, gfp_peaks
from neurochorus.service.offline.signals import SignalFile

_BLOCK = 4000  # samples


def band_passed_twice(file: SignalFile, channels: Sequence[str], band: tuple[float, float]) -> np.ndarray:
    """(channels, n), float32, NaN where bad. The pass backwards leaves no delay or phase shift."""
    columns = file.read()
    samples = np.ascontiguousarray(columns["samples"][file.montage.picks(channels)], np.float32)
    for ordered, good in ((samples, columns["good"]), (samples[:, ::-1], np.ones(file.end, bool))):
        band_pass = BandPass(len(channels), file.rate, band)
        for start in range(0, file.end, _BLOCK):
            block = slice(start, start + _BLOCK)
            ordered[:, block] = band_pass.process(ordered[:, block].copy(), good[block].copy())
    return samples


def peaks_in_blocks(samples: np.ndarray) -> np.ndarray:
    starts = range(0, samples.shape[1], _BLOCK)
    return np.hstack([gfp_peaks(samples[:, start : start + _BLOCK + 2]) for start in starts])
