"""One spherical head for everyone: its electrodes, lead fields and regions.

Positions are millimetres in MNE's head coordinates: x to the right, y to the nose, z up.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError

ROUGH, DENSE = 14, 32  # channels
REGIONS = tuple(f"{row} {side}" for row in ("front", "middle", "back") for side in ("left", "right"))
_MIDDLE_MM = 25  # to either side of the centre
_MARGIN_MM = 2  # MNE drops a source on the brain's very surface


def require_channels(method: str, found: int, needed: int) -> None:
    if found < needed:
        why = "fit almost any map" if needed <= ROUGH else "place a source too roughly for it"
        raise InputError(f"{method} takes {needed} channels, and there are {found}: fewer {why}.")


def error_mm(n_channels: int) -> int:
    """Of a dipole on a sphere; a real head adds to it."""
    return 10 if n_channels >= DENSE else 20


@cache
def montage() -> Any:
    """The positions that MNE used to call ``standard_1005``."""
    import mne

    return mne.channels.make_standard_montage("colin27_1005")


def info_of(labels: Sequence[str]) -> Any:
    import mne

    if unknown := [label for label in labels if label not in montage().ch_names]:
        raise InputError(f"{unknown[0]!r} has no standard position. Give 10-05 names, such as Fp1.")
    return mne.create_info(list(labels), 1.0, "eeg").set_montage(montage())


def evoked_of(values: np.ndarray, labels: Sequence[str]) -> Any:
    """From microvolts (channels, n), at average reference."""
    import mne

    if values.ndim != 2 or len(values) != len(labels) or not np.isfinite(values).all():
        raise InputError(f"The values are {values.shape}. Give a row without NaN for each of the labels.")
    evoked = mne.EvokedArray(1e-6 * (values - values.mean(axis=0)), info_of(labels), verbose="error")
    return evoked.set_eeg_reference(projection=True, verbose="error")


@cache
def sphere() -> Any:
    """Fitted to the 64 usual sites, so that it does not depend on who wore which."""
    import mne

    info = info_of(mne.channels.make_standard_montage("biosemi64").ch_names)
    return mne.make_sphere_model("auto", "auto", info, verbose="error")


def centre() -> np.ndarray:
    return 1000 * sphere()["r0"]


def scalp_mm() -> float:
    return 1000 * sphere().radius


def brain_mm() -> float:
    return 1000 * sphere()["layers"][0]["rad"] - _MARGIN_MM


def grid(step_mm: float) -> np.ndarray:
    """(voxels, 3) inside the brain. None is at the centre, where the sphere's formula has no value."""
    half = np.arange(step_mm / 2, brain_mm(), step_mm)
    offsets = np.stack(np.meshgrid(*[np.r_[-half[::-1], half]] * 3, indexing="ij"), axis=-1).reshape(-1, 3)
    return centre() + offsets[np.linalg.norm(offsets, axis=1) < brain_mm()]


def forward(labels: Sequence[str], points: np.ndarray) -> Any:
    """MNE's solution for free dipoles at ``points`` (n, 3), all inside the brain."""
    import mne

    sites = {"rr": points / 1000, "nn": np.tile([0.0, 0.0, 1.0], (len(points), 1))}
    space = mne.setup_volume_source_space(pos=sites, verbose="error")
    return mne.make_forward_solution(info_of(labels), None, space, sphere(), verbose="error")


def region_of(points: np.ndarray) -> np.ndarray:
    """An index of ``REGIONS`` for each of (n, 3)."""
    x, y, _ = (points - centre()).T
    return 2 * np.digitize(-y, [-_MIDDLE_MM, _MIDDLE_MM]) + (x > 0)


def regions_in(name: str) -> list[int]:
    """The indices of the ``REGIONS`` that have every word of ``name``."""
    if not (found := [at for at, each in enumerate(REGIONS) if {*name.lower().split()} <= {*each.split()}]):
        raise InputError(f"{name[:40]!r} is no region. Give front, middle, back, left, right or a pair.")
    return found


def spread(positions: ArrayLike, points: np.ndarray, sigma_mm: float) -> np.ndarray:
    """(dipoles, points): a Gaussian about each dipole, cut at three deviations, with a sum of 1."""
    from scipy.spatial.distance import cdist

    positions = np.asarray(positions, float)
    if positions.ndim != 2 or positions.shape[1] != 3 or not np.isfinite(positions).all():
        raise InputError(f"The positions are {positions.shape}. Give (dipoles, 3) in millimetres.")
    squared = cdist(positions, points, "sqeuclidean") / sigma_mm**2
    weights = np.exp(-squared / 2) * (squared < 9)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
