import numpy as np
import pytest

from neurochorus.drivers.timing import RateMeter, Restamper, tablet_trace

pytestmark = pytest.mark.slow


def watch(declared, stamps, chunk, counter=None, arrivals=None):
    """The meter, and the times at which it held the rate to be wrong."""
    meter, wrong = RateMeter(declared), []
    arrivals = stamps if arrivals is None else arrivals
    for start in range(0, len(stamps) - chunk + 1, chunk):
        part = slice(start, start + chunk)
        meter.update(stamps[part], None if counter is None else counter[part], arrivals[part][-1])
        wrong += [arrivals[part][-1]] * meter.wrong
    return meter, wrong


def liar(declared, true_rate, chunk, seed, duration_s=8):
    """Chunks stamped on arrival and counted back at the declared rate, as liblsl does."""
    trace = tablet_trace(duration_s, true_rate, seed, chunk=chunk, dropouts=0, stall_share=0)
    back = np.tile(np.arange(chunk - 1, -1, -1), len(trace.index) // chunk)
    return trace.arrivals - back * (1 / declared if declared else 0), trace


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("chunk", [1, 8, 32])
@pytest.mark.parametrize(
    ("declared", "true_rate"), [(128, 256), (256, 128), (128, 250), (250, 128), (0, 256)]
)
def test_a_false_rate_is_found_within_2_5_s_and_then_replaced(declared, true_rate, chunk, counted):
    for seed in range(5):
        stamps, trace = liar(declared, true_rate, chunk, seed)
        meter, wrong = watch(declared, stamps, chunk, trace.counter if counted else None)
        assert wrong[0] < 2.5
        assert len(wrong) == np.count_nonzero(stamps[chunk - 1 :: chunk] >= wrong[0])
        assert meter.measured == pytest.approx(true_rate, rel=0.01)
        assert meter.steady_rate == true_rate


@pytest.mark.parametrize(("declared", "true_rate"), [(128, 256), (256, 128), (250, 200)])
def test_a_false_rate_is_replaced_also_on_a_link_that_stalls(declared, true_rate):
    for seed in range(10):
        trace = tablet_trace(40, true_rate, seed, dropouts=0)
        meter, _ = watch(declared, trace.arrivals, 4)
        assert (meter.wrong, meter.steady_rate) == (True, true_rate)


def test_a_rate_is_not_steady_before_five_seconds():
    meter, _ = watch(128, liar(128, 256, 8, 0, duration_s=4.9)[0], 8)
    assert meter.wrong
    assert meter.steady_rate is None


def test_an_unusual_rate_is_not_snapped():
    assert watch(0, np.arange(3000) / 333, 10)[0].steady_rate == 333


def test_a_sender_that_changes_its_rate_and_back():
    stamps = np.r_[np.arange(1280) / 128, 10 + np.arange(2560) / 256, 20 + np.arange(1280) / 128]
    meter, wrong = watch(128, stamps, 8)
    assert 10 < wrong[0] < 12.5
    assert 20 < wrong[-1] < 22.5
    assert meter.steady_rate == 128


def test_stamps_made_up_from_a_false_rate_are_exposed_by_their_arrival():
    index = np.arange(10 * 256)
    meter, wrong = watch(128, index / 128, 8, arrivals=index / 256)
    assert wrong[0] < 2.5
    assert (meter.wrong, meter.steady_rate) == (True, None)
    assert meter.measured == pytest.approx(256)


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"chunk": 32},
        {"chunk": 256},
        {"chunk": 256, "dropouts": 40},
        {"stall_share": 0.2},
        {"drift_ppm": -9000},
        {"dropouts": 60},
        {"dropouts": 600, "longest_dropout_s": 0.15},
    ],
    ids=str,
)
def test_an_honest_sender_on_a_bad_link_is_never_wrong(options, counted):
    for seed in range(5):
        trace = tablet_trace(200, seed=seed, **options)
        assert not watch(128, trace.stamps, trace.chunk, trace.counter if counted else None)[1]


@pytest.mark.parametrize("share", [0.1, 0.2, 0.5])
@pytest.mark.parametrize("counted", [False, True])
def test_steady_loss_of_packets_is_not_a_false_rate(share, counted):
    for seed in range(3):
        index = np.flatnonzero(np.repeat(np.random.default_rng(seed).random(4000) > share, 12))
        assert not watch(256, index / 256, 12, index % 256 if counted else None)[1]


@pytest.mark.parametrize("drain", [1.3, 2.0, 50.0])
@pytest.mark.parametrize("stamped_late", [False, True])
def test_a_backlog_is_not_a_false_rate(drain, stamped_late):
    times = np.arange(120 * 128) / 128
    arrivals = np.where(times < 10, times, np.maximum(times, 25 + (times - 10) / drain))
    assert not watch(128, arrivals if stamped_late else times, 4, arrivals=arrivals)[1]


def test_garbage_stamps_and_jumps_are_ignored():
    stamps = np.arange(60 * 128) / 128
    stamps[[403, 803, 1203, 1603]] = np.nan, np.inf, 1e300, -1e9
    stamps[4000:] -= 1000
    meter, wrong = watch(128, stamps, 4, np.full(len(stamps), np.nan))
    meter.update(np.empty(0))
    assert not wrong
    assert meter.measured == pytest.approx(128)


def test_a_stall_before_a_dropout_does_not_condemn_the_stamps():
    restamper = Restamper(128)
    for t in (1.0, 1.2, 1.2, 1.2, 4.0):
        restamper.mend(t - np.arange(4)[::-1] / 128, t)
    assert not restamper.active
