"""The artifact stage, on real EEG with artifacts added, and in the simulator."""

from functools import cache, partial

import numpy as np
import pytest

from neurochorus.drivers.events import Chunk, Column, Opened, StreamInfo
from neurochorus.drivers.simulator import EPOC, SimulatedRoom
from neurochorus.service import analyze
from neurochorus.service.engine.motion import motion_in, owner_of
from neurochorus.service.measures.schema import any_message
from support import artifacts as added
from support.analysis import Report, write_edf
from support.artifacts import BANDS_ONLY, RATE, difference, during, measured
from support.data import recording, recordings
from support.engine import Arrays, drive, load, make_engine, run_arrays

START_S = 40
OFF = {"artifacts": {"enabled": False}}


@cache
def background(person):
    eeg, _, labels = load(recording(f"lesson/background-{person}-2.edf"))
    return eeg[:, : 70 * RATE], labels, measured(eeg[:, : 70 * RATE], labels)


def effects(make, field, burst_s=np.inf):
    """For five people: the output, and the change of each window in dB."""
    for person in range(0, 10, 2):
        eeg, labels, clean = background(person)
        changed = eeg + make(np.random.default_rng(person), eeg, labels) * during(eeg, START_S, burst_s)
        output = measured(changed, labels)
        yield output, difference(output, clean, field, START_S)


@pytest.mark.parametrize(("sources", "burst_s"), [(3, np.inf), (1, np.inf), (3, 4), (1, 4)])
def test_sway_is_withheld_and_raises_no_alert(sources, burst_s):
    changes = []
    for output, change in effects(partial(added.sway, sources=sources), "workload", burst_s):
        assert not output["alert"]
        assert "movement" in {entry.get("reason") for entry in output.values("bands", "p").values()}
        changes += change.tolist()
    assert np.mean(np.abs(changes) > 1.5) < 0.1


def test_jaw_tension_leaves_beta_or_is_withheld():
    means = [np.nanmean(change) for _, change in effects(added.jaw, "beta") if np.isfinite(change).sum() > 10]
    assert means and abs(np.median(means)) < 0.3


def test_chewing_is_withheld_or_removed():
    changes = np.concatenate([change for _, change in effects(added.chewing, "beta")])
    assert np.isnan(changes).mean() > 0.7 and np.mean(np.abs(changes) > 1) < 0.03


def test_blinks_leave_workload_and_are_counted():
    found = list(effects(added.blinks, "workload"))
    assert abs(np.mean([np.nanmean(change) for _, change in found])) < 0.2
    assert all(output.status["p"]["artifacts"]["blinks"] > 0.1 for output, _ in found)


@pytest.mark.parametrize(
    ("make", "field", "decibels"),
    [
        (partial(added.own_rhythm, band=(4, 7), gain=2), "theta", 4.5),
        (partial(added.own_rhythm, band=(8, 13), gain=4), "alpha", 11),
        (partial(added.own_rhythm, band=(13, 30), gain=2), "beta", 5),
        (partial(added.midline_source, band=(5, 7), microvolts=15), "workload", 5),
        (partial(added.midline_source, band=(0.6, 3), microvolts=50), "delta", 5),
    ],
)
def test_true_rhythms_and_slow_waves_are_no_artifacts(make, field, decibels):
    changes = np.concatenate([change for _, change in effects(make, field)])
    assert np.isfinite(changes).mean() > 0.85 and np.nanmedian(changes) > decibels


@pytest.mark.parametrize("pattern", ["lesson/*-0.edf", "arithmetic-more/person-1*", "rest/*.edf"])
def test_ordinary_recordings_keep_nine_windows_in_ten(pattern):
    outputs = (run_arrays({"p": load(path)}, 2.0, **BANDS_ONLY) for path in recordings(pattern))
    assert np.mean([np.isfinite(output.series("bands", "p", "alpha")[1]).mean() for output in outputs]) > 0.9


@pytest.fixture(scope="module")
def disturbed():
    """Simulated: a sway from 15 to 21 s, and a jaw that is mildly tense from 26 s and clenched from 32 s."""
    eeg, rng, t = (
        SimulatedRoom(1, strength=0).eeg(0, 38)[0],
        np.random.default_rng(0),
        np.arange(38 * RATE) / RATE,
    )
    eeg = eeg + 2 * added.sway(rng, eeg, EPOC) * (abs(t - 18) < 3)
    return eeg + added.jaw(rng, eeg, EPOC) * np.select([t > 32, t > 26], [2.0, 0.7])


def test_it_covers_every_personal_measure_whatever_the_chunks_and_can_be_turned_off(disturbed):
    people, no_isc = {"p": (disturbed, RATE, EPOC)}, {"isc": {"enabled": False}}
    output, small, off = (
        run_arrays(people, 2.0, **no_isc),
        run_arrays(people, 0.13, **no_isc),
        run_arrays(people, **no_isc, **OFF),
    )
    for kind, field in (("bands", "theta"), ("lzc", "lzc"), ("microstates", "coverage")):
        values = output.values(kind, "p")
        assert values == {t: entry for t, entry in small.values(kind, "p").items() if t in values}
        assert (values[20.5]["reason"], values[37]["reason"]) == ("movement", "muscle")
        assert values[14][field] and values[31][field] and off.values(kind, "p")[20.5][field]
    assert output.values("lzc", "p")[14] == off.values("lzc", "p")[14]
    found = any_message().validate_python(output["status"][-1]).devices["p"].artifacts
    assert found.now == "muscle" and 0.14 < found.movement < 0.25 and found.tension > 0.1
    assert off.status["p"]["artifacts"] is None


def test_the_report_says_how_much(disturbed, tmp_path):
    summary = analyze(write_edf(tmp_path / "ann.edf", disturbed), tmp_path / "out").summary["devices"]["ann"]
    assert (
        summary["artifacts"]["movement"] > 0.14 and summary["measures"]["bands"]["missing"]["movement"] > 60
    )
    assert "Withheld: movement" in Report(tmp_path / "out" / "report.html").text


def test_a_new_baseline_makes_a_lasting_change_usual():
    eeg = SimulatedRoom(1, strength=0).eeg(0, 50)[0]
    eeg += 2 * added.sway(np.random.default_rng(0), eeg, EPOC) * during(eeg, 15)
    engine, source = make_engine(**BANDS_ONLY), Arrays({"p": (eeg, RATE, EPOC)})
    assert drive(engine, source, 30).values("bands", "p")[29]["reason"] == "movement"
    engine.take_baseline(duration_s=10)
    assert drive(engine, source, 48, 30).values("bands", "p")[47]["alpha"]


@pytest.mark.parametrize(
    "loop", [{"measure": "beta"}, {"band": [15, 25], "sites": ["T7", "T8"]}, {"measure": "lzc"}]
)
@pytest.mark.parametrize("size", [1, 3])
def test_a_loop_that_is_fed_nothing_but_jaw_tension_earns_nothing(loop, size):
    """Its threshold rewards three fifths of ordinary time."""
    eeg, labels, _ = background(2)
    eeg = eeg + size * added.jaw(np.random.default_rng(0), eeg, labels) * during(eeg, START_S)
    loops = [loop | {"device": "p", "threshold": "adaptive", "baseline_s": 20}]
    output = run_arrays({"p": (eeg, RATE, labels)}, isc={"enabled": False}, feedback=loops)
    t, reward = output.series("feedback", "p", "reward")
    assert reward[(t > 25) & (t < START_S)].any() and not reward[t > START_S + 0.5].any()


class WithGyroscope(Arrays):
    def __init__(self, eeg, source_id):
        super().__init__({"p": (eeg, RATE, EPOC)})
        self.info = StreamInfo(
            "gyro", "p", 32, (Column(),) * 3, type="GYRO", source_id=source_id, hostname="tablet"
        )
        self.rng, self.now = np.random.default_rng(0), 0.0

    def events(self, until):
        events = super().events(until)
        if not self.now:
            own = events[0].info
            events[0] = Opened(
                StreamInfo("p", "p", RATE, own.columns, source_id="p", hostname="tablet", exact=True)
            )
            events.append(Opened(self.info))
        stamps, self.now = np.arange(self.now, until, 1 / 32), until
        turning = 20 * np.sin(3 * stamps) * ((abs(stamps - 22) < 4) | (abs(stamps - 34) < 3))
        return [*events, Chunk("gyro", self.rng.standard_normal((3, len(stamps))) + turning, stamps, until)]


def test_a_motion_stream_tells_movement_from_slow_waves_but_withholds_nothing_alone():
    eeg = SimulatedRoom(1, strength=0).eeg(0, 40)[0]
    eeg += 40 * np.sin(2 * np.pi * 3 * np.arange(40 * RATE) / RATE) * during(eeg, 18) * ~during(eeg, 26)
    values = drive(make_engine(**BANDS_ONLY), WithGyroscope(eeg, "p"), 39).values("bands", "p")
    assert values[24]["reason"] == "movement" and values[36]["theta"]
    assert run_arrays({"p": (eeg, RATE, EPOC)}, **BANDS_ONLY).values("bands", "p")[24]["theta"]


def test_a_sensor_is_never_given_to_the_wrong_headset():
    def stream(name, source_id, host="tablet", kind="EEG"):
        return StreamInfo(name + source_id, name, 52, (Column(),) * 3, kind, source_id, host)

    first, second, sensor = stream("Muse", "a"), stream("Muse", "b"), stream("Muse", "b", kind="ACC")
    assert motion_in(sensor) == [0, 1, 2] and not motion_in(stream("Muse", "b", kind="PPG"))
    assert owner_of(sensor, [first, second]) is second and owner_of(sensor, [first]) is None
    assert owner_of(stream("Muse", "", kind="ACC"), [first]) is first
    assert owner_of(sensor, [stream("Muse", "b", "other")]) is None
    assert owner_of(sensor, [second, stream("Muse 2", "b")]) is None


def test_effort_is_not_called_drowsiness_but_slowing_is():
    room = SimulatedRoom(1, strength=0)
    room.people[0].set(workload=1, at=25)
    output = drive(make_engine(**BANDS_ONLY, baseline_s=20), room, 60)
    changes = [
        entry["change"]
        for t, entry in output.values("bands", "sim-01").items()
        if t > 30 and "change" in entry
    ]
    assert len(changes) > 50 and np.mean([each["drowsiness"] is None for each in changes]) > 0.9
    assert [alert["alert"] for alert in output["alert"]] == ["workload_high"]

    eeg = SimulatedRoom(1, strength=0).eeg(0, 60)[0]
    slower = added.own_rhythm(None, eeg, EPOC, (4, 7), 1.7) + added.own_rhythm(None, eeg, EPOC, (8, 13), 0.6)
    alerts = measured(eeg + slower * during(eeg, 35), EPOC)["alert"]
    assert "drowsiness_high" in [alert["alert"] for alert in alerts]
