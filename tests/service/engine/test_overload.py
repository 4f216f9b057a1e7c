from collections import Counter

import numpy as np
import pytest

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.engine import Engine
from support.engine import Output, drive


def test_one_pause_loses_nothing():
    engine, room = Engine(live=True), SimulatedRoom(2)
    output = drive(engine, room, 5, step=0.1)
    drive(engine, room, 15, start=5, step=10, output=output)
    drive(engine, room, 17, start=15, step=0.1, output=output)
    t, lzc = output.series("lzc", "sim-01")
    assert np.diff(t).max() < 0.11
    assert not np.isnan(lzc[t > 2]).any()
    assert not any(status["overloaded"] for status in output["status"])


@pytest.mark.slow
def test_an_engine_too_slow_for_its_room_says_so_stays_current_and_recovers():
    engine, room, output = Engine(live=True), SimulatedRoom(4), Output()
    now, passes = 0.0, []
    while now < 90:
        messages = engine.process(room.events(now), now)
        output.add(messages)
        # This computer needs 1.6 s for each second of the room, until the 60th second.
        windows = sum(len(message["devices"]) for message in messages if message["kind"] == "lzc")
        passes.append((now, 0.05 + (0.04 * windows if now < 60 else 0)))
        now += passes[-1][1]
    assert max(took for _, took in passes) < 4
    overloaded = [status["t"] for status in output["status"] if status["overloaded"]]
    assert min(overloaded) < 15 < 55 < max(overloaded) < 70
    t, lzc = output.series("lzc", "sim-01")
    assert np.diff(t[~np.isnan(lzc)]).max() < 3
    assert np.diff(t[t > 70]).max() < 0.11
    assert not np.isnan(output.isc()[1][20:]).any()


@pytest.mark.slow
def test_a_busy_computer_thins_the_slower_measures_first_spares_feedback_and_recovers():
    settings = {"feedback": [{"device": "sim-01", "measure": "alpha"}], "isc": {"enabled": False}}
    engine, room, output, now = Engine(settings, live=True), SimulatedRoom(20), Output(), 0.0
    while now < 39:
        output.add(messages := engine.process(room.events(now), now))
        windows = Counter(message["kind"] for message in messages for _ in message.get("devices", ()))
        # Bands alone are too much from the 4th second, and LZc alone from the 13th, until the 22nd.
        took = 0.006 * windows["bands"] * (4 < now < 13) + 0.005 * windows["lzc"] * (13 < now < 22)
        took = min(took, 0.4)
        engine.note_work(took)
        now += max(took, 0.05)

    def per_second(kind, device, first):
        return sum(first < t <= first + 2 for t in output.values(kind, device)) / 2

    kinds, times = ("lzc", "bands", "microstates"), (2, 11, 20, 36)
    assert [[per_second(kind, "sim-02", t) for kind in kinds] for t in times] == [
        [10, 10, 10],
        [10, 2, 2],
        [2, 1, 1],
        [10, 10, 10],
    ]
    assert {per_second(kind, "sim-01", t) for kind in (*kinds, "feedback") for t in times[1:]} == {10}
    overloaded = {round(status["t"]): status["overloaded"] for status in output["status"]}
    assert [overloaded[t] for t in times] == [False, True, True, False]
    letters = [
        len("".join(value["labels"] for t, value in output.values("microstates", id_).items() if t <= 38))
        for id_ in ("sim-01", "sim-02")
    ]
    assert abs(letters[0] - letters[1]) <= 1


@pytest.mark.parametrize("loops", [[], [{"device": "sim-01", "measure": "alpha"}]])
def test_a_computer_that_just_keeps_pace_gives_up_values_only_for_feedback(loops):
    engine = Engine({"feedback": loops, "isc": {"enabled": False}}, live=True)
    room, output = SimulatedRoom(20), Output()
    for now in np.arange(0, 9, 0.15).tolist():
        output.add(engine.process(room.events(now), now))
        engine.note_work(0.15)
    assert output["status"][-1]["overloaded"] == bool(loops)


@pytest.mark.slow
def test_when_thinning_is_not_enough_the_last_to_join_are_set_aside_until_there_is_time():
    settings = {"feedback": [{"device": "sim-30", "measure": "alpha"}]}
    engine, room, output = Engine(settings, live=True), SimulatedRoom(30), Output()
    for now in np.arange(0, 32, 0.25).tolist():
        output.add(engine.process(room.events(now), now))
        engine.note_work(0.25 if now < 9 else 0.15 if now < 18 else 0.01)
    engine.close()

    def not_streaming(t):
        devices = next(status for status in output["status"] if status["t"] > t)["devices"]
        return {id_: each["reason"] for id_, each in devices.items() if each["state"] != "streaming"}

    assert list(not_streaming(15)) == [f"sim-{number}" for number in range(22, 30)]
    assert "overloaded" in not_streaming(15)["sim-22"]
    assert not_streaming(30) == {}
    assert [message["n"] for message in output["isc"] if message["t"] in (17, 31)] == [22, 30]
    assert not [t for t in output.values("lzc", "sim-22") if 12 < t < 18]
    for device, longest_wait in (("sim-01", 0.5), ("sim-30", 0.1)):
        t, lzc = output.series("lzc", device)
        assert np.diff(t[(t > 3) & ~np.isnan(lzc)]).max() == pytest.approx(longest_wait)


def test_in_a_crowd_feedback_does_not_wait_for_the_others_windows():
    settings = {"feedback": [{"device": "sim-01", "measure": "alpha"}], "isc": {"enabled": False}}
    engine, room = Engine(settings, live=True), SimulatedRoom(20)
    drive(engine, room, 4, step=0.1)
    passes = {}
    for now in np.arange(4.005, 4.5, 0.005).tolist():
        for message in engine.process(room.events(now), now):
            for device in message.get("devices", ()):
                passes[message["kind"], device, message["t"]] = now
    for t in (4.2, 4.3, 4.4):
        assert passes["bands", "sim-01", t] == passes["lzc", "sim-01", t]
        assert passes["bands", "sim-02", t] > passes["lzc", "sim-02", t]


def test_when_passes_stay_long_old_samples_are_given_up():
    engine, room = Engine(live=True), SimulatedRoom(1)
    drive(engine, room, 5, step=0.1)
    output = drive(engine, room, 65, start=5, step=10)
    assert 2 * 128 < len(output.values("microstates", "sim-01")[64.9]["labels"]) < 3 * 128
    assert [t for t in output.values("lzc", "sim-01") if t > 55] == [64.9, 65.0]
