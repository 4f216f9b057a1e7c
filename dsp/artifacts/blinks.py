"""Takes blinks out of windows. It needs no learning, and leaves everything outside a blink as it is."""

import numpy as np

from neurochorus.dsp.kernel import kernel, vector_kernel

_NEAR_EYES = 0.75  # along the nose axis: the AF row and forward
_HALF, _REACH = 24, 32  # samples: to where a blink has fallen, and to where it is over
_END = 5  # samples that give the level at either end of a blink
_LEAST_UV, _TIMES_USUAL = 35.0, 3.0
_ALPHA = np.hanning(49) / 12 * np.cos(2 * np.pi * 10.5 / 128 * np.arange(-24, 25))  # a band-pass
_LAG = 4  # a difference over so many samples stresses theta and alpha


def without_blinks(windows: np.ndarray, positions: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """A copy of float32 (n, channels, samples) at 128 Hz, less the blinks; and which windows had any.

    A blink is a lone, short peak that is largest at the eyes. While it lasts, its map is taken out by the
    filter that passes least of the rest of that window.
    """
    found = np.zeros(len(windows), bool)
    if positions is None or len(positions) < 4 or (nose := positions[:, 0]).max() < _NEAR_EYES:
        return windows, found
    windows = np.array(windows, np.float32, order="C")
    _remove(windows, nose > max(nose.max() - 0.05, _NEAR_EYES), nose < 0.25, found)
    return windows, found


@kernel
def _height(x: np.ndarray, i: int) -> float:
    """Of the signal around sample ``i`` over that to either side, or to the one side that there is."""
    before, after = (
        i - _HALF if i >= _HALF + 2 else i + _HALF,
        i + _HALF if i < len(x) - _HALF - 2 else i - _HALF,
    )
    total = 0.0
    for k in range(-2, 3):
        total += x[i + k] - (x[before + k] + x[after + k]) / 2
    return total / 5


@kernel
def _is_blink(pattern: np.ndarray, front: np.ndarray, back: np.ndarray) -> bool:
    at_eyes = elsewhere = behind = n_behind = 0.0
    for c in range(len(pattern)):
        if front[c]:
            at_eyes = max(at_eyes, abs(pattern[c]))
        else:
            elsewhere = max(elsewhere, abs(pattern[c]))
        behind, n_behind = behind + back[c] * abs(pattern[c]), n_behind + back[c]
    return at_eyes > elsewhere and behind <= 0.5 * at_eyes * n_behind


@vector_kernel
def _filter_for(pattern: np.ndarray, window: np.ndarray, blinking: np.ndarray) -> np.ndarray:
    """The inverse covariance of the other samples times ``pattern``, by elimination; its gain is 1."""
    n_channels, n = window.shape
    steps, system = np.zeros((n_channels, n - _LAG), np.float32), np.empty((n_channels, n_channels + 1))
    for c in range(n_channels):
        for i in range(n - _LAG):
            steps[c, i] = (window[c, i + _LAG] - window[c, i]) * (not (blinking[i] or blinking[i + _LAG]))
    size = 1e-9
    for c in range(n_channels):
        for other in range(c + 1):
            total = np.float32(0)
            for i in range(n - _LAG):
                total += steps[c, i] * steps[other, i]
            system[c, other] = system[other, c] = total
        size += system[c, c] / n_channels
    for c in range(n_channels):
        system[c, c] += 0.1 * size
        system[c, n_channels] = pattern[c]
    for pivot in range(n_channels):
        for row in range(n_channels):
            factor = system[row, pivot] / system[pivot, pivot] * (row != pivot)
            for column in range(pivot + 1, n_channels + 1):
                system[row, column] -= factor * system[pivot, column]
    weights, gain = np.empty(n_channels), 0.0
    for c in range(n_channels):
        weights[c] = system[c, n_channels] / system[c, c]
        gain += weights[c] * pattern[c]
    for c in range(n_channels):
        weights[c] /= gain
    return weights


@vector_kernel
def _subtract(window: np.ndarray, pattern: np.ndarray, weights: np.ndarray, first: int, last: int) -> None:
    """What the filter finds, less its alpha, above the line between the blink's ends, to leave no step."""
    n, reach = window.shape[1], len(_ALPHA) // 2
    found, course = np.zeros(last - first + len(_ALPHA)), np.empty(last - first + 1)
    for c in range(len(window)):
        for i in range(len(found)):
            found[i] += weights[c] * window[c, min(max(first - reach + i, 0), n - 1)]
    for i in range(len(course)):
        course[i] = found[i + reach]
        for k in range(len(_ALPHA)):
            course[i] -= _ALPHA[k] * found[i + k]
    start = end = 0.0
    for i in range(_END):
        start, end = start + course[i] / _END, end + course[-1 - i] / _END
    start = end if first == 0 else start
    end = start if last == n - 1 else end
    for c in range(len(window)):
        for i in range(len(course)):
            window[c, first + i] -= pattern[c] * (course[i] - start - (end - start) * i / (len(course) - 1))


@kernel
def _remove(windows: np.ndarray, front: np.ndarray, back: np.ndarray, found: np.ndarray) -> None:
    n_channels, n = windows.shape[1:]
    eyes, heights, blinking = np.empty(n, np.float32), np.zeros(n), np.empty(n, np.bool_)
    peaks, patterns = np.empty(n // _HALF + 1, np.int64), np.empty((n // _HALF + 1, n_channels))
    n_front = 0
    for c in range(n_channels):
        n_front += front[c]
    for w in range(len(windows) if n >= 4 * _HALF else 0):
        window, n_blinks = windows[w], 0
        eyes[:], blinking[:] = 0, False
        for c in range(n_channels):
            for i in range(n if front[c] else 0):
                eyes[i] += window[c, i] / n_front
        for i in range(2, n - 2, 2):
            heights[i] = abs(_height(eyes, i))
        while n_blinks < len(peaks):
            peak, smaller = 0, 0
            for i in range(2, n - 2, 2):
                peak = i if heights[i] > heights[peak] and not blinking[i] else peak
            for i in range(2, n - 2, 2):
                smaller += _TIMES_USUAL * heights[i] < heights[peak]
            if heights[peak] < _LEAST_UV or 5 * smaller < n:  # a rhythm has many such peaks
                break
            for c in range(n_channels):
                patterns[n_blinks, c] = _height(window[c], peak)
            if not _is_blink(patterns[n_blinks], front, back):
                break
            blinking[max(peak - _REACH - 4, 0) : peak + _REACH + 5] = True
            peaks[n_blinks], n_blinks = peak, n_blinks + 1
        for k in range(n_blinks):
            first, last = max(peaks[k] - _REACH, 0), min(peaks[k] + _REACH, n - 1)
            _subtract(window, patterns[k], _filter_for(patterns[k], window, blinking), first, last)
        found[w] = n_blinks > 0
