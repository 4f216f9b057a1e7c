"""The canonical maps on any montage, names for fitted maps, and how well maps can be told apart."""

from dataclasses import dataclass
from itertools import product
from string import ascii_uppercase

import numpy as np

from neurochorus.dsp.errors import InputError

MIN_CHANNELS = 8
MAX_STATES = len(ascii_uppercase)
CANONICAL_LETTERS = "ABCD"

# The four canonical maps are nearly linear gradients over the scalp. Axes: nose, left, up.
_GRADIENTS = np.array([[-0.68, 0.67, -0.30], [-0.65, -0.75, -0.07], [0.94, -0.02, -0.34], [0.58, 0.07, 0.81]])


def unit_maps(maps: np.ndarray) -> np.ndarray:
    """Each row of ``maps`` (states, channels) at average reference and unit length."""
    maps = np.asarray(maps, dtype=np.float64)
    if maps.ndim != 2 or maps.size == 0 or not np.isfinite(maps).all():
        raise InputError(f"Maps must be finite numbers, states x channels; found the shape {maps.shape}.")
    maps = maps / np.maximum(np.abs(maps).max(axis=1, keepdims=True), np.finfo(float).tiny)
    centred = maps - maps.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    if lengths.min() < 1e-9:
        raise InputError(
            f"Map {lengths.argmin() + 1} is the same on every channel, so nothing correlates with it. "
            "Fit the maps again on these channels."
        )
    return np.ascontiguousarray(centred / lengths)


def default_maps(positions: np.ndarray) -> np.ndarray:
    """Maps A to D, (4, channels), for unit electrode positions (channels, 3) on the axes nose, left, up."""
    return unit_maps(_GRADIENTS @ np.asarray(positions).T)


def name_maps(maps: np.ndarray, positions: np.ndarray, polarity: bool = False) -> tuple[str, np.ndarray]:
    """Give fitted maps the letters of the canonical ones.

    Attributes
    ----------
    to D go to the maps that together resemble the canonical ones most. Further maps become E, F and so on in
    the order given. Fewer than four maps get only some of A to D.

    Parameters
    ----------
    maps : array (states, channels)
        At any scale and reference.
    positions : array (channels, 3)
        Unit vectors on the axes nose, left, up.
    polarity : bool
        Whether a map's sign counts. If not, each is turned to the sign of its namesake.

    Returns
    -------
    letters : str
        In alphabetical order.
    maps : array (states, channels)
        In that order, at average reference and unit length.
    """
    maps = unit_maps(maps)
    likeness = default_maps(positions) @ maps.T
    canonical, matched = _best_matching(likeness**2)
    if not polarity:
        maps[matched] *= np.where(likeness[canonical, matched] < 0, -1.0, 1.0)[:, None]
    others = [state for state in range(len(maps)) if state not in matched]
    letters = "".join(CANONICAL_LETTERS[index] for index in canonical) + ascii_uppercase[4 : len(maps)]
    return letters, maps[[*matched, *others]]


def _best_matching(scores: np.ndarray) -> tuple[list[int], list[int]]:
    """Rows in order, and a different column for each, with the largest sum. One side is at most 4 long."""
    if len(scores) > scores.shape[1]:
        columns, rows = _best_matching(scores.T)
        return sorted(rows), [columns[index] for index in np.argsort(rows)]
    rows = list(range(len(scores)))
    favourites = np.argsort(-scores, axis=1)[:, : len(rows)].tolist()
    choices = (list(choice) for choice in product(*favourites) if len(set(choice)) == len(rows))
    return rows, max(choices, key=lambda choice: scores[rows, choice].sum())


@dataclass(frozen=True, slots=True)
class Separability:
    """The two maps that are most alike. Near a correlation of 1, noise decides between their labels."""

    pair: tuple[int, int]
    correlation: float


def separability(maps: np.ndarray, polarity: bool = False) -> Separability:
    """The most correlated pair of two or more ``maps`` (states, channels)."""
    maps = unit_maps(maps)
    first, second = np.triu_indices(len(maps), 1)
    likeness = (maps @ maps.T)[first, second]
    likeness = likeness if polarity else np.abs(likeness)
    worst = likeness.argmax()
    return Separability((int(first[worst]), int(second[worst])), min(float(likeness[worst]), 1.0))
