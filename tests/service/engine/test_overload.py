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


def test_when_passes_stay_long_old_samples_are_given_up():
    engine, room = Engine(live=True), SimulatedRoom(1)
    drive(engine, room, 5, step=0.1)
    output = drive(engine, room, 65, start=5, step=10)
    assert 2 * 128 < len(output.values("microstates", "sim-01")[64.9]["labels"]) < 3 * 128
    assert [t for t in output.values("lzc", "sim-01") if t > 55] == [64.9, 65.0]
