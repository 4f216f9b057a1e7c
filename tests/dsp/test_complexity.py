import itertools
from unittest import mock

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from neurochorus.dsp.complexity import lz76, lz76_count, lz_count, lzc
from neurochorus.dsp.complexity.dictionary import count_words, shuffled_count
from neurochorus.dsp.complexity.envelope import binarise
from neurochorus.dsp.errors import InputError

RUNS = st.lists(st.tuples(st.text("01", min_size=1, max_size=12), st.integers(1, 30)), max_size=30).map(
    lambda runs: [int(bit) for text, times in runs for bit in text * times]
)


def plain_count(bits):
    known, word = set(), ""
    for bit in map(str, map(int, bits)):
        if word + bit in known:
            word += bit
        else:
            known.add(word + bit)
            word = bit
    return len(known)


def plain_phrases(bits):
    text, start, count = "".join(map(str, map(int, bits))), 0, 0
    for stop in range(1, len(text) + 1):
        if stop == len(text) or text[start:stop] not in text[: stop - 1]:
            start, count = stop, count + 1
    return count


def plain_bits(window):
    envelope = np.abs(signal.hilbert(signal.detrend(window)))
    return (envelope > envelope.mean(axis=-1, keepdims=True)).T.ravel()


def eeg_like(*shape):
    return signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 8, shape))


@pytest.mark.parametrize(
    ("text", "count"), [("0" * 1000, 45), ("10" * 500, 63), ("1001111011000010", 10), ("1", 1), ("", 0)]
)
def test_published_counts(text, count):
    assert lz_count([int(bit) for bit in text]) == count


def test_both_parses_on_every_short_string():
    for length in range(11):
        for bits in itertools.product((0, 1), repeat=length):
            assert (lz_count(bits), lz76_count(bits)) == (plain_count(bits), plain_phrases(bits))


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(RUNS)
def test_both_parses_on_repetitive_strings(bits):
    assert (lz_count(bits), lz76_count(bits)) == (plain_count(bits), plain_phrases(bits))


@pytest.mark.parametrize("dtype", [bool, np.int8, np.int64, np.float32])
def test_a_dictionary_too_large_for_16_bits(dtype):
    bits = np.random.default_rng(0).integers(0, 2, 1_200_000).astype(dtype)[::2]
    assert lz_count(bits) == plain_count(bits) > 2**15


def test_rows_read_side_by_side_do_not_mix():
    rows = (np.random.default_rng(0).random((11, 700)) < np.linspace(0, 1, 11)[:, None]).astype(np.uint8)
    assert count_words(rows).tolist() == [plain_count(row) for row in rows]


def test_lz76_equals_antropy():
    # Given signatures, numba would compile all of antropy at its import.
    with mock.patch("numba.jit", lambda *_, **options: numba.njit(fastmath=options.get("fastmath", False))):
        import antropy

    assert lz76_count([int(bit) for bit in "1001111011000010"]) == 6
    windows = eeg_like(3, 14, 192)
    expected = [antropy.lziv_complexity(plain_bits(window), normalize=True) for window in windows]
    np.testing.assert_allclose(lz76(windows), expected, rtol=1e-12)


@pytest.mark.parametrize("n_samples", [4, 5, 6, 7, 31, 64, 187, 190, 192, 375, 750, 3072, 4097, 5000])
def test_bits_equal_scipy(n_samples):
    windows = eeg_like(3, 5, n_samples)
    bits, ones = binarise(windows, 1e-12)
    expected = np.array([plain_bits(window) for window in windows])
    np.testing.assert_array_equal(bits, expected)
    np.testing.assert_array_equal(ones, expected.sum(axis=1))


@pytest.mark.parametrize("n_bits", [9, 64, 192, 2688, 20_001])
@pytest.mark.parametrize("share", [0, 0.002, 0.03, 0.2, 0.44, 0.5, 0.9, 1])
def test_expected_count_equals_real_shuffles(n_bits, share):
    ones = round(share * n_bits)
    rows = np.tile(np.arange(n_bits) < ones, (1_000_000 // n_bits, 1)).astype(np.uint8)
    counts = count_words(np.random.default_rng(1).permuted(rows, axis=1))
    tolerance = 0.001 * counts.mean() + 4 * counts.std() / np.sqrt(counts.size)
    assert shuffled_count(n_bits, np.array([ones]))[0] == pytest.approx(counts.mean(), abs=tolerance)


def test_lzc_equals_the_definition():
    rng = np.random.default_rng(2)
    for window in eeg_like(3, 14, 192):
        bits = plain_bits(window)
        shuffled = np.mean([plain_count(rng.permutation(bits)) for _ in range(60)])
        assert lzc(window) == pytest.approx(plain_count(bits) / shuffled, rel=0.002)


@pytest.mark.parametrize("measure", [lzc, lz76])
@pytest.mark.parametrize("n_samples", [192, 4200])
class TestWindows:
    def test_a_value_does_not_depend_on_its_batch(self, measure, n_samples):
        windows = eeg_like(2, 5, 7, n_samples)
        together = measure(windows)
        assert together.tolist() == [[measure(window) for window in row] for row in windows]
        np.testing.assert_array_equal(measure(windows[::-1, 1::2]), together[::-1, 1::2])
        assert measure(windows[:0]).shape == (0, 5)

    def test_offset_trend_unit_and_type_change_nothing(self, measure, n_samples):
        windows = eeg_like(6, 4, n_samples).round()
        expected = measure(windows)
        shifted = windows + 4200
        scaled = [shifted * factor for factor in (1e-6, -1e-15, 1e200)]
        typed = [shifted.astype(dtype) for dtype in (np.float32, np.uint16, ">f8")]
        for same in [*scaled, *typed, np.asfortranarray(shifted), windows + 60_000 + np.arange(n_samples)]:
            np.testing.assert_array_equal(measure(same), expected)

    @pytest.mark.parametrize("dtype", [np.float32, np.float64])
    def test_a_bad_channel_spoils_its_own_window_only(self, measure, n_samples, dtype):
        windows = eeg_like(8, 3, n_samples).astype(dtype)
        expected = measure(windows)
        windows[1, 2, 17], windows[2, 0, 0] = np.nan, np.inf
        windows[3], windows[4, 1], windows[5, 2] = 0, 4200.1, 4200 + 0.37 * np.arange(n_samples)
        expected[1:6] = np.nan
        np.testing.assert_array_equal(measure(windows), expected)

    def test_masked_samples_count_as_missing(self, measure, n_samples):
        windows = np.ma.array(eeg_like(2, 3, n_samples))
        windows[0, 1, 5] = np.ma.masked
        assert np.isnan(measure(windows)).tolist() == [True, False]


@pytest.mark.parametrize(
    ("function", "argument", "words"),
    [
        (lz_count, [0, 1, 2], "holds 2"),
        (lz_count, [0, 256], "holds 256"),
        (lz_count, [0, np.nan], "holds nan"),
        (lz_count, [[0, 1]], r"shape \(1, 2\)"),
        (lz76_count, "0101", "dtype <U4"),
        (lzc, np.ones(192), r"shape \(192,\)"),
        (lzc, np.ones((14, 3)), "4 samples"),
        (lzc, np.ones((0, 192)), "1 channel"),
        (lzc, [[1, 2, 3, 4], [1, 2]], "differ in length"),
        (lzc, np.broadcast_to(0.0, (2, 2**29)), "too many"),
        (lz76, np.ones((2, 8), complex), "complex"),
    ],
)
def test_bad_input_is_named(function, argument, words):
    with pytest.raises(InputError, match=words):
        function(argument)
