import json

import numpy as np
import pytest
from scipy import stats

from neurochorus.dsp.errors import InputError
from neurochorus.service.core import hed
from neurochorus.service.feedback.averages import EventAverages, EventSettings

STIMULUS = (
    "Event/Category/Stimulus, (Item/Shape/Circle, Attribute/Color/Red), (Item/Shape/Cross, (Sound/Tone))"
)


@pytest.mark.parametrize(
    ("pattern", "selected"),
    [
        ("Event", True),
        (" /event / CATEGORY/ ", True),
        ("Color/Red", True),
        ("Event/Cat", False),
        ("Event/Stimulus", False),
        ("Event/Category/Stimulus/Target", False),
        ("Item/Shape/Cross, Attribute/Color", True),
        ("Item/Shape/Cross, Attribute/Size", False),
        ("(Attribute/Color/Red, Item/Shape)", True),
        ("(Attribute/Color/Red, Item/Shape/Cross)", False),
        ("(Cross, Sound)", True),
        ("(Circle, (Sound))", False),
        ("(Event)", False),
    ],
)
def test_hed_patterns(pattern, selected):
    assert hed.matches(pattern, STIMULUS) == selected


@pytest.mark.parametrize(
    "label", ["17", "Engine fire", "oops :)", "(a, b", "(" * 400 + "a" + ")" * 400, "<img src=x>"]
)
def test_any_text_is_a_marker_that_selects_itself(label):
    assert hed.matches(label, label.upper())
    assert not hed.matches("1", label)


@pytest.mark.parametrize("pattern", [" , ", "()", "/", "a" * 2000])
def test_a_pattern_that_cannot_serve_is_refused(pattern):
    with pytest.raises(InputError, match="pattern"):
        hed.parse_pattern(pattern)


def run(markers, workload, stop, delay_s=0.0, data_delay_s=0.0, **settings):
    """`markers` is {time: label}; `workload` is {device: function of time -> dB}."""
    averages = EventAverages(EventSettings(before_s=2, after_s=4, **settings))
    for tick in range(round(stop * 10)):
        now, t = tick / 10, round(tick / 10 - data_delay_s, 1)
        messages = [
            {"kind": "marker", "t": at, "label": label}
            for at, label in markers.items()
            if round((at + delay_s) * 10) == tick
        ]
        for device, change in workload.items():  # one message each, as when headsets are out of step
            db = change(t)
            entry = {"workload": None if db is None else 3 * 10 ** (db / 10), "change": {"workload": db}}
            messages.append({"kind": "bands", "t": t, "devices": {device: entry}})
        assert averages.step(messages, now) == []
    return averages


@pytest.mark.parametrize(("delay_s", "data_delay_s"), [(0, 0), (50, 0), (-8, 0), (0, 2.5)])
def test_averages_and_intervals_equal_scipys_whenever_markers_and_data_arrive(delay_s, data_delay_s):
    noise = np.random.default_rng(0).normal(size=(2, 3000))
    times = np.arange(10.0, 200.0, 10.0)
    people = {
        "a": lambda t: noise[0, round(t * 10)],
        "b": lambda t: noise[1, round(t * 10)] if t > 95 else None,
    }
    found = run(dict.fromkeys(times, "Alarm"), people, 250, delay_s, data_delay_s).describe()
    json.dumps(found, allow_nan=False)
    assert found["kinds"] == [{"label": "Alarm", "count": 19}]
    for row, (device, used) in enumerate({"a": times, "b": times[times > 95]}.items()):
        epochs = noise[row, np.round(10 * np.add.outer(used, found["lags"])).astype(int)]
        low, high = stats.ttest_1samp(epochs, 0.0).confidence_interval()
        ((measure, curve),) = found["averages"][0]["devices"][device].items()
        assert (measure, curve["n"]) == ("workload", [len(used)] * 13)
        np.testing.assert_allclose(
            [curve["mean"], curve["low"], curve["high"]], [epochs.mean(0), low, high], atol=1e-3
        )


def test_a_gap_stays_a_gap_and_one_event_has_no_interval():
    found = run({10.0: "Alarm"}, {"a": lambda t: None if 11 <= t < 12 else 2.0}, 20).describe()
    curve = found["averages"][0]["devices"]["a"]["workload"]
    assert curve["mean"] == [2.0] * 6 + [None] * 2 + [2.0] * 5
    assert curve["low"] == curve["high"] == [None] * 13


def test_a_parent_path_pools_its_descendants():
    markers = {10.0: "Alarm/Fire", 20.0: "alarm / fire", 30.0: "Alarm/Stall, Loud", 40.0: "Radio"}
    averages = run(markers, {"a": lambda t: (t + 5) // 10, "b": lambda t: 0.0}, 50)
    assert [(kind["label"], kind["count"]) for kind in averages.describe()["averages"]] == [
        ("Alarm/Fire", 2),
        ("Alarm/Stall, Loud", 1),
        ("Radio", 1),
    ]
    (pooled,) = averages.describe("Alarm", devices=["a"])["averages"]
    assert (pooled["count"], list(pooled["devices"])) == (3, ["a"])
    assert pooled["devices"]["a"]["workload"]["mean"] == [2.0] * 13
    assert averages.describe("Weather")["averages"] == []


def test_change_can_be_taken_against_the_time_before_each_event():
    people = {"a": lambda t: (t + 5) // 10 + (3.0 if 1 <= t % 10 < 5 else 0.0)}
    found = run({10.0: "Alarm", 20.0: "Alarm"}, people, 30, reference="before").describe()
    assert found["averages"][0]["devices"]["a"]["workload"]["mean"] == [0.0] * 6 + [3.0] * 7


def test_labels_that_never_repeat_neither_grow_nor_keep_out_a_kind_that_does():
    markers = {float(t): f"trial {t}" for t in range(5, 100, 5)} | {101.0: "Alarm", 111.0: "Alarm"}
    found = run(markers, {"a": lambda t: 1.0}, 120, max_kinds=4).describe()
    assert len(found["kinds"]) == 4
    assert found["kinds"][0] == {"label": "Alarm", "count": 2}
    assert found["left_out"] + sum(kind["count"] for kind in found["kinds"]) == len(markers)


def test_a_marker_from_long_ago_is_counted_as_left_out():
    found = run({10.0: "Alarm"}, {"a": lambda t: 1.0}, 100, delay_s=80).describe()
    assert (found["left_out"], found["kinds"]) == (1, [])
