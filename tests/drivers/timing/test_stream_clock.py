from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neurochorus.drivers.events import Chunk, ClockOffset, StreamInfo
from neurochorus.drivers.timing import StreamClock, tablet_trace
from support.timing import Link, passes

pytestmark = pytest.mark.slow

EPOCH = 1.79e9
LIMIT_MS = 8
REGULAR = np.arange(60 * 128) / 128


def make_clock(declared=128.0, rate=128.0, modulus=None, delay_s=0.0, epoch=None, **info):
    return StreamClock(StreamInfo("a", "a", declared, (), **info), rate, modulus, delay_s, epoch)


def send(link, true_times=REGULAR, stamps=None, pushes=None, chunk=4):
    """Events whose one channel holds each sample's true time."""
    stamps = true_times if stamps is None else stamps
    return link.events(stamps if pushes is None else pushes, stamps, chunk, true_times[None])


def run(events, clock=None, counter=False):
    """Drive a clock as the engine does. Returns one row of figures for each sample."""
    clock, queue, rows = clock or make_clock(), deque(), []
    for now, due in passes(events):
        for event in due:
            queue.append(event) if isinstance(event, Chunk) else clock.add_offset(event)
        while queue:
            chunk, newest = queue[0], (queue[-1].stamps[-1], queue[-1].arrival)
            count = np.rint(chunk.samples[0] * 128) % 128 if counter else None
            if (placed := clock.update(chunk.stamps, count, chunk.arrival, now, newest)) is None:
                break
            queue.popleft()
            report = clock.report(now)
            uncertainty = np.nan if report.uncertainty_ms is None else report.uncertainty_ms
            rows.append(np.broadcast_arrays(*placed, chunk.samples[0], chunk.arrival, now, uncertainty))
    assert not queue
    times, missing, true, arrival, released, uncertainty = np.concatenate(rows, axis=1)
    kept = missing >= 0
    assert np.all(np.diff(times) > 0)
    assert np.all((times < arrival + 1.3)[kept])
    assert (released - arrival).max() < 4.1
    error = np.where(kept, 1e3 * (times - true), 0)
    return SimpleNamespace(
        error=error,
        missing=missing,
        true=true,
        held=released - arrival,
        uncertainty=uncertainty,
        report=report,
    )


def test_a_clean_sender_is_placed_from_its_first_offset():
    out = run(send(Link(delay=5e-5)))
    assert out.held.max() < 0.7
    assert out.held[out.true > 1].max() < 0.051
    assert np.abs(out.error).max() < 0.1
    assert not out.missing.any()
    assert out.uncertainty.max() < 0.5
    assert (out.report.source, out.report.reason, out.report.loss) == ("lsl", None, 0)
    assert out.report.offset_s == pytest.approx(-5000, abs=1e-4)


def test_nothing_is_known_before_the_first_offset():
    clock = make_clock()
    assert clock.update(REGULAR[:4], None, 0.03, 0.5) is None
    assert clock.report(0.5).uncertainty_ms is None
    assert clock.update(np.empty(0), None, 0.5).times.shape == (0,)


@pytest.mark.parametrize("drift", [-1e-4, 0, 1e-4])
def test_noisy_offsets_are_smoothed_and_host_drift_is_followed(drift):
    events = send(Link(delay=0.006, drift=drift), np.arange(200 * 128) / 128, chunk=16)
    out = run(events)
    raw = [1e3 * (e.offset + 5000 + drift * e.arrival) for e in events if isinstance(e, ClockOffset)]
    assert np.sqrt(np.mean(out.error[out.true > 60] ** 2)) < 0.3 * np.std(raw)
    assert np.abs(np.diff(out.error)).max() < 0.05, "no steps"
    assert np.mean(np.abs(out.error) <= out.uncertainty) > 0.95
    assert out.uncertainty[out.true > 5].max() < LIMIT_MS


@pytest.mark.parametrize("counter", [True, False])
def test_the_tablet_trace_over_wifi_stays_within_the_limit(counter):
    trace = tablet_trace(120, seed=1, drift_ppm=20)
    events = send(Link(delay=0.003, drift=3e-5), trace.true_times, trace.stamps, trace.arrivals)
    out = run(events, make_clock(modulus=128), counter)
    assert out.uncertainty[out.true > 3].max() < LIMIT_MS
    assert np.mean(np.abs(out.error) <= out.uncertainty) > 0.95
    assert out.missing.sum() == pytest.approx(trace.index[-1] - trace.index[0] + 1 - len(trace.index), abs=2)


def test_slow_probes_on_a_busy_computer_do_not_count_against_a_good_one():
    events = send(Link(delay=5e-5))
    for i, event in enumerate(events):
        if isinstance(event, ClockOffset) and event.arrival > 1:
            events[i] = ClockOffset("a", event.offset + 0.012 * (-1) ** i, 0.03, event.arrival)
    out = run(events)
    assert np.all(np.abs(out.error) <= out.uncertainty)
    assert out.uncertainty.max() < 2


def test_a_link_that_is_always_slow_is_too_uncertain():
    out = run(send(Link(delay=0.2)))
    assert out.uncertainty.min() > LIMIT_MS
    assert "probes" in out.report.reason


def test_a_sender_on_this_computer_shares_its_clock_however_slow_the_probes():
    out = run(send(Link(offset=0, delay=0.02)), make_clock(local=True))
    assert np.abs(out.error).max() < 1e-6
    assert out.uncertainty.max() < 0.01


def test_one_wild_offset_moves_nothing():
    out = run([*send(Link()), ClockOffset("a", -4999.9, 0.0, 21.0), ClockOffset("a", np.nan, 0.0, 31.0)])
    assert np.abs(out.error).max() < 1
    assert not out.missing.any()


def test_a_fixed_delay_is_taken_off():
    assert run(send(Link()), make_clock(delay_s=0.04)).error == pytest.approx(-40, abs=1)


def test_exact_stamps_pass_unchanged_without_an_offset():
    clock = make_clock(exact=True)
    stamps = np.array([0, 1, 2, 7, 7, np.nan, 9, 3, 10]) / 128
    times, missing = clock.update(stamps, None, 1.0)
    assert missing.tolist() == [0, 0, 0, 4, -1, -1, 1, -1, 0]
    assert np.array_equal(times[missing >= 0], stamps[missing >= 0])
    report = clock.report(1.0)
    assert (report.source, report.uncertainty_ms) == ("exact", 0)
    assert report.loss == pytest.approx(5 / 11, rel=0.01)


@pytest.mark.parametrize("shift", [EPOCH, -5000.0, 3.0, -30.0, 3600.0])
def test_stamps_on_another_clock_are_anchored_on_arrival(shift):
    out = run(send(Link(stamp_shift=shift, delay=0.003, drift=5e-5)))
    assert out.held.max() < 0.7
    assert not out.missing.any()
    assert np.mean(np.abs(out.error) <= out.uncertainty) > 0.95
    assert out.uncertainty[out.true > 5].max() < LIMIT_MS
    assert out.report.source == "arrival"
    assert "--lsltime" in out.report.reason


def test_unix_stamps_from_this_computer_need_no_probe():
    link = Link(offset=0, stamp_shift=EPOCH, delay=0.02, probes=(0, 0))
    out = run(send(link), make_clock(local=True, epoch=EPOCH))
    assert out.held.max() < 0.051
    assert np.abs(out.error).max() < 0.001
    assert (out.report.source, out.report.reason) == ("wall", None)


def test_this_computers_wall_clock_is_followed_as_it_drifts():
    events = send(Link(offset=0, stamp_shift=EPOCH, drift=2e-4, probes=(0, 0)))
    events += [ClockOffset("a", 0.0, 0.0, t, EPOCH + 2e-4 * t) for t in range(1, 60, 2)]
    assert np.abs(run(events, make_clock(local=True, epoch=EPOCH)).error).max() < 0.5


def test_the_wall_clock_of_another_computer_is_not_trusted():
    out = run(send(Link(offset=0, stamp_shift=EPOCH + 0.4)), make_clock(epoch=EPOCH))
    assert np.abs(out.error).max() < 2


def test_a_sender_that_answers_no_probe_flows_but_is_uncertain_until_it_does():
    silent = run(send(Link(probes=(0, 0))))
    assert silent.held.max() < 2.1
    assert silent.uncertainty.min() > LIMIT_MS
    assert np.abs(silent.error).max() < 5
    assert "UDP" in silent.report.reason
    late = run(send(Link(probes=(20, np.inf))))
    assert late.uncertainty[late.true > 22].max() < 2
    assert not late.missing.any()
    assert (late.report.source, late.report.reason) == ("lsl", None)


def test_uncertainty_grows_once_probes_stop():
    out = run(send(Link(probes=(0, 5), drift=4e-5), np.arange(300 * 128) / 128, chunk=64))
    assert np.all(np.abs(out.error) <= out.uncertainty)
    assert out.uncertainty[-1] > LIMIT_MS


@pytest.mark.parametrize("phase", [0.05, 0.64, 1.9])
@pytest.mark.parametrize("slept", [0.7, 10.0, 500.0])
@pytest.mark.parametrize("reconnecting", [0.0, 3.0])
def test_a_tablet_that_slept_is_never_placed_in_the_past(phase, slept, reconnecting):
    true_times = np.arange(40 * 128) / 128
    true_times[20 * 128 :] += slept
    link = Link(jumps={20 + slept: slept}, cuts={20: 20 + slept + reconnecting}, probe_phase=phase)
    out = run(send(link, true_times))
    assert np.abs(out.error).max() < 2
    assert out.missing[out.missing != 0].tolist() == [pytest.approx(slept * 128, abs=1)]
    assert out.report.source == "lsl"


@pytest.mark.parametrize("probes", [(0, 0), (0, 20)])
def test_a_tablet_that_slept_and_answers_no_probe_is_anchored_again(probes):
    true_times = REGULAR + 30 * (REGULAR >= 20)
    out = run(send(Link(jumps={50: 30}, probes=probes), true_times))
    assert np.abs(out.error).max() < 5
    assert out.uncertainty[out.true > 50].min() > LIMIT_MS


@pytest.mark.parametrize("drain", [np.inf, 3.0])
@pytest.mark.parametrize("shift", [0.0, EPOCH])
@pytest.mark.parametrize("cut_s", [0.8, 15.0])
def test_a_backlog_keeps_its_true_old_times(drain, shift, cut_s):
    out = run(send(Link(cuts={20: 20 + cut_s}, drain=drain, stamp_shift=shift)))
    assert np.abs(out.error).max() < 2
    assert not out.missing.any()
    if drain == np.inf:
        assert out.held[out.true > 1].max() < 0.051


@pytest.mark.parametrize("by", [-3600.0, -2.0, -0.1, 0.1, 2.0, 3600.0])
def test_a_jump_of_the_senders_clock_is_undone(by):
    out = run(send(Link(jumps={21: by})))
    after = out.true > (21 if abs(by) > 1 else 26)
    assert np.abs(out.error[after]).max() < 2
    assert np.all(out.missing[after] == 0)


@pytest.mark.parametrize("by", [-100.0, 100.0])
def test_a_jump_of_a_wall_clock_is_undone(by):
    out = run(send(Link(stamp_shift=EPOCH), stamps=REGULAR + by * (REGULAR >= 20), pushes=REGULAR))
    assert np.abs(out.error).max() < 5
    assert not out.missing.any()


def test_stamps_that_ignore_a_jump_of_their_clock_are_timed_by_arrival():
    events = send(Link(probes=(0, 20))) + [ClockOffset("a", -4950.0, 0.001, t) for t in range(21, 60, 2)]
    out = run(events)
    assert np.abs(out.error).max() < 5
    assert out.uncertainty[out.true > 30].max() < LIMIT_MS
    assert out.report.source == "arrival"


def test_stamps_that_paused_are_brought_back_to_the_present():
    true_times = REGULAR + 10 * (REGULAR >= 20)
    out = run(send(Link(), true_times, stamps=REGULAR, pushes=true_times))
    assert np.abs(out.error[out.true > 38]).max() < 5


@pytest.mark.parametrize(("ahead", "chunk"), [(0.1, 4), (0.25, 32), (1.0, 128)])
def test_a_sender_that_pushes_each_chunk_before_its_time_keeps_its_stamps(ahead, chunk):
    out = run(send(Link(), REGULAR + 1, pushes=REGULAR + 1 - ahead, chunk=chunk))
    assert np.abs(out.error).max() < 1
    assert out.report.source == "lsl"


@pytest.mark.parametrize("delay", [1e-4, 0.004])
@pytest.mark.parametrize("drift", [-0.12, -0.024, -0.002, 0.001, 0.002, 0.024, 0.12])
def test_stamps_that_drift_from_their_clock_give_way_to_arrival(drift, delay):
    out = run(send(Link(delay=delay), stamps=REGULAR * (1 + drift), pushes=REGULAR))
    late = out.true > 40
    assert (out.report.source, "drift" in out.report.reason) == ("arrival", True)
    assert np.abs(out.error[late]).max() < 5
    assert np.median(out.uncertainty[late]) < LIMIT_MS
    assert not out.missing[late].any()
    assert out.report.drift_ppm == pytest.approx(0, abs=300)


@pytest.mark.parametrize("delay", [1e-4, 0.004])
@pytest.mark.parametrize("by", [-1.2, -0.4, -0.05, 0.03, 0.1, 0.4, 1.2])
@pytest.mark.parametrize("at", [20, 20.01], ids=["between chunks", "within one"])
def test_a_small_step_of_the_stamps_is_undone(by, delay, at):
    out = run(send(Link(delay=delay), stamps=REGULAR + by * (at <= REGULAR), pushes=REGULAR))
    assert by < 0.1 or not out.missing.any()
    assert np.abs(out.error[out.true > (20 if by >= 0.1 else 29)]).max() < 15
    assert np.abs(out.error[out.true > 35]).max() < 2
    assert out.uncertainty[out.true > 40].max() < LIMIT_MS


def test_stamps_that_were_always_off_are_mended_if_impossible_and_else_remarked():
    ahead, behind = (run(send(Link(stamp_shift=shift))) for shift in (0.8, -0.8))
    assert np.abs(ahead.error[ahead.true > 6]).max() < 2
    assert "0.8 s after their stamps" in behind.report.reason


@pytest.mark.parametrize(("delay", "chunk"), [(0.006, 4), (0.05, 4), (0.02, 32), (0.02, 256), (0.2, 128)])
def test_a_poor_link_never_puts_true_stamps_in_doubt(delay, chunk):
    link = Link(delay=delay, drift=5e-5, cuts={100: 103, 200: 200.4, 300: 320}, drain=1.5)
    assert run(send(link, np.arange(420 * 128) / 128, chunk=chunk)).report.source == "lsl"


@pytest.mark.parametrize("chunk", [1, 4])
@pytest.mark.parametrize("garbage", [np.nan, 1e300, 0.0, EPOCH, 5050.0])
@pytest.mark.parametrize("at", [0, 2003, -1])
def test_a_garbage_stamp_is_dropped(chunk, garbage, at):
    stamps = REGULAR[: 20 * 128].copy()
    stamps[at] = garbage - 5000
    out = run(send(Link(), REGULAR[: 20 * 128], stamps, REGULAR, chunk))
    assert np.flatnonzero(out.missing < 0).tolist() == [at % len(stamps)]
    assert np.abs(out.error).max() < 1
    assert out.report.source == "lsl"


@pytest.mark.parametrize("declared", [0.0, 64.0, 256.0])
def test_stamps_counted_back_at_a_false_rate_are_mended(declared):
    pushes = np.repeat(REGULAR[31::32], 32)
    stamps = pushes - np.tile(np.arange(31, -1, -1), len(REGULAR) // 32) * (1 / declared if declared else 0)
    out = run(send(Link(), stamps=stamps, pushes=pushes, chunk=32), make_clock(declared))
    assert np.abs(out.error).max() < 1
    assert not out.missing.any()


def test_stamps_that_stand_still_are_too_uncertain():
    out = run(send(Link(), stamps=np.minimum(REGULAR, 20), pushes=REGULAR))
    assert out.uncertainty[out.true > 22].min() > LIMIT_MS
    assert out.report.reason


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.floats() | st.floats(-9, 9), st.floats(0, 9), st.integers(0, 40)), max_size=30))
def test_any_events_give_rising_times_and_a_finite_report(steps):
    clock, now, last = make_clock(), 0.0, -np.inf
    for value, wait, n in steps:
        now += wait
        if n == 0:
            clock.add_offset(ClockOffset("a", value, 0.001, now))
            continue
        times, missing = clock.update(now + value + np.arange(n) / 128, None, now, now + 4.1)
        assert np.all(np.diff(times, prepend=last) > 0)
        assert np.all(times[missing >= 0] < now + 1.3)
        last, report = times[-1], clock.report(now)
        figures = (report.offset_s, report.drift_ppm, report.jitter_ms, report.loss, report.uncertainty_ms)
        assert all(figure is None or np.isfinite(figure) for figure in figures)
