"""Samples with times of their own, put on an even grid."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import make_interp_spline

from neurochorus.service.core.formatting import grouped
from neurochorus.service.offline.signals import SignalFile

_BLOCK = 1 << 14
_MARGIN = 48  # samples beyond which a spline's end has no effect
_DEGREE = 7
_SAME = 1e-3  # of a period


def on_grid(file: SignalFile, origin: float, n_points: int) -> Iterator[np.ndarray]:
    """Blocks (channels, n) of the signal at ``origin + k / rate``. No gap is bridged: it is NaN."""
    done, shape = 0, (len(file.montage.labels), _BLOCK)
    for first in range(0, file.end, _BLOCK):
        low, stop = max(first - _MARGIN, 0), min(first + _BLOCK, file.end)
        columns = file.read(low, min(stop + _MARGIN, file.end))
        places = (columns["times"] - origin) * file.rate
        until = n_points if stop == file.end else min(int(places[stop - low]), n_points)
        for start in range(done, until, _BLOCK):
            block = np.full(shape, np.nan)[:, : until - start]
            _fill(block, places - start, columns["samples"], columns["good"])
            yield block
        done = max(done, until)


def _fill(block: np.ndarray, places: np.ndarray, samples: np.ndarray, follows: np.ndarray) -> None:
    """``places`` are the samples' positions in ``block``, where each unbroken run is written."""
    present = np.abs(samples) < 1e30
    for channels in grouped(range(len(samples)), lambda channel: present[channel].tobytes()).values():
        there = present[channels[0]]
        joined = follows[1:] & there[1:] & there[:-1]
        starts, ends = (
            np.flatnonzero(there & ~each) for each in (np.r_[False, joined], np.r_[joined, False])
        )
        for start, end in zip(starts, ends, strict=True):
            run = slice(start, end + 1)
            points = np.arange(
                max(np.ceil(places[start] - _SAME), 0), min(places[end] + _SAME, block.shape[1])
            )
            if len(points):
                at = np.interp(points, places[run], np.arange(end + 1 - start))
                block[np.c_[channels], points.astype(int)] = _between(samples[channels, run], at)


def _between(samples: np.ndarray, at: np.ndarray) -> np.ndarray:
    if np.abs(at - np.round(at)).max() <= _SAME:
        return samples[:, np.round(at).astype(int)]
    # A spline of high degree overshoots near its ends, unless the signal goes on beyond them.
    padded = np.pad(samples, ((0, 0), (_DEGREE, _DEGREE)), "reflect", reflect_type="odd")
    return make_interp_spline(np.arange(padded.shape[1]) - _DEGREE, padded, _DEGREE, axis=1)(at)
