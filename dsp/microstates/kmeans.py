"""K-means and modified k-means. Data are (channels, n), at average reference, with no sample all zero."""

import numpy as np

from neurochorus.dsp.kernel import vector_kernel

_MAX_ITERATIONS = 300
_TOLERANCE = 1e-6
# Activations are computed for this many (map, sample) pairs at a time, so that they stay in the cache.
_BLOCK = 100_000


def k_means(data: np.ndarray, n_states: int, restarts: int, rng: np.random.Generator) -> np.ndarray:
    """Centres of Lloyd's algorithm from k-means++ seeds. Opposite polarities fall in different classes."""
    from sklearn.cluster import KMeans

    model = KMeans(n_states, n_init=restarts, random_state=int(rng.integers(2**31))).fit(data.T)
    return np.asarray(model.cluster_centers_)


def modified_k_means(data: np.ndarray, n_states: int, restarts: int, rng: np.random.Generator) -> np.ndarray:
    """Pascual-Marqui et al. (1995), with the optimised iteration of Poulsen et al. (2018, appendix A).

    All restarts advance together, which turns an iteration into two large matrix products.
    """
    samples = np.ascontiguousarray(data.T, dtype=np.float32)
    total = float(np.sum(data**2))
    maps = np.array([random_maps(data, n_states, rng) for _ in range(restarts)], dtype=np.float32)
    explained = np.zeros(restarts)
    running = np.arange(restarts)
    for _ in range(_MAX_ITERATIONS):
        maps[running], now_explained = _iterate(maps[running], samples)
        improving = now_explained - explained[running] > _TOLERANCE * np.abs(total - now_explained)
        explained[running] = now_explained
        running = running[improving]
        if not len(running):
            break
    return maps[explained.argmax()]


def random_maps(data: np.ndarray, n_states: int, rng: np.random.Generator) -> np.ndarray:
    """Different samples at unit length, (n_states, channels), to start from."""
    chosen = data[:, rng.choice(data.shape[1], n_states, replace=False)].T
    return chosen / np.linalg.norm(chosen, axis=1, keepdims=True)


def _iterate(maps: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The next maps (restarts, states, channels), and the sum of squares that the present ones explain."""
    restarts, n_states, n_channels = maps.shape
    rows = maps.reshape(-1, n_channels)
    sums = np.zeros_like(rows)
    explained = np.zeros(restarts)
    step = max(_BLOCK // len(rows) // 64, 1) * 64
    for start in range(0, len(samples), step):
        block = samples[start : start + step]
        activations = rows @ block.T
        _keep_winners(activations, n_states, explained)
        sums += activations @ block
    lengths = np.linalg.norm(sums, axis=1, keepdims=True)
    # A class without members keeps its map, and may win some back.
    return np.divide(sums, lengths, out=rows.copy(), where=lengths > 0).reshape(maps.shape), explained


@vector_kernel
def _keep_winners(activations: np.ndarray, n_states: int, explained: np.ndarray) -> None:
    """Zero all but the largest activation of each sample within each restart, and add up its square."""
    n = activations.shape[1]
    best = np.empty(n, np.float32)
    for restart in range(len(explained)):
        rows = activations[restart * n_states : (restart + 1) * n_states]
        for i in range(n):
            best[i] = 0.0
        for state in range(n_states):
            for i in range(n):
                size = abs(rows[state, i])
                best[i] = size if size > best[i] else best[i]
        total = 0.0
        for i in range(n):
            total += np.float64(best[i]) ** 2
        explained[restart] += total
        for state in range(n_states):
            for i in range(n):
                won = abs(rows[state, i]) == best[i]
                rows[state, i] = rows[state, i] if won else np.float32(0.0)
                best[i] = np.float32(-1.0) if won else best[i]  # a tie goes to the first map
