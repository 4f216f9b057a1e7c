import math
from itertools import pairwise

import pytest
from pydantic import ValidationError

from neurochorus.dsp.errors import InputError
from neurochorus.service.feedback.loops import FeedbackLoops
from neurochorus.service.feedback.settings import LoopSettings
from support.feedback import EPOCH, alpha_messages, between, play, share, wander


def one_loop(**settings):
    return FeedbackLoops([LoopSettings(device="a", **settings)])


def fixed_loop(**settings):
    return one_loop(**{"baseline_s": 0, "threshold": 20.0, **settings})


def switched(period, first, seed=0, gain=10.0):
    rest = wander(seed)
    return lambda t: rest(t) * (gain if t >= first and (t - first) // period % 2 == 0 else 1.0)


@pytest.mark.parametrize("period", [5, 10, 30])
@pytest.mark.parametrize("threshold", ["auto", "baseline"])
@pytest.mark.parametrize("mixed", [False, True])
def test_high_periods_are_rewarded_and_low_ones_are_not(period, threshold, mixed):
    baseline_s, first = (2 * period, period) if mixed else (15, 17)
    loops = one_loop(baseline_s=baseline_s, threshold=threshold)
    rows = play(loops, {"a": switched(period, first, seed=period)}, 180)["a"]
    assert share(rows, 0, baseline_s) == 0
    settled = [row for row in rows if row["t"] > baseline_s + 2 and (row["t"] - first) % period >= 2]
    assert share([row for row in settled if (row["t"] - first) // period % 2 == 0]) > 0.95
    assert share([row for row in settled if (row["t"] - first) // period % 2 == 1]) < 0.15


def test_down_mirrors_up():
    power = switched(10, 12)
    up = play(one_loop(baseline_s=10), {"a": power}, 60)["a"]
    down = play(one_loop(baseline_s=10, direction="down"), {"a": lambda t: 1 / power(t)}, 60)["a"]
    assert 0.3 < share(up) < 0.6
    assert [(row["reward"], row["level"]) for row in up] == [(row["reward"], row["level"]) for row in down]


def test_auto_finds_both_states_after_a_baseline_in_the_high_one():
    rows = play(one_loop(baseline_s=8), {"a": switched(10, 0)}, 60)["a"]
    assert share(rows, 22, 30) == share(rows, 42, 50) == 1
    assert share(rows, 32, 40) == 0


def test_auto_keeps_rewarding_a_gain_that_lasts():
    rest = wander(1)
    rows = play(one_loop(baseline_s=20), {"a": lambda t: rest(t) * (10 if t > 25 else 1)}, 590, chunk_s=1)[
        "a"
    ]
    assert share(rows, 27) > 0.97


@pytest.mark.parametrize("target", [0.3, 0.7])
def test_adaptive_threshold_reaches_its_target_through_a_drift(target):
    rest = wander(2)
    loops = one_loop(baseline_s=20, threshold="adaptive", target_rate=target)
    rows = play(loops, {"a": lambda t: rest(t) * (1.5 if t > 30 else 1)}, 590, chunk_s=1)["a"]
    assert share(rows, 200) == pytest.approx(target, abs=0.06)


def test_adaptive_threshold_does_not_chase_a_high_period():
    rows = play(one_loop(baseline_s=10, threshold="adaptive"), {"a": switched(60, 12)}, 72)["a"]
    assert share(rows, 14, 72) == 1


def test_smoothing_has_its_time_constant():
    rows = play(fixed_loop(smoothing_s=2), {"a": lambda t: 10.0 if t <= 5 else 100.0}, 8)["a"]
    assert between(rows, 7, 7.05)[0]["value"] == pytest.approx(10 ** (2 - math.exp(-1)), rel=1e-4)


def test_dwell_passes_over_a_short_burst_and_hysteresis_over_a_small_dip():
    script = {1: 30.0, 3: 30.0, 4: 30.0, 5: 19.0, 6: 12.0, 7: 19.0}  # by second
    loops = fixed_loop(smoothing_s=0, dwell_s=1.5, hysteresis=0.5)
    rows = play(loops, {"a": lambda t: script.get(int(t), 10.0)}, 9)["a"]
    assert [row["t"] for row in rows if row["reward"]] == [tick / 10 for tick in range(45, 60)]
    assert all((row["level"] > 0.5) == (row["value"] > 20) for row in rows)


def test_blocks_rests_and_the_end():
    loops = fixed_loop(baseline_s=2, block_s=4, rest_s=3, blocks=2)
    rows = play(loops, {"a": lambda t: 50.0}, 20)["a"]
    starts = [(b["phase"], b["t"]) for a, b in pairwise(rows) if a["phase"] != b["phase"]]
    assert starts == [("training", 2.2), ("rest", 6.2), ("training", 9.2), ("finished", 13.2)]
    assert {row["phase"] for row in rows if row["reward"]} == {"training"}
    assert between(rows, 7.2, 7.25)[0]["remaining_s"] == 2.0
    assert loops.describe()[0]["training_s"] == pytest.approx(8.0)


def test_the_baseline_counts_good_data_only():
    rows = play(
        one_loop(baseline_s=5), {"a": lambda t: None if 2 < t <= 6 else ... if 7 < t <= 12 else 9.0}, 20
    )
    assert next(row["t"] for row in rows["a"] if row["phase"] == "training") == pytest.approx(14.1, abs=0.15)


@pytest.mark.parametrize("bad", [None, 0.0, math.nan, math.inf])
def test_bad_signal_ends_a_reward_at_once(bad):
    rows = play(fixed_loop(), {"a": lambda t: bad if 3 <= t < 5 else 50.0}, 8)["a"]
    assert all(row["value"] is None and row["reason"] and not row["reward"] for row in between(rows, 3, 5))
    assert share(rows, 5, 5.2) == 0  # the dwell time starts again
    assert share(rows, 1, 3) == share(rows, 5.2) == 1


def test_silence_is_announced_within_a_second_and_repeated():
    rows = play(fixed_loop(), {"a": lambda t: ... if 10 < t <= 15 else 50.0}, 18)["a"]
    silent = between(rows, 10.05, 15.05)
    assert silent[0]["now"] < 11
    assert len(silent) >= 7
    assert all(row["value"] is None and "No signal" in row["reason"] and not row["reward"] for row in silent)
    assert share(rows, 15.5) == 1


@pytest.mark.parametrize("chunk_s", [0.3, 2.0])
def test_chunks_change_no_decision_even_with_idle_passes_between(chunk_s):
    people = {"a": switched(5, 8)}
    expected = play(one_loop(baseline_s=6), people, 30)["a"]
    loops, every, found = one_loop(baseline_s=6), round(chunk_s * 10), []
    for tick in range(1, 301):
        chunk = [] if tick % every else alpha_messages(people, (tick - every) / 10, tick / 10)
        found += [message["devices"]["a"] for message in loops.step(chunk, EPOCH + tick / 10 + 0.3)]
    assert found == [{key: row[key] for key in row.keys() - {"t", "now"}} for row in expected]


def test_a_backlog_is_never_rewarded_and_time_never_runs_backwards():
    loops = fixed_loop()
    rows = play(loops, {"a": lambda t: 50.0 if t <= 10 else ...}, 16)["a"]
    burst = loops.step(alpha_messages({"a": lambda t: 50.0}, 10, 16), EPOCH + 16.1)
    assert all(message["t"] - EPOCH > rows[-1]["t"] for message in burst)
    assert rows[-1]["t"] > 15.4


def test_windows_that_are_always_late_give_no_reward():
    loops, out = fixed_loop(), []
    for message in alpha_messages({"a": lambda t: 50.0}, 0, 10):
        out += loops.step([message], message["t"] + 3.0)
    assert len(out) > 10
    assert not any(message["devices"]["a"]["reward"] for message in out)


def test_isc_may_wait_for_its_deadline_without_being_taken_for_silence():
    loops, out = fixed_loop(measure="isc", threshold=0.1), []
    arrivals = {10 * t + (1 if t < 10 else 31): t for t in range(1, 20)}
    for tick in range(1, 225):
        entries = {"a": {"isc": 0.2, "window": 0.3}}
        messages = (
            [{"kind": "isc", "t": float(arrivals[tick]), "devices": entries}] if tick in arrivals else []
        )
        out += loops.step(messages, tick / 10)
    assert [message["t"] for message in out] == list(range(1, 20))
    assert all(message["devices"]["a"]["reward"] for message in out[3:])


STATISTICS = {"duration_ms": {"A": 80.0, "B": None}}
MICROSTATES = {"labels": "AAB", "coverage": {"A": 0.4, "B": 0.0}, "statistics": STATISTICS}


@pytest.mark.parametrize(
    ("measure", "kind", "entry", "value"),
    [
        ("isc", "isc", {"isc": -0.1, "window": 0.3}, -0.1),
        ("isc", "isc", {"isc": 0.1, "window": None}, None),
        ("LZc", "lzc", {"lzc": 0.8}, 0.8),
        ("gamma", "bands", {"gamma": 2.0}, 2.0),
        ("workload", "bands", {"workload": None, "alpha": 3.0}, None),
        ("drowsiness", "bands", {"drowsiness": 1.5}, 1.5),
        ("Theta / Beta", "bands", {"theta": 6.0, "beta": 4.0}, 1.5),
        ("coverage:a", "microstates", MICROSTATES, 0.4),
        ("coverage:B", "microstates", MICROSTATES, 0.0),
        ("coverage:G", "microstates", MICROSTATES, None),
        ("coverage:A", "microstates", {**MICROSTATES, "labels": "A--"}, None),
        ("duration:A", "microstates", MICROSTATES, 80.0),
        ("duration:B", "microstates", MICROSTATES, None),
    ],
)
def test_each_measure_is_read_from_its_field(measure, kind, entry, value):
    (message,) = one_loop(measure=measure).step([{"kind": kind, "t": 1.0, "devices": {"a": entry}}], 1.0)
    assert message["devices"]["a"]["value"] == value
    assert ("reason" in message["devices"]["a"]) == (value is None)


def test_a_duration_is_decided_once_a_second_with_no_gaps_between():
    loops, out = fixed_loop(measure="duration:A", threshold=50.0), []
    for tick in range(10, 200):
        entry = MICROSTATES if tick % 10 == 0 else {**MICROSTATES, "statistics": None}
        out += loops.step([{"kind": "microstates", "t": tick / 10, "devices": {"a": entry}}], tick / 10)
    assert [message["t"] for message in out] == list(range(1, 20))
    assert out[-1]["devices"]["a"]["reward"]


def test_a_configured_loop_waits_for_its_device():
    loops = one_loop(baseline_s=3)
    play(loops, {"other": lambda t: 9.0}, 10)
    assert loops.describe()[0]["phase"] == "waiting"
    rows = play(loops, {"a": lambda t: 9.0}, 15, start=10)["a"]
    assert (between(rows, 12, 13)[0]["phase"], rows[-1]["phase"]) == ("baseline", "training")


@pytest.mark.parametrize("replace", [False, True])
def test_ending_a_loop_turns_its_reward_off(replace):
    loops = fixed_loop()
    assert play(loops, {"a": lambda t: 50.0}, 2)["a"][-1]["reward"]
    assert loops.start(LoopSettings(device="a", measure="lzc")) if replace else loops.stop("a")
    (row,) = play(loops, {"a": lambda t: 50.0}, 2.3, start=2)["a"]
    assert (row["reward"], row["phase"]) == (False, "baseline" if replace else "finished")
    assert [loop["measure"] for loop in loops.describe()] == ["lzc"] * replace
    assert loops.stop("a") == replace


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"measure": "mu"}, "measure"),
        ({"measure": "alpha/alpha"}, "measure"),
        ({"direction": "left"}, "direction"),
        ({"baseline_s": 0}, "baseline_s"),
        ({"threshold": -1}, "threshold"),
        ({"threshold": True}, "threshold"),
        ({"threshold": "high"}, "'high' is not auto"),
        ({"threshold": math.nan}, "threshold"),
        ({"measure": "coverage:A", "threshold": 30}, "threshold"),
        ({"blocks": 3}, "block_s"),
        ({"sham_of": "a"}, "sham_of"),
        ({"sham_log": "../other.csv"}, "sham_log"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, named):
    with pytest.raises(ValidationError) as caught:
        LoopSettings(device="a", **settings)
    assert any(named in error["loc"] or named in error["msg"] for error in caught.value.errors())


def test_one_device_cannot_be_configured_twice():
    with pytest.raises(InputError, match="'a'"):
        FeedbackLoops([LoopSettings(device="a"), LoopSettings(device="a", measure="lzc")])
