"""The public functions: they check their input and call the kernels."""

import math

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.complexity.dictionary import count_words, shuffled_count
from neurochorus.dsp.complexity.envelope import binarise
from neurochorus.dsp.complexity.phrases import count_phrases
from neurochorus.dsp.errors import InputError

MIN_SAMPLES = 4  # Fewer leave a fixed shape, or nothing, once a line is removed.
MAX_BITS = 2**30  # The parsers index with 32 bits.


def lz_count(bits: ArrayLike) -> int:
    """The size of the dictionary that LZc's parse builds.

    If word + bit is known the word grows; otherwise it is stored and the word restarts at that bit.

    Parameters
    ----------
    bits : array (n,)
        Zeros and ones.

    Returns
    -------
    int
        The number of words: 10 for the bits 1001111011000010.

    References
    ----------
    Schartner et al. (2015), as described by Poulsen (2019), chapter 4.
    """
    return int(count_words(_as_bits(bits))[0])


def lz76_count(bits: ArrayLike) -> int:
    """The number of phrases in Lempel and Ziv's first parse.

    Parameters
    ----------
    bits : array (n,)
        Zeros and ones.

    Returns
    -------
    int
        The number of phrases: 6 for the bits 1001111011000010.

    References
    ----------
    Lempel and Ziv (1976).
    """
    return int(count_phrases(_as_bits(bits))[0])


def lzc(windows: ArrayLike) -> np.ndarray:
    """Lempel-Ziv complexity of windows of several channels.

    Each channel is detrended, and its Hilbert envelope cut at its mean. The bits are read sample by sample
    across channels, and their ``lz_count`` is divided by the count expected of the same bits shuffled. Unit
    and offset do not matter; rate, window length, channel count and order do.

    Parameters
    ----------
    windows : array (..., channels, samples)
        At any rate and in any unit. For each channel alone, pass ``windows[..., None, :]``.

    Returns
    -------
    array (...)
        Without unit, and near 1 for noise. NaN if any channel of the window is flat, a straight line, or not
        finite.

    References
    ----------
    Schartner et al. (2015), as described by Poulsen (2019), chapter 4.
    """
    bits, ones, shape = _window_bits(windows)
    return (count_words(bits) / shuffled_count(bits.shape[1], ones)).reshape(shape)[()]


def lz76(windows: ArrayLike) -> np.ndarray:
    """``lz76_count`` of the n bits that ``lzc`` reads, over n / log2(n).

    This is the parse that antropy uses. Its values are not LZc's.

    Parameters
    ----------
    windows : array (..., channels, samples)
        At any rate and in any unit. For each channel alone, pass ``windows[..., None, :]``.

    Returns
    -------
    array (...)
        Without unit. NaN where ``lzc`` is.

    References
    ----------
    Lempel and Ziv (1976).
    """
    bits, ones, shape = _window_bits(windows)
    n_bits = bits.shape[1]
    return np.where(ones < 0, np.nan, count_phrases(bits) * math.log2(n_bits) / n_bits).reshape(shape)[()]


def warm_up() -> None:
    """Compile the kernels, or load them from the disk cache."""
    window = np.sin(np.arange(16.0) ** 2).reshape(2, 8)
    lzc(window)
    lz76(window)


def _as_array(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"The rows of {name} differ in length. Pass a rectangular array.") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} has dtype {array.dtype}. Pass an array of real numbers.")
    if isinstance(values, np.ma.MaskedArray):
        return np.where(values.mask, np.nan, array)
    return array


def _as_bits(bits: ArrayLike) -> np.ndarray:
    array = _as_array(bits, "bits")
    if array.ndim != 1:
        raise InputError(f"bits has shape {array.shape}. Pass a 1-D array of 0 and 1.")
    _check_length(array.size)
    is_one = array == 1
    if (stray := array[~is_one & (array != 0)]).size:
        raise InputError(f"bits holds {stray[0]}. Pass only 0 and 1; lzc() takes the signal itself.")
    return is_one.view(np.uint8).reshape(1, array.size)


def _window_bits(windows: ArrayLike) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    array = _as_array(windows, "windows")
    if array.ndim < 2 or array.shape[-2] < 1 or array.shape[-1] < MIN_SAMPLES:
        raise InputError(
            f"windows has shape {array.shape}. Pass (..., channels, samples) with at least 1 channel and "
            f"{MIN_SAMPLES} samples; for a single channel, pass signal[None]."
        )
    _check_length(array.shape[-2] * array.shape[-1])
    # What is left of a straight line after detrending is the rounding of the type it came in.
    rounding = float(np.finfo(array.dtype).eps) if array.dtype.kind == "f" else 0.0
    batch = np.ascontiguousarray(array, np.float64).reshape(-1, *array.shape[-2:])
    bits, ones = binarise(batch, max(rounding, 1e-12))
    return bits, ones, array.shape[:-2]


def _check_length(n_bits: int) -> None:
    if n_bits >= MAX_BITS:
        raise InputError(f"{n_bits} values are too many to parse at once. Keep a window under {MAX_BITS}.")
