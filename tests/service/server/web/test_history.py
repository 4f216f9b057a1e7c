import json
import pickle

import numpy as np

from neurochorus.service.outputs.batch import encode
from neurochorus.service.server.web.history import SPAN_S, History

START = 1_700_000_000.137


def add(history, kind, t, **fields):
    message = {"kind": kind, "room": "a", "t": START + t, **fields}
    history.add(message, encode(message))


def past(history, kind):
    return [json.loads(item.payload) for item in history.since(None) if item.kind == kind]


def test_a_long_lesson_is_thinned_evenly_and_keeps_all_group_values_and_its_gaps():
    history = History(max_bytes=200_000)
    people = {f"person-{n}": {"isc": 0.1} for n in range(20)}
    for second in range(1500):
        add(history, "isc", second, isc=[0.2], channels=["Cz"], patterns=[[1.0]], devices=people)
        for t in (second, second + 0.5):
            add(history, "lzc", t, devices={id: {"lzc": 0.5} for id in people})
            if not 600 < t < 700:
                add(history, "lzc", t - 2, devices={"late": {"lzc": 0.5}})
    assert sum(len(item.payload) for item in history.since(None) if item.kind == "lzc") <= 200_000
    step = history.step_s["lzc"]
    assert step == 8
    times = {
        id: [m["t"] - START for m in past(history, "lzc") if id in m["devices"]]
        for id in ("person-7", "late")
    }
    assert times["person-7"][0] <= step and times["person-7"][-1] >= 1499 - step
    assert set(np.diff(times["person-7"]).round(3)) == {step}
    assert [gap >= 100 for gap in np.diff(times["late"]) if gap > 2 * step] == [True]
    isc = past(history, "isc")
    assert [round(m["t"] - START) for m in isc] == list(range(1500))
    assert [m["patterns"] for m in isc[-2:]] == [None, [[1.0]]]


def test_only_active_alerts_outlast_the_span():
    history = History()
    add(history, "marker", 0, label="yesterday")
    add(history, "lzc", 0, devices={"a": {"lzc": 0.5}})
    add(history, "isc", 0, isc=None, devices={})
    for t, device, active in ((1, "a", True), (2, "b", True), (3, "a", False)):
        add(history, "alert", t, alert="headset_lost", device=device, active=active)
    add(history, "status", SPAN_S + 10, devices={})
    assert [json.loads(item.payload).get("device") for item in history.since(None)] == ["b"]


def test_people_who_come_under_ever_new_names_do_not_pile_up():
    history, sizes = History(), []
    for hour in range(12):
        t, people = 3600 * hour, [f"{hour:02}-{n:03}" for n in range(300)]
        for later in (0, 0.1):
            add(history, "microstates", t + later, devices={id: {"labels": "AB"} for id in people})
        add(history, "status", t + 1, devices={id: {"handed_over": START + t} for id in people})
        sizes.append(len(pickle.dumps(history)))
    assert sizes[-1] < 1.01 * sizes[5]
