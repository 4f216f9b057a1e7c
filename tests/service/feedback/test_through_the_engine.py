import numpy as np
import pytest

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.measures.schema import any_message
from support.data import recording
from support.engine import drive, make_engine
from support.switched_alpha import Eeg, Switching, background, feed_back

pytestmark = pytest.mark.slow

SCHEDULES = [(Switching(14, 10), 10), (Switching(5, 5), 20), (Switching(25, 30), 20), (Switching(15, 15), 30)]


@pytest.mark.parametrize(
    ("name", "start_s"),
    [
        ("emotiv/person-1.edf", 0),
        ("emotiv/person-2.edf", 0),
        ("emotiv/person-3.edf", 0),
        ("emotiv/person-4.edf", 27),  # this person's own alpha rises by 11 dB at 26 s
        ("arithmetic/person-0-rest.edf", 0),
        ("rest/eyes-closed.edf", 0),
    ],
)
def test_an_alpha_loop_follows_switched_alpha_in_real_eeg(name, start_s):
    eeg = background(recording(name))
    eeg.samples = eeg.samples[:, round(start_s * eeg.rate) :]
    for switching, baseline_s in SCHEDULES:
        for switched in (switching.amplify(eeg, 4), switching.add_tone(eeg, 30)):
            rows = feed_back(switched, chunk_s=2.0, baseline_s=baseline_s)
            assert not rows.reward[rows.t < baseline_s].any()
            high, low = switching.shares(rows, rows.t[rows.training][0])
            assert high >= 0.8 and low <= 0.2, (switching, high, low)


@pytest.fixture(scope="module")
def rewarding():
    return Switching(14, 100).add_tone(background(recording("emotiv/person-1.edf"), 45), 30)


@pytest.mark.parametrize("fault", ["zeros", "stuck", "nan", "absent"])
def test_no_reward_while_the_signal_is_flat_or_absent(rewarding, fault):
    samples = rewarding.samples.copy()
    during = (rewarding.times >= 25) & (rewarding.times < 33)
    if fault != "absent":
        samples[:, during] = {"zeros": 0.0, "stuck": samples[:, during][:, :1], "nan": np.nan}[fault]
    eeg = Eeg(rewarding.labels, rewarding.rate, samples)
    rows = feed_back(eeg, chunk_s=1 / 16, absent=(25, 33) if fault == "absent" else (0, 0), baseline_s=10)
    assert rows.reward[(rows.t > 16) & (rows.t < 25)].all()
    spoilt = rows[(rows.now > 25.5) & (rows.now < 34)]
    assert spoilt.now[0] < 26
    assert not spoilt.reward.any() and not spoilt.has_value.any()
    assert rows.reward[rows.t > 39].all()


def test_decisions_do_not_depend_on_the_size_of_chunks(rewarding):
    fine, coarse = (feed_back(rewarding, chunk_s=size, baseline_s=10) for size in (1 / 16, 2.0))
    assert fine.reward.any()
    for column in ("t", "reward", "training"):
        np.testing.assert_array_equal(fine[column], coarse[column])


class Without:
    """A room in which one person's chunks stop arriving."""

    def __init__(self, room, person, start):
        self._room, self._uid, self._start = room, room.people[person].info.uid, start

    def events(self, until):
        return [event for event in self._room.events(until) if until < self._start or event.uid != self._uid]


def test_every_kind_of_measure_drives_a_loop_and_a_lost_headset_stops_its_own():
    measures = ["isc", "isc", "lzc", "theta/beta", "coverage:A", "duration:B"]
    loops = [{"device": f"sim-0{i}", "measure": name, "baseline_s": 5} for i, name in enumerate(measures, 1)]
    loops[0] |= {"threshold": 0.02}
    room = Without(SimulatedRoom(len(loops), strength=1.0), 0, start=45)
    output = drive(make_engine(feedback=loops), room, 60, step=0.25)
    for message in output["feedback"] + output["alert"]:
        any_message().validate_python(message)
    for loop in loops[1:]:
        late = [entry for t, entry in output.values("feedback", loop["device"]).items() if t > 35]
        assert len(late) > 20 and {entry["phase"] for entry in late} == {"training"}
        assert np.mean([entry["value"] is not None for entry in late]) > 0.9, loop
        assert not any("arriving" in entry.get("reason", "") for entry in late), loop
    t, reward = output.series("feedback", "sim-01", "reward")
    assert reward[(t > 35) & (t < 44)].all() and not reward[t > 45].any()
    assert t[(t > 44) & (reward == 0)][0] < 48
    assert [(alert["alert"], alert["device"]) for alert in output["alert"]] == [("headset_lost", "sim-01")]


def test_workload_after_an_event_shows_in_its_average_and_as_an_alert():
    room = SimulatedRoom(2)
    for at in (30, 70, 110):
        room.add_marker("Event/Alarm/Fire", at)
        room.people[0].set(workload=1, at=at)
        room.people[0].set(workload=0, at=at + 18)
    engine = make_engine(baseline_s=20, isc={"enabled": False}, microstates={"enabled": False})
    output = drive(engine, room, 135)
    found = engine.event_averages.describe("Event/Alarm")
    (average,) = found["averages"]
    lags = np.array(found["lags"])
    busy, calm = (np.array(average["devices"][key]["workload"]["mean"]) for key in ("sim-01", "sim-02"))
    assert average["count"] == 3
    assert busy[lags > 3].mean() > 3
    assert abs(busy[lags < 0].mean()) < 1.5 and abs(calm.mean()) < 1.5
    raised = {alert["device"] for alert in output["alert"] if alert["alert"] == "workload_high"}
    assert raised == {"sim-01"}
