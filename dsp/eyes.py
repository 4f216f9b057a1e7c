"""Learn a spatial filter that takes one person's blinks and eye movements out of the EEG.

Independent components are matched with eye maps, as in EyeCatch (Bigdely-Shamlo et al. 2013). On a few
channels a frontal brain source matches as well, so the time course must look like the eyes' too.
"""

from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import GRID_RATE

MIN_LEARN_S = 10
MOST_REMOVED = 3
_CHANNELS_PER_REMOVED = 4
_FRONTAL = 0.5  # along the nose axis: the F row and all before it
_MIN_LIKENESS = 0.85
_SLOW_HZ, _MIN_SLOW_SHARE = 5.0, 0.6
_MIN_EXCESS_KURTOSIS = 2.0
_EVENT_UV, _EVENT_SDS, _MIN_EVENTS = 30.0, 4.0, 2

# Where the left eye's field peaks, on the axes nose, left, up.
_BLINK_PEAK = np.array([0.92, 0.35, -0.15])
_GLANCE_PEAK = np.array([0.71, 0.71, 0.0])


@dataclass(frozen=True, eq=False)
class EyeFilter:
    matrix: np.ndarray
    """(channels, channels): ``matrix @ sample`` is the sample without the eyes."""
    n_removed: int


def learn_eye_filter(data: np.ndarray, positions: np.ndarray | None, seed: int = 0) -> EyeFilter | None:
    """The filter for ``data``: (channels, n) in microvolts at 128 Hz, high-passed, about a minute long.

    ``positions`` holds unit vectors (channels, 3) on the axes nose, left, up. At most three components go,
    and one for every four channels. The result is None without positions, a frontal site or blinks.
    """
    data = _checked(data, positions)
    most = min(MOST_REMOVED, len(data) // _CHANNELS_PER_REMOVED)
    if positions is None or most == 0 or positions[:, 0].max() < _FRONTAL:
        return None
    variances, axes = np.linalg.eigh(np.cov(data))
    # An average reference, or a flat or interpolated channel, takes away a dimension.
    present = variances > max(1e-7 * variances[-1], 1e-6)
    if np.count_nonzero(present) < 2:
        return None
    sizes, axes = np.sqrt(variances[present]), axes[:, present]
    rotation = _independent_directions((axes / sizes).T @ data, seed)
    maps, unmixing = (axes * sizes) @ rotation.T, rotation @ (axes / sizes).T
    eyes = pick_eyes(maps, unmixing @ data, positions)[:most]
    if not eyes:
        return None
    return EyeFilter(np.eye(len(data)) - maps[:, eyes] @ unmixing[eyes], len(eyes))


def _checked(data: np.ndarray, positions: np.ndarray | None) -> np.ndarray:
    data = np.asarray(data, np.float64)
    if data.ndim != 2 or data.shape[1] < MIN_LEARN_S * GRID_RATE:
        raise InputError(f"data has shape {data.shape}. Pass (channels, samples) of {MIN_LEARN_S} s or more.")
    if positions is not None and positions.shape != (len(data), 3):
        raise InputError(
            f"positions has shape {positions.shape}. Pass one for each channel: ({len(data)}, 3)."
        )
    if not np.isfinite(data).all():
        raise InputError("data holds NaN or infinity. Leave those samples out.")
    return data - data.mean(axis=1, keepdims=True)


def _independent_directions(whitened: np.ndarray, seed: int) -> np.ndarray:
    from sklearn.decomposition import FastICA

    # One at a time: near-Gaussian background never converges, and would keep a joint fit from ending.
    ica = FastICA(algorithm="deflation", whiten=False, max_iter=50, random_state=seed)
    return ica.fit(whitened.T).components_


def pick_eyes(maps: np.ndarray, sources: np.ndarray, positions: np.ndarray) -> list[int]:
    """Blink components, then those of sideways glances, each largest first; none without a blink."""
    is_blink = _likeness(maps, _eye_maps(positions, _BLINK_PEAK, 1)) >= _MIN_LIKENESS
    is_glance = _likeness(maps, _eye_maps(positions, _GLANCE_PEAK, -1)) >= _MIN_LIKENESS
    strongest = np.abs(maps).argmax(axis=0)
    size = np.abs(maps).max(axis=0)
    eyes = [
        int(component)
        for component in np.lexsort((-size, ~is_blink))
        if (is_blink[component] or (is_glance[component] and positions[strongest[component], 0] > _FRONTAL))
        and _moves_like_eyes(size[component] * sources[component])
    ]
    return eyes if is_blink[eyes].any() else []


def eye_mixture(patterns: np.ndarray, positions: np.ndarray) -> np.ndarray | None:
    """The weights that make a blink's or a glance's map of ``patterns`` (channels, n); None if none do.

    Of all mixtures, that one is tried which is flattest behind the ears, as the eyes' field is.
    """
    centred = patterns - patterns.mean(axis=0)
    back = patterns[np.argsort(positions[:, 0])[: max(len(positions) // 2 - 1, 2)]]
    back = back - back.mean(axis=0)
    sizes, mixtures = np.linalg.eig(np.linalg.pinv(centred.T @ centred) @ back.T @ back)
    weights = mixtures[:, sizes.real.argmin()].real
    pattern = patterns @ weights
    templates = eye_maps(positions)
    frontal = positions[np.abs(pattern - np.median(pattern)).argmax(), 0] > _FRONTAL
    return weights if frontal and _likeness(pattern[:, None], templates)[0] >= _MIN_LIKENESS else None


def eye_maps(positions: np.ndarray) -> np.ndarray:
    """(channels, 6): a blink's and a sideways glance's maps, wide to narrow."""
    return np.hstack([_eye_maps(positions, _BLINK_PEAK, 1), _eye_maps(positions, _GLANCE_PEAK, -1)])


def _eye_maps(positions: np.ndarray, peak: np.ndarray, right_sign: int) -> np.ndarray:
    """(channels, 3): both eyes' fields, wide to narrow, with the same sign or opposite ones."""
    left, right = (positions @ (peak * [1, side, 1]) / np.linalg.norm(peak) - 1 for side in (1, -1))
    sharpness = [2, 4, 8]
    return np.exp(np.outer(left, sharpness)) + right_sign * np.exp(np.outer(right, sharpness))


def _likeness(maps: np.ndarray, templates: np.ndarray) -> np.ndarray:
    """Each map's largest absolute correlation with a template, which no choice of reference changes."""
    centred = (columns - columns.mean(axis=0) for columns in (maps, templates))
    maps, templates = (columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-9) for columns in centred)
    return np.abs(maps.T @ templates).max(axis=1)


def _moves_like_eyes(microvolts: np.ndarray) -> bool:
    """Slow, mostly quiet, and with large deflections at least a second apart."""
    power = np.abs(np.fft.rfft(microvolts)) ** 2
    slow_share = power[np.fft.rfftfreq(len(microvolts), 1 / GRID_RATE) <= _SLOW_HZ].sum() / power.sum()
    excess_kurtosis = np.mean(microvolts**4) / np.mean(microvolts**2) ** 2 - 3
    deviation = np.abs(microvolts - np.median(microvolts))
    large = np.flatnonzero(deviation > max(_EVENT_UV, _EVENT_SDS * 1.4826 * float(np.median(deviation))))
    n_events = np.count_nonzero(np.diff(large, prepend=-np.inf) > GRID_RATE)
    return bool(
        slow_share >= _MIN_SLOW_SHARE and excess_kurtosis >= _MIN_EXCESS_KURTOSIS and n_events >= _MIN_EVENTS
    )


def warm_up() -> None:
    """Load scikit-learn now, since importing it beside a live engine would hold that up for a second."""
    _independent_directions(np.random.default_rng(0).laplace(size=(2, 256)), 0)
