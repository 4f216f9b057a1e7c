import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neurochorus.drivers import SampleClock
from neurochorus.drivers.timing import tablet_trace
from neurochorus.dsp.errors import InputError
from support.timing import error_ms, plain_tablet_trace

EPOCH = 1.79e9
with_and_without_counter = pytest.mark.parametrize("modulus", [128, None])


def our_trace(seed):
    trace = tablet_trace(seed=seed)
    return trace.true_times, trace.stamps, trace.counter


def place(trace, modulus, stamps=None, counter=None, rate=128):
    stamps, counter = (
        trace.stamps if stamps is None else stamps,
        trace.counter if counter is None else counter,
    )
    return SampleClock(rate, modulus).place(stamps, counter if modulus else None)


def true_missing(trace):
    return np.diff(trace.index, prepend=trace.index[0] - 1) - 1


def quiet_trace(seed=0, **options):
    return tablet_trace(60, seed=seed, dropouts=0, **options)


@pytest.mark.parametrize("make_trace", [our_trace, plain_tablet_trace])
@pytest.mark.parametrize(("modulus", "median_ms", "worst_ms"), [(128, 1, 3), (None, 2, 15)])
@pytest.mark.slow
def test_tablet_trace_meets_its_targets(make_trace, modulus, median_ms, worst_ms):
    errors = []
    for seed in range(20):
        true_times, stamps, counter = make_trace(seed)
        times = SampleClock(128.0, modulus).update(stamps, counter if modulus else None)
        assert np.all(np.diff(times) > 0)
        errors.append(error_ms(times, true_times))
    assert np.median(errors) <= median_ms
    assert max(errors) <= worst_ms


def test_tablet_trace_is_as_hard_as_its_second_writing():
    ours, plain = ([make(seed) for seed in range(5)] for make in (our_trace, plain_tablet_trace))
    for share in (10, 50, 90, 98):
        delays = [np.percentile(np.concatenate([s - t for t, s, _ in each]), share) for each in (ours, plain)]
        assert delays[0] == pytest.approx(delays[1], rel=0.15)
    for true_times, stamps, _ in ours:
        gaps = np.flatnonzero(np.diff(true_times) > 0.01)
        assert 15 <= len(gaps) <= 20
        assert np.any(gaps % 4 != 3), "some gaps lie inside a chunk"
        assert np.any(np.diff(stamps) < 0)


@with_and_without_counter
@pytest.mark.parametrize(
    ("rate", "chunk", "drift_ppm"),
    [(125, 1, None), (128, 4, -9000), (128, 4, 7800), (256, 12, None), (500, 10, None), (2048, 32, None)],
)
def test_other_rates_chunks_and_crystals(modulus, rate, chunk, drift_ppm):
    trace = tablet_trace(120, rate, 1, chunk=chunk, drift_ppm=drift_ppm)
    clock = SampleClock(rate, modulus)
    assert error_ms(clock.update(trace.stamps + EPOCH, trace.counter) - EPOCH, trace.true_times) < 2
    assert clock.drift_ppm == pytest.approx(1e6 * (trace.true_rate / rate - 1), abs=50)
    assert 5 < clock.jitter_ms < 30


@pytest.mark.parametrize("chunk", [32, 128, 256])
def test_long_chunks(chunk):
    trace = tablet_trace(seed=2, chunk=chunk)
    placed = place(trace, 128)
    assert error_ms(placed.times, trace.true_times) < 4
    assert placed.missing.sum() == true_missing(trace).sum()


def test_long_chunks_without_a_counter_are_dropped_while_their_place_is_in_doubt():
    index = np.r_[0 : 60 * 128, 62 * 128 : 90 * 128]
    delays = np.random.default_rng(0).gamma(1.5, 0.006, len(index) // 256)
    times, missing = SampleClock(128).place(index / 128 + np.repeat(delays, 256))
    misplaced = (np.abs(times - index / 128) > 0.03) & (missing >= 0)
    assert misplaced.sum() < 0.2 * 128
    assert np.maximum(missing, 0).sum() - (missing < 0).sum() == pytest.approx(256, abs=3)


@with_and_without_counter
@pytest.mark.parametrize("size", [1, 7, 256])
def test_output_does_not_depend_on_chunks(modulus, size):
    trace = tablet_trace(60, seed=3, dropouts=8)
    stamps = trace.stamps.copy()
    stamps[[100, 2000]], stamps[4000:] = np.nan, stamps[4000:] + 100
    whole, clock = place(trace, modulus, stamps), SampleClock(128, modulus)
    parts = [
        clock.place(stamps[i : i + size], trace.counter[i : i + size]) for i in range(0, len(stamps), size)
    ]
    assert np.array_equal(np.concatenate([part.times for part in parts]), whole.times)
    assert np.array_equal(np.concatenate([part.missing for part in parts]), whole.missing)


@with_and_without_counter
@pytest.mark.parametrize("origin", [0.0, -50.0, EPOCH])
@pytest.mark.parametrize(("rate", "true_rate"), [(128, 128), (128, 127.1), (250, 250.02), (2048, 2048)])
def test_regular_stamps_pass_unchanged_with_exact_gaps(modulus, origin, rate, true_rate):
    steps = np.ones(4000, int)
    steps[[40, 300, 301, 1000, 2000, 3000]] += [1, 4, 127, 128, 300, 1280]
    index = np.cumsum(steps)
    stamps = origin + index / true_rate
    clock = SampleClock(rate, modulus)
    times, missing = clock.place(stamps, index % 128)
    assert np.abs(times - stamps).max() < 1e-6
    assert np.array_equal(missing, steps - 1)
    assert clock.uncertainty_ms < 0.001


@pytest.mark.parametrize("modulus", [128, 129, 256, 2**32])
def test_a_counter_gives_each_gap_at_once_also_beyond_its_cycle(modulus):
    trace = tablet_trace(seed=4, counter_modulus=modulus)
    assert true_missing(trace).max() > 256
    assert np.array_equal(place(trace, modulus).missing, true_missing(trace))


def test_a_gap_of_whole_cycles_is_found_from_the_stamps():
    trace = quiet_trace()
    kept = np.r_[0:4000, 4256 : len(trace.stamps)]
    times, missing = SampleClock(128, 128).place(trace.stamps[kept], trace.counter[kept])
    assert missing.sum() == 256
    assert np.abs(times - trace.true_times[kept])[4040:].max() < 0.003


@pytest.mark.parametrize("length", [1, 4, 12, 384])
def test_loss_without_a_counter_is_found_soon(length):
    trace = quiet_trace(stall_share=0)
    kept = np.r_[0:4000, 4000 + length : len(trace.stamps)]
    times, missing = SampleClock(128).place(trace.stamps[kept])
    found = 4000 + (256 if length == 1 else 40)
    assert missing[4000:found].sum() == missing.sum() == length
    assert np.abs(times - trace.true_times[kept])[found:].max() < 0.003


@with_and_without_counter
def test_stalls_are_not_loss(modulus):
    for seed in range(10):
        assert not place(tablet_trace(seed=seed, dropouts=0), modulus).missing.any()


@with_and_without_counter
@pytest.mark.parametrize("drain", [np.inf, 1.5])
@pytest.mark.parametrize("stall_s", [1.0, 2.5, 6.0])
def test_a_long_stall_and_its_burst_keep_their_true_times(modulus, stall_s, drain):
    trace = quiet_trace()
    late = np.where(trace.true_times >= 20, 20 + stall_s + (trace.arrivals - 20) / drain, 0)
    stamps = trace.stamps + np.maximum(late - trace.arrivals, 0)
    times, missing = place(trace, modulus, stamps)
    assert not missing.any()
    assert np.abs(times - trace.true_times)[640:].max() < 0.003


@with_and_without_counter
def test_a_backlog_at_the_start_leaves_no_trace(modulus):
    trace = quiet_trace()
    times, missing = place(trace, modulus, trace.stamps + np.maximum(2.2 - trace.arrivals, 0))
    assert not missing.any()
    assert np.abs(times - trace.true_times)[5 * 128 :].max() < 0.003


@pytest.mark.parametrize("fault", ["nan", "noise", "stuck", "restart", "fraction", "too large", "backwards"])
def test_a_broken_counter_falls_back_on_the_stamps(fault):
    trace = tablet_trace(200, seed=5)
    counter, n = trace.counter.copy(), len(trace.counter)
    counter[5000:] = {
        "nan": np.nan,
        "noise": np.random.default_rng(0).integers(128, size=n - 5000),
        "stuck": counter[4999],
        "restart": (counter[5000:] - counter[5000]) % 128,
        "fraction": np.random.default_rng(0).uniform(0, 128, n - 5000),
        "too large": 1e30,
        "backwards": 127 - counter[5000:],
    }[fault]
    times, missing = place(trace, 128, counter=counter)
    assert error_ms(times, trace.true_times) < 1
    assert missing.sum() == pytest.approx(true_missing(trace).sum(), abs=20)


@with_and_without_counter
@pytest.mark.parametrize("regular", [False, True])
@pytest.mark.parametrize("garbage", [np.nan, np.inf, -np.inf, 1e300, EPOCH, 0.0, 1100.0, 2000.0])
def test_a_garbage_stamp_costs_one_sample(modulus, regular, garbage):
    trace = quiet_trace(drift_ppm=0)
    stamps = 1000 + (trace.true_times if regular else trace.stamps)
    clean = place(trace, modulus, stamps)
    stamps[3001] = garbage
    times, missing = place(trace, modulus, stamps)
    assert np.abs(times - clean.times).max() < 2e-4
    assert missing[3001:3003].tolist() == [-1, 1]
    assert np.count_nonzero(missing) == 2


@with_and_without_counter
@pytest.mark.parametrize("shift", [-3.0, -0.5, -0.05, 0.5, 3.0])
@pytest.mark.parametrize("count", [1, 4])
def test_a_few_stray_stamps_move_nothing(modulus, shift, count):
    trace = quiet_trace()
    stamps = trace.stamps.copy()
    stamps[3000 : 3000 + count] += shift
    times, missing = place(trace, modulus, stamps)
    assert np.abs(times - trace.true_times)[640:].max() < 0.003
    assert not missing.any()


def test_a_sample_sent_twice_is_dropped():
    trace = quiet_trace()
    sent = np.r_[0:3001, 3000 : len(trace.stamps)]
    times, missing = SampleClock(128, 128).place(trace.stamps[sent], trace.counter[sent])
    assert np.flatnonzero(missing).tolist() == [3001]
    assert np.array_equal(times[missing == 0], place(trace, 128).times)


@with_and_without_counter
@pytest.mark.parametrize("kind", ["one stamp a chunk", "rounded", "both"])
def test_coarse_stamps(modulus, kind):
    trace = tablet_trace(200, 256, 6, chunk=12)
    stamps = {"one stamp a chunk": trace.arrivals, "rounded": trace.stamps.round(2)}.get(
        kind, trace.arrivals.round(2)
    )
    times, missing = place(trace, modulus, stamps, rate=256)
    assert error_ms(times, trace.true_times) < (5 if kind == "both" else 2)  # half the step of the stamps
    assert missing.sum() == pytest.approx(true_missing(trace).sum(), abs=10)


@with_and_without_counter
@pytest.mark.parametrize("jump", [0.4, 5.3, 60.0, 86400.0, EPOCH])
def test_a_jump_forward_is_followed(modulus, jump):
    trace = quiet_trace()
    shift = jump * (trace.index >= 3000)
    times, missing = place(trace, modulus, trace.stamps + shift)
    assert np.abs(times - trace.true_times - shift)[3000 + 256 :].max() < 0.009
    assert missing.sum() == pytest.approx(jump * 128, rel=1e-3, abs=2)


@with_and_without_counter
@pytest.mark.parametrize(("jump", "followed"), [(0.1, True), (3.0, True), (60.0, False), (EPOCH, False)])
def test_a_jump_back_never_turns_time_round(modulus, jump, followed):
    trace = quiet_trace()
    shift = jump * (trace.index >= 3000)
    times = place(trace, modulus, trace.stamps - shift).times
    assert np.all(np.diff(times) > 0)
    error = (times - trace.true_times + followed * shift)[3000 + 5 * 128 :]
    assert np.ptp(error) < 0.003
    assert np.abs(error).max() < 0.03


@with_and_without_counter
@pytest.mark.parametrize("kind", ["tablet", "long chunks", "rounded", "wandering"])
def test_uncertainty_covers_the_true_error(modulus, kind):
    covered, low = [], []
    for seed in range(5):
        trace = tablet_trace(120, seed=seed, chunk=32 if kind == "long chunks" else 4)
        wander = 0.05 * np.sin(trace.true_times / 5) * (kind == "wandering")
        stamps = trace.stamps.round(2) if kind == "rounded" else trace.stamps + wander
        clock = SampleClock(128, modulus)
        for i in range(0, len(stamps) - 64, 64):
            times, missing = clock.place(stamps[i : i + 64], trace.counter[i : i + 64])
            error = 1e3 * np.abs(times - (trace.true_times + wander)[i : i + 64])
            covered += (error <= clock.uncertainty_ms)[missing >= 0].tolist()
            low += [clock.uncertainty_ms < 8] * (i > 3 * 128)
    assert np.mean(covered) >= 0.95
    if kind == "tablet":
        assert np.mean(low) > 0.995


@pytest.mark.slow
def test_a_day_is_as_exact_as_the_first_hour():
    clock, rng, period = SampleClock(128, 128), np.random.default_rng(0), (1 + 7e-5) / 128
    for hour in range(24):
        index = np.arange(hour * 460800, (hour + 1) * 460800)
        true_times = EPOCH + index * period
        times, missing = clock.place(true_times + np.repeat(rng.gamma(1.5, 0.006, 115200), 4), index % 128)
        assert np.abs(times - true_times)[3840:].max() < 0.004
        assert not missing.any()


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.floats() | st.floats(-30, 30), st.floats() | st.integers(0, 128), st.integers(1, 300))
    ),
    st.sampled_from([None, 2, 128]),
    st.sampled_from([0.0, 1 / 128, -1 / 128, 0.02]),
)
def test_any_input_gives_finite_times_that_never_fall(runs, modulus, step):
    clock = SampleClock(128, modulus)
    times = [clock.update([0.0], [0])]
    for stamp, counter, n in runs:
        placed = clock.place(stamp + step * np.arange(n), counter + np.arange(n))
        assert placed.missing.min() >= -1
        assert 0 <= clock.uncertainty_ms < np.inf
        times.append(placed.times)
    times = np.concatenate(times)
    assert np.isfinite(times).all()
    assert np.all(np.diff(times) >= 0)


def test_array_likes_and_empty_chunks():
    clock = SampleClock(rate=128.0, counter_modulus=128)
    assert clock.update([], []).shape == (0,)
    assert clock.uncertainty_ms is None
    frozen = np.arange(4, 8) / 128
    frozen.flags.writeable = False
    chunks = [([0, 1 / 128], range(2)), (np.float32([2 / 128, 9, 3 / 128])[::2], (2, 3)), (frozen, None)]
    assert np.concatenate([clock.update(*chunk) for chunk in chunks]).tolist() == [k / 128 for k in range(8)]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: SampleClock(0), "rate is 0"),
        (lambda: SampleClock(np.nan), "rate is nan"),
        (lambda: SampleClock(128, 1), "counter_modulus is 1"),
        (lambda: SampleClock(128, 127.5), "counter_modulus is 127.5"),
        (lambda: SampleClock(128).update(np.zeros((2, 4))), r"shape \(2, 4\)"),
        (lambda: SampleClock(128).update(["soon"]), "must be numbers"),
        (lambda: SampleClock(128, 128).update([0, 1], [0]), "1 values for 2 stamps"),
        (lambda: tablet_trace(0), "must exceed 0"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
