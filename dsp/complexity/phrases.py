"""The parse of Lempel and Ziv (1976), in linear time on a suffix automaton."""

import numpy as np

from neurochorus.dsp.kernel import kernel

# A state's columns. 0 and 1 hold the state after that bit, or 0 for none.
_LINK, _LENGTH = 2, 3


@kernel
def count_phrases(bits: np.ndarray) -> np.ndarray:
    """The number of phrases in each row of a uint8 array of 0 and 1.

    A phrase ends at the first bit that makes it a string not seen before; a last, open phrase counts.
    """
    n_rows, n_bits = bits.shape
    counts = np.zeros(n_rows, np.int64)
    states = np.empty((2 * n_bits + 1, 4), np.int32)
    for row in range(n_rows):
        states[0, 0] = states[0, 1] = states[0, _LENGTH] = 0
        states[0, _LINK] = -1
        last, n_states, phrase_length = 0, 1, 0
        for t in range(n_bits):
            last, n_states = _append(states, last, n_states, bits[row, t])
            phrase_length += 1
            longest_seen_before = states[states[last, _LINK], _LENGTH]
            if phrase_length > longest_seen_before:
                counts[row] += 1
                phrase_length = 0
        counts[row] += phrase_length > 0
    return counts


@kernel
def _append(states: np.ndarray, last: int, n_states: int, bit: int) -> tuple[int, int]:
    """Extend the automaton by one bit; return the state of the whole string, and the number of states."""
    new, clone = n_states, n_states + 1
    states[new, 0] = states[new, 1] = states[new, _LINK] = 0
    states[new, _LENGTH] = states[last, _LENGTH] + 1
    suffix = last
    while suffix >= 0 and states[suffix, bit] == 0:
        states[suffix, bit] = new
        suffix = states[suffix, _LINK]
    if suffix < 0:
        return new, n_states + 1
    target = states[suffix, bit]
    if states[target, _LENGTH] == states[suffix, _LENGTH] + 1:
        states[new, _LINK] = target
        return new, n_states + 1
    for column in (0, 1, _LINK):
        states[clone, column] = states[target, column]
    states[clone, _LENGTH] = states[suffix, _LENGTH] + 1
    while suffix >= 0 and states[suffix, bit] == target:
        states[suffix, bit] = clone
        suffix = states[suffix, _LINK]
    states[target, _LINK] = states[new, _LINK] = clone
    return new, n_states + 2
