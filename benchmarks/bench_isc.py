"""One ISC step, chance level included, against the full covariance of the window in NumPy and ``eigh``."""

import time

import numpy as np
import scipy.linalg

from benchmarks.common import print_ratio, recordings, seconds_each
from neurochorus.drivers.electrodes import positions
from neurochorus.drivers.simulator import EPOC
from neurochorus.dsp.isc import PersonalFilters, PersonalIsc, RobustScale, SlidingIsc
from support.engine import load

RATE, WINDOW_S, SECONDS, LEARN_S = 128, 5, 60, 14


def real_people(n_people: int) -> np.ndarray:
    """(people, 14, samples): the Emotiv recordings, each used many times from different places."""
    sources = [np.diff(load(path)[0]) for path in recordings("emotiv/*.edf")]
    people = [
        np.roll(sources[i % len(sources)], 251 * i, axis=1)[:, : SECONDS * RATE] for i in range(n_people)
    ]
    return np.array(people)


def peer_step(window: np.ndarray) -> np.ndarray:
    n_people, n_channels, _ = window.shape
    blocks = np.cov(window.reshape(n_people * n_channels, -1)).reshape(
        n_people, n_channels, n_people, n_channels
    )
    within = np.einsum("icid->cd", blocks)
    between = (blocks.sum(axis=(0, 2)) - within) / (n_people - 1)
    return scipy.linalg.eigh(
        between, 0.9 * within + 0.1 * np.trace(within) / n_channels * np.eye(n_channels)
    )[1]


def our_seconds(data: np.ndarray) -> float:
    people, good = list(range(len(data))), np.ones((len(data), RATE), bool)
    scale, sliding = RobustScale(), SlidingIsc[int](data.shape[1], RATE)

    def step(blocks: np.ndarray) -> object:
        scale.apply(people, blocks, good)
        sliding.push(people, blocks, good)
        return sliding.score(sliding.countable())

    seconds = [np.ascontiguousarray(second, np.float32) for second in np.split(data, SECONDS, axis=2)]
    scores = [step(blocks) for blocks in seconds[:LEARN_S]]
    assert scores[-1] is not None
    return seconds_each(step, seconds[LEARN_S:])


def personal_seconds(data: np.ndarray) -> float:
    """The mean, since only every fourth step fits. Live, all of it runs on other threads."""
    people, good = list(range(len(data))), np.ones((len(data), RATE), bool)
    sliding = PersonalIsc[int](PersonalFilters(data.shape[1], positions(EPOC), 300))
    began = 0.0
    for at, blocks in enumerate(np.split(data, SECONDS, axis=2)):
        began = time.process_time() if at == LEARN_S else began
        sliding.push(people, blocks, good)
        sliding.score(sliding.countable())
    return (time.process_time() - began) / (SECONDS - LEARN_S)


def main() -> None:
    data = real_people(200)
    windows = [data[:100, :, start * RATE : (start + WINDOW_S) * RATE].copy() for start in range(8)]
    turns = [[our_seconds(data[:100]), seconds_each(peer_step, windows), our_seconds(data)] for _ in range(9)]
    at_100, peer, at_200 = np.median(turns, axis=0)
    print_ratio("Classic ISC step, 100 people", at_100, "NumPy cov and eigh", peer, 20)
    growth = at_200 / at_100
    verdict = "met" if growth <= 2.3 else "MISSED"
    print(f"ISC step, 200 people: {at_200 * 1e3:.3f} ms; {growth:.2f}x that of 100 (at most 2.3x, {verdict})")
    at_100, at_200 = np.median(
        [[personal_seconds(data[:100]), personal_seconds(data)] for _ in range(3)], axis=0
    )
    print(
        f"Personal step with fitting, 200 people: {at_200 * 1e3:.1f} ms; {at_200 / at_100:.2f}x that of 100"
    )


if __name__ == "__main__":
    main()
