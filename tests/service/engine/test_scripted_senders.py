"""Senders written with plain pylsl, with the mistakes that such scripts make."""

import numpy as np
import pytest

from neurochorus.service.engine import EngineSettings
from neurochorus.service.server.doctor import Doctor
from support.engine import ONLY_ISC, drive, make_engine
from support.scripts import START, Script, Scripts

NO_TIMES = {
    "milliseconds": lambda time, numbers: 1.8e12 + numbers * 1000 / 128,
    "sample numbers": lambda time, numbers: numbers,
    "float32 Unix time": lambda time, numbers: np.float32(1.8e9 + numbers / 128),
    "NaN": lambda time, numbers: numbers * np.nan,
}


def run(*scripts, seconds=9, step=0.1, **settings):
    return drive(make_engine(**settings), Scripts(scripts), START + seconds, START, step)


def last(output, kind, field=None):
    return list(output.values(kind, "a").values())[-1][field or kind]


@pytest.mark.parametrize(
    "options",
    [{"rate": 256, "true_rate": 64}, {"stamp": lambda time, numbers: numbers * np.nan, "seconds": 1}],
    ids=["dropped while awaited", "no sample is ever placed"],
)
def test_one_stream_never_holds_up_isc(options):
    output = run(Script("a", **options), Script("b"), Script("c"), seconds=17, step=0.25, **ONLY_ISC)
    assert output["isc"][-1]["t"] >= START + 16
    assert output["isc"][-1]["isc"] is not None


@pytest.mark.parametrize("stamp", NO_TIMES)
def test_stamps_that_are_no_times_give_way_to_arrival(stamp):
    output, sound = run(Script("a", stamp=NO_TIMES[stamp])), run(Script("a"))
    status, t = output.status["a"], START + 8.5
    assert status["state"] == "streaming"
    assert any("not times in seconds" in note for note in status["notes"])
    expected = sound.values("bands", "a")[t]["beta"]
    assert output.values("bands", "a")[t]["beta"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("options", "true_rate"),
    [({"rate": 250, "true_rate": 180}, 180), ({"rate": 1000, "chunk": 1, "oversleep_s": 2e-4}, 833)],
)
def test_a_sender_that_is_evenly_slow_is_measured_at_its_true_rate(options, true_rate):
    output = run(Script("a", seconds=10, **options))
    assert any(s["state"] == "wrong_rate" for t, s in output.values("status", "a").items() if t <= START + 3)
    assert output.status["a"]["rate"] == pytest.approx(true_rate, rel=0.01)
    times, lzc = output.series("lzc", "a")
    assert times[-1] > START + 8.7
    assert np.isfinite(lzc[-1])


def test_a_sender_that_falls_behind_its_own_stamps_is_told_so():
    output = run(Script("a", true_rate=80, stamp=lambda time, numbers: START + numbers / 128), seconds=11)
    assert output.status["a"]["state"] == "no_clock"
    assert "ever later" in output.status["a"]["reason"]


def test_packets_stamped_sample_by_sample_are_certain_at_once():
    output = run(Script("a", chunk=32, stamp=lambda time, numbers: time + 1e-5 * (numbers % 32)), seconds=4)
    assert output.status["a"]["state"] == "streaming"


def test_isc_says_when_timing_is_why_it_has_no_value():
    output = run(
        *(Script(name, chunk=8, oversleep_s=0.005) for name in "ab"),
        **ONLY_ISC,
        isc={"max_uncertainty_ms": 8},
    )
    assert "timing" in output["isc"][-1]["reason"]


def test_volts_without_a_unit_are_recognised():
    volts, microvolts = Script("a", scale=1e-6), Script("a")
    volts.samples[2] = microvolts.samples[2] = np.nan
    output = run(volts)
    assert last(output, "bands", "beta") == pytest.approx(last(run(microvolts), "bands", "beta"), rel=0.02)
    assert any("taken as volts" in note for note in output.status["a"]["notes"])


def test_microvolts_that_begin_almost_flat_are_not_taken_for_volts():
    script = Script("a")
    script.samples[:, :256] *= 1e-6
    assert last(run(script), "bands", "beta") == pytest.approx(
        last(run(Script("a")), "bands", "beta"), rel=0.01
    )


def test_a_headset_that_never_gives_a_value_is_not_called_streaming():
    script = Script("a")
    script.samples[:, np.arange(script.samples.shape[1]) % 64 < 6] = np.nan
    output = run(script)
    assert np.isnan(output.series("lzc", "a")[1]).all()
    assert output.status["a"]["state"] == "poor_signal"


def test_doctor_agrees_about_stamps_and_volts():
    script, doctor = Script("a", stamp=NO_TIMES["milliseconds"], scale=1e-6), Doctor(EngineSettings())
    for now in START + np.arange(0, 8, 0.05):
        doctor.add(script.events(now), now)
    (finding,) = doctor.findings(now)
    assert (finding.verdict, finding.rate) == ("usable", pytest.approx(128, rel=0.01))
    assert "taken as volts" in finding.notes[0]
    assert "not times in seconds" in finding.notes[1]
