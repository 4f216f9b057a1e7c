import numpy as np
import pytest

from neurochorus.drivers.simulator import Fault, Seat, SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service.measures.calibration import BASELINE_S, BLOCK_S, N_BLOCKS
from neurochorus.service.measures.schema import any_message
from support.engine import drive, make_engine
from support.workload import QUIET

START = 4
END = START + BASELINE_S + N_BLOCKS * BLOCK_S


def follow_the_task(person):
    for block in range(N_BLOCKS + 1):
        person.set(workload=0.7 * (block % 2 and block < N_BLOCKS), at=START + BASELINE_S + block * BLOCK_S)
    person.set(workload=0.7, at=END + 15)


@pytest.fixture(scope="module")
def calibrated():
    """A Muse whose wearer works at the hard blocks, a person who does not, and one whose signal fails."""
    seats = [Seat(sender="muselsl"), Seat(), Seat(faults=[Fault("zeros", 60, 400)])]
    room, engine = SimulatedRoom(seats, strength=0), make_engine(**QUIET)
    follow_the_task(room.people[0])
    drive(engine, room, START)
    for device in engine.device_ids:
        engine.calibrate(device)
    return engine, drive(engine, room, END + 36, START, 1.0)


def results(output):
    return sorted(output.status.items(), key=lambda item: (len(item[1]["channels"]), item[0]))


def test_the_blocks_alternate_for_about_five_minutes(calibrated):
    (device, _), *_ = results(calibrated[1])
    statuses = [
        any_message().validate_python(each).devices[device].calibration for each in calibrated[1]["status"]
    ]
    phases = list(dict.fromkeys((each.phase, each.until) for each in statuses))
    assert [phase for phase, _ in phases] == ["baseline", *["easy", "hard"] * 5, "easy", "fitting", "done"]


def test_only_a_model_that_beats_chance_is_used(calibrated):
    (muse, working), (_, idle), (_, failing) = results(output := calibrated[1])
    assert "at the back of the head" in working["workload_reason"]
    assert working["calibration"]["auc"] > 0.85 and working["calibration"]["checked"]
    assert not idle["calibration"]["usable"] and "no better than chance" in idle["calibration"]["text"]
    assert failing["calibration"]["phase"] == "failed" and "Too little" in failing["calibration"]["text"]
    assert {device for message in output["state"] for device in message["devices"]} == {muse}
    t, probability = output.series("state", muse, "probability")
    assert np.nanmean(probability[t < END + 15]) < 0.4 and np.nanmean(probability[t > END + 21]) > 0.6


def test_on_another_day_it_takes_a_new_baseline_and_is_marked_as_not_checked(calibrated):
    (muse, _), (idle, _), _ = results(calibrated[1])
    with pytest.raises(InputError, match="no model that beats chance"):
        calibrated[0].state.export(idle)
    model = calibrated[0].state.export(muse)
    room, engine = SimulatedRoom([Seat(sender="muselsl"), Seat()], strength=0), make_engine(**QUIET)
    room.people[0].brain.size *= 1.8  # the headset sits differently
    room.people[0].set(workload=0.7, at=50)
    drive(engine, room, START)
    with pytest.raises(InputError, match="does not suit"):
        engine.state.load(idle, model)
    engine.state.load(muse, model)
    output = drive(engine, room, 70, START)
    status = output.status[muse]["calibration"]
    assert status["usable"] and not status["checked"] and "not been checked today" in status["text"]
    t, probability = output.series("state", muse, "probability")
    assert np.isnan(probability[t < 28]).all()
    assert np.nanmean(probability[t < 50]) < 0.4 and np.nanmean(probability[t > 56]) > 0.6
