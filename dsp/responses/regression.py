"""Responses to events that overlap, by least squares (Bigdely-Shamlo 2014, chapter 12)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.responses.averaging import checked, sample_numbers

MOST_UNKNOWNS = 4096
_SINGULAR = 1e-9


def regress(data: ArrayLike, onsets: Sequence[ArrayLike], lags: range) -> np.ndarray:
    """Separate the responses to events that overlap, by least squares.

    Where nothing overlaps, this is the average.

    Parameters
    ----------
    data : array (channels, samples)
        In any unit. NaN marks a bad sample.
    onsets : sequence of arrays
        The sample numbers of each kind of event.
    lags : range
        Samples from the event, such as ``range(-26, 103)``. Kinds times lags may be up to 4096.

    Returns
    -------
    array (kinds, channels, lags)
        In the unit of ``data``. A lag without a sample is NaN. So is a whole channel on which the responses
        cannot be told apart, as when one kind always follows another after the same time.

    References
    ----------
    Bigdely-Shamlo (2014), chapter 12.
    """
    from scipy.sparse import csr_array

    data = checked(data, lags)
    unknowns = len(onsets) * len(lags)
    if not 0 < unknowns <= MOST_UNKNOWNS:
        raise InputError(
            f"{len(onsets)} kinds of event with {len(lags)} lags are {unknowns} unknowns; give from 1 to "
            f"{MOST_UNKNOWNS}. Use fewer kinds or a shorter span."
        )
    each = list(map(sample_numbers, onsets))
    rows = np.concatenate(each)[:, None] + np.array(lags)
    columns = np.repeat(np.arange(len(each)), list(map(len, each)))[:, None] * len(lags) + np.arange(
        len(lags)
    )
    inside = (rows >= 0) & (rows < data.shape[1])
    design = csr_array((np.ones(inside.sum()), (rows[inside], columns[inside])), (data.shape[1], unknowns))
    alike: dict[bytes, list[int]] = {}  # channels that lack the same samples share one solution
    for channel, values in enumerate(data):
        alike.setdefault(np.packbits(np.isfinite(values)).tobytes(), []).append(channel)
    responses = np.empty((len(data), unknowns))
    for channels in alike.values():
        known = np.flatnonzero(np.isfinite(data[channels[0]]))
        responses[channels] = _solve(design[known], data[channels][:, known].astype(float))
    return responses.reshape(len(data), len(each), len(lags)).transpose(1, 0, 2)


def _solve(design: Any, data: np.ndarray) -> np.ndarray:
    from scipy.linalg import lapack

    gram, solution = (design.T @ design).toarray(), np.full((len(data), design.shape[1]), np.nan)
    seen = np.flatnonzero(gram.diagonal())
    if seen.size:
        gram = gram[np.ix_(seen, seen)]
        factor, failed = lapack.dpotrf(gram)
        if not failed and lapack.dpocon(factor, gram.sum(axis=0).max())[0] > _SINGULAR:
            solution[:, seen] = lapack.dpotrs(factor, (design.T @ data.T)[seen])[0].T
    return solution
