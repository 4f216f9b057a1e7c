"""LZc's dictionary parse, and the count to expect from it once the bits are shuffled.

The dictionary is a trie in one array: a word is an even index, and ``trie[word + bit]`` is the word
that follows. Slots 0-1 and 2-3 are the words "0" and "1". A slot not yet filled points at the one of
these at which the parse restarts, so that reading a bit takes one load and no branch.
"""

from functools import lru_cache

import numpy as np

from neurochorus.dsp.kernel import kernel

_FIRST_FREE = 4
_LANES = 4
_SHUFFLED_BITS = 400_000  # For each knot: a standard error near 0.03 %, in a few milliseconds.


@kernel
def count_words(bits: np.ndarray) -> np.ndarray:
    """The size of the dictionary for each row of a uint8 array of 0 and 1.

    Four rows are read side by side, because each step of one row waits for the load before it.
    """
    n_rows, n_bits = bits.shape
    counts = np.zeros(n_rows, np.int64)
    if n_bits == 0:
        return counts
    tries = np.empty((_LANES, _FIRST_FREE + 2 * _most_words(n_bits)), np.uint32)
    trie_a, trie_b, trie_c, trie_d = tries[0], tries[1], tries[2], tries[3]
    for first in range(0, n_rows, _LANES):
        # The last row stands in for those that a last, short group lacks.
        a, b, c, d = first, min(first + 1, n_rows - 1), min(first + 2, n_rows - 1), min(first + 3, n_rows - 1)
        word_a, free_a = _start(trie_a, bits[a, 0])
        word_b, free_b = _start(trie_b, bits[b, 0])
        word_c, free_c = _start(trie_c, bits[c, 0])
        word_d, free_d = _start(trie_d, bits[d, 0])
        for t in range(1, n_bits):
            word_a, free_a = _read(trie_a, word_a, free_a, bits[a, t])
            word_b, free_b = _read(trie_b, word_b, free_b, bits[b, t])
            word_c, free_c = _read(trie_c, word_c, free_c, bits[c, t])
            word_d, free_d = _read(trie_d, word_d, free_d, bits[d, t])
        for row, free in ((a, free_a), (b, free_b), (c, free_c), (d, free_d)):
            counts[row] = 1 + (np.int64(free) - _FIRST_FREE) // 2  # The first bit is a word by itself.
    return counts


@kernel
def _most_words(n_bits: int) -> int:
    """A bound on the words added: the shortest come first, and 2 ** (k + 1) of them use up k bits each."""
    words, used = 0, 1
    while n_bits > used << (used + 1):
        words += 1 << (used + 1)
        n_bits -= used << (used + 1)
        used += 1
    return words + n_bits // used


@kernel
def _start(trie: np.ndarray, bit: np.uint8) -> tuple[np.uint64, np.uint64]:
    for slot in range(trie.size):
        trie[slot] = 2 * (slot & 1)
    return np.uint64(2 * bit), np.uint64(_FIRST_FREE)


@kernel
def _read(trie: np.ndarray, word: np.uint64, free: np.uint64, bit: np.uint8) -> tuple[np.uint64, np.uint64]:
    slot = word + bit
    word = np.uint64(trie[slot])
    is_new = np.uint64(word < np.uint64(_FIRST_FREE))
    trie[slot] = word + is_new * (free - word)
    return word, free + is_new + is_new


def shuffled_count(n_bits: int, ones: np.ndarray) -> np.ndarray:
    """The mean count over shuffles of ``n_bits`` bits, for each number of ``ones``; NaN for a negative one.

    It is measured by seeded shuffles at a few numbers of ones, each when first needed, and interpolated
    along the entropy, to which it is nearly proportional.
    """
    (knots, means), expected = _knots(n_bits), np.empty(ones.size)
    while (lacking := _interpolate(n_bits, ones, knots, means, expected)) >= 0:
        means[lacking] = count_words(_shuffles(n_bits, knots[lacking])).mean()
    return expected


@lru_cache(maxsize=256)
def _knots(n_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Numbers of the rarer bit, and room for their counts. Threads that race write the same values."""
    rarer = [0]
    while rarer[-1] < n_bits // 2:
        rarer.append(min(rarer[-1] + max(1, min(rarer[-1] // 4, n_bits // 24)), n_bits // 2))
    return np.array(rarer, np.int64), np.full(len(rarer), np.nan)


@kernel
def _interpolate(
    n_bits: int, ones: np.ndarray, knots: np.ndarray, means: np.ndarray, expected: np.ndarray
) -> int:
    """Fill ``expected`` and return -1, or return a knot that must be measured first."""
    for index in range(ones.size):
        if ones[index] < 0:
            expected[index] = np.nan
            continue
        rarer = min(ones[index], n_bits - ones[index])
        above = knots.size - 1
        while above > 0 and knots[above - 1] >= rarer:
            above -= 1
        below = above if knots[above] == rarer else above - 1
        for knot in (below, above):
            if np.isnan(means[knot]):
                return knot
        expected[index] = means[below]
        if below != above:
            low, high = _entropy(knots[below] / n_bits), _entropy(knots[above] / n_bits)
            expected[index] += (means[above] - means[below]) * (_entropy(rarer / n_bits) - low) / (high - low)
    return -1


@kernel
def _entropy(share: float) -> float:
    return -share * np.log(share) - (1 - share) * np.log(1 - share)


def _shuffles(n_bits: int, n_ones: int) -> np.ndarray:
    # Sparse bits vary more from shuffle to shuffle, and real windows do not wait for them.
    budget = _SHUFFLED_BITS if 4 * n_ones > n_bits else 4 * _SHUFFLED_BITS
    bits = np.zeros((max(_LANES, budget // n_bits), n_bits), np.uint8)
    _scatter(bits, n_ones)
    return bits


@kernel
def _scatter(bits: np.ndarray, n_ones: int) -> None:
    n_bits = bits.shape[1]
    state = np.uint64(1)
    for row in range(bits.shape[0]):
        # Floyd's sampling, on a generator of our own so that no library version changes the result.
        for last in range(n_bits - n_ones, n_bits):
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            place = ((state >> np.uint64(32)) * np.uint64(last + 1)) >> np.uint64(32)
            bits[row, last] = bits[row, place]
            bits[row, place] = 1
