"""Each sender and each fault, through the engine in simulated time."""

import json

import numpy as np
import pytest

from neurochorus.drivers.simulator import FAULTS, SENDERS, Fault, Seat, SimulatedRoom
from support.engine import ONLY_ISC, drive, make_engine

pytestmark = pytest.mark.slow

# The profile, the number of EEG channels, and whether they have names.
EXPECTED = {
    "plain": ("generic", 14, True),
    "volts": ("generic", 14, True),
    "unlabelled": ("generic", 14, False),
    "emotivpro": ("emotivpro", 14, True),
    "emotivpro-18": ("emotivpro", 14, True),
    "emotivpro-double": ("emotivpro", 14, True),
    "emotivpro-insight": ("emotivpro", 5, True),
    "emotiv-legacy": ("emotiv-legacy", 14, True),
    "emotiv-lsl": ("emotiv-lsl", 14, True),
    "emocap": ("emocap", 14, True),
    "muselsl": ("muselsl", 4, True),
    "bluemuse": ("bluemuse", 4, True),
    "openbci": ("openbci", 8, False),
    "openbci-daisy": ("openbci", 16, False),
    "unicorn": ("unicorn", 8, False),
    "unicorn-split": ("unicorn-split", 8, False),
    "crown": ("neurosity-crown", 8, True),
    "smarting": ("generic", 24, True),
}

START, STOP, END = 20.0, 31.0, 43.0  # the first ISC comes within 20 s
RESTART_S = 0.5  # a restarted sender's new outlet appears this much later
# The state within 3 s, and words that its reason or a note must hold.
STATES = {
    "killed": ("lost", "stopped"),
    "garbage": ("lost", "stopped"),
    "silent": ("silent", "no samples"),
    "dropout": ("silent", "no samples"),
    "stall": ("silent", "no samples"),
    "sleep": ("silent", "no samples"),
    "link_cut": ("silent", "no samples"),
    "nan": ("poor_signal", "not numbers"),
    "infinity": ("poor_signal", "not numbers"),
    "zeros": ("poor_signal", "flat"),
    "lying_rate": ("wrong_rate", "declares a rate of 64 Hz"),
    "zero_rate": ("wrong_rate", "declares a rate of 0 Hz"),
    "no_metadata": ("unusable", "does not send its description"),
    "no_probes": ("streaming", "does not answer LSL time probes"),
    "broken_metadata": ("streaming", "describes 1 of 14 columns"),
    "new_rate": ("streaming", ""),
}
BEARABLE = [kind for kind in FAULTS if kind not in STATES]
PER_PERSON = ("lzc", "bands", "microstates")


def alpha(output, device):
    return np.nanmean(output.series("bands", device, "alpha")[1])


@pytest.mark.parametrize("sender", SENDERS)
def test_two_of_a_sender_are_two_people_with_the_values_of_a_plain_stream(sender):
    room = SimulatedRoom(2, sender=sender, sides=True, strength=1.0)
    output = drive(make_engine(), room, 20)
    labels, rate = room.people[0].labels, room.people[0].rate
    plain = drive(make_engine(), SimulatedRoom(2, labels=labels, rate=rate, strength=1.0), 20)
    assert len(output.status) == 2
    assert len(output["status"][-1]["ignored"]) == 2 * len(SENDERS[sender].sides)
    for (device, status), twin in zip(output.status.items(), plain.status, strict=True):
        assert (status["profile"], len(status["channels"]), status["named"]) == EXPECTED[sender]
        assert (status["state"], status["rate"], status["simulated"]) == ("streaming", rate, True)
        assert alpha(output, device) == pytest.approx(alpha(plain, twin), rel=0.05)
        times, lzc = output.series("lzc", device)
        assert np.isfinite(lzc[times > 3]).mean() > 0.95
    if EXPECTED[sender][2]:
        own, expected = (dict(zip(*each.isc(), strict=True))[18] for each in (output, plain))
        assert own == pytest.approx(expected, abs=0.03)
    else:
        assert all(message["isc"] is None for message in output["isc"])
        assert any("no electrode names" in note for note in status["notes"])


@pytest.mark.parametrize("sender", SENDERS)
def test_a_restarted_sender_gets_its_id_back(sender):
    seats = [Seat(sender, faults=[Fault("killed", 4, 1)]), Seat(sender)]
    output = drive(make_engine(**ONLY_ISC), SimulatedRoom(seats), 10)
    assert [status["state"] for status in output.status.values()] == ["streaming"] * 2


def test_chunks_of_2_s_count_as_streaming():
    output = drive(make_engine(), SimulatedRoom(2, sender="emotivpro", chunk=256), 20, step=0.25)
    states = {s["state"] for m in output["status"] if m["t"] > 6 for s in m["devices"].values()}
    assert states == {"streaming"}
    assert output["isc"][-1]["n"] == 2


def test_samples_that_emotivpro_fills_in_give_no_values():
    room = SimulatedRoom(1, sender="emotivpro", faults=[Fault("dropout", 6, 4)])
    output = drive(make_engine(), room, 14)
    times, lzc = output.series("lzc", *output.status)
    assert np.isnan(lzc[(times > 6.5) & (times < 10.5)]).all()
    assert np.isfinite(lzc[times > 12.5]).all()


def run(*faults):
    room = SimulatedRoom([Seat(faults=faults), Seat(), Seat()], strength=1.0)
    output = drive(make_engine(), room, END, step=0.25)
    json.dumps(output.all, allow_nan=False)
    return output


@pytest.fixture(scope="module")
def sound():
    return run()


def status_at(output, time):
    return [status for t, status in output.values("status", "sim-01").items() if t <= time][-1]


def assert_the_others_go_on_and_it_recovers(output, sound):
    for kind in PER_PERSON:
        for other in ("sim-02", "sim-03"):
            assert output.values(kind, other) == sound.values(kind, other)
    times, isc = output.isc()
    assert np.isfinite(isc[times > START]).all()
    np.testing.assert_array_equal(times[times < END - 4], sound.isc()[0][sound.isc()[0] < END - 4])
    assert list(output.status) == ["sim-01", "sim-02", "sim-03"]
    status = status_at(output, STOP + RESTART_S + 3)
    assert (status["state"], status["reason"], status["rate"]) == ("streaming", None, 128)
    assert output["isc"][-1]["n"] == 3
    assert output.values("lzc", "sim-01")[END - 1]["lzc"] == pytest.approx(
        sound.values("lzc", "sim-01")[END - 1]["lzc"], abs=0.02
    )
    own, expected = (each["isc"][-1]["devices"]["sim-01"]["isc"] for each in (output, sound))
    assert own == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("kind", STATES)
def test_a_fault_gets_its_state_and_reason_within_3_s(sound, kind):
    output = run(Fault(kind, START, STOP - START))
    state, words = STATES[kind]
    restarted = (
        any(s["state"] == "lost" for s in output.values("status", "sim-01").values()) and state != "silent"
    )
    status = status_at(output, START + RESTART_S * restarted + 3)
    assert status["state"] == state
    assert words in " ".join([status["reason"] or "", *status["notes"]])
    if state in ("lost", "silent", "poor_signal", "unusable") and kind != "stall":
        times, lzc = output.series("lzc", "sim-01")
        assert np.isnan(lzc[(times > START + 0.5) & (times < STOP)]).all()
    if kind in ("new_rate", "lying_rate", "zero_rate"):
        later = status_at(output, STOP - 1)
        assert (later["state"], later["rate"]) == ("streaming", 256 if kind == "new_rate" else 128)
    assert_the_others_go_on_and_it_recovers(output, sound)


@pytest.mark.parametrize("kind", BEARABLE)
def test_a_lesser_fault_leaves_the_person_measured(sound, kind):
    output = run(Fault(kind, START, STOP - START))
    times, lzc = output.series("lzc", "sim-01")
    during = (times > START + 4) & (times < STOP - 1)
    assert np.count_nonzero(np.isfinite(lzc[during])) > 30
    assert np.nanmean(lzc[during]) == pytest.approx(np.nanmean(sound.series("lzc", "sim-01")[1]), abs=0.02)
    assert_the_others_go_on_and_it_recovers(output, sound)
