"""The neighbour Laplacian, which takes out of each channel what volume conduction spreads to the others."""

import numpy as np


def neighbour_laplacian(positions: np.ndarray, n_neighbours: int) -> np.ndarray:
    """A (channels, channels) matrix that subtracts from each channel the mean of its nearest neighbours.

    ``positions`` is (channels, 3), with at least two channels. Sites as near as the last neighbour
    count too, so that a symmetric montage gets a symmetric filter.
    """
    distance = np.linalg.norm(positions[:, None] - positions, axis=-1)
    np.fill_diagonal(distance, np.inf)
    reach = np.sort(distance, axis=1)[:, min(n_neighbours, len(positions) - 1) - 1]
    is_neighbour = distance <= 1.001 * reach[:, None]
    return np.eye(len(positions)) - is_neighbour / is_neighbour.sum(axis=1, keepdims=True)
