import json
import re
import threading
from contextlib import closing

import numpy as np
import pytest

from neurochorus.drivers.simulator import EPOC, Mix, Seat, SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service import analyze
from neurochorus.service.engine import Engine
from neurochorus.service.measures.isc.montage import shared_channels
from support.data import recording, recordings
from support.engine import ONLY_ISC, Arrays, drive, load, make_engine, run_arrays, shifted
from support.planted import as_people, planted, significant

pytestmark = pytest.mark.slow

CAP = ("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "Pz", "P8", "O1", "O2")
CLASSIC = {"method": "classic"}
BAND = ("F3", "F4", "O1", "O2")


def simulated(n, seconds, strength=1.0, seed=0):
    eeg = SimulatedRoom(n, seed=seed, strength=strength).eeg(0, seconds)
    return {f"p{i}": (person, 128, EPOC) for i, person in enumerate(eeg)}


def mean_isc(people, **settings):
    return np.nanmean(run_arrays(people, step=2, **ONLY_ISC, **settings).isc()[1])


@pytest.fixture(scope="module")
def flicker():
    return {path.stem: load(path) for path in recordings("flicker/*.edf")}


@pytest.fixture(scope="module")
def flicker_isc(flicker):
    return run_arrays(flicker, step=2, **ONLY_ISC)


def test_flicker_is_above_chance_in_most_windows(flicker, flicker_isc):
    assert (significant(flicker_isc, since=20) >= 0.98).all()
    classic = run_arrays(flicker, step=2, **ONLY_ISC, isc=CLASSIC)
    assert np.nanmean(classic.isc()[1]) == pytest.approx(0.089, abs=0.01)
    assert (significant(classic, since=20) > 0.9).all()
    assert [output["isc"][-1]["method"] for output in (flicker_isc, classic)] == ["personal", "classic"]


def test_the_verdict_and_the_alert_follow_a_real_response_that_comes_and_goes():
    gain = np.repeat([0, 0, 2, 2, 0, 2], 40 * 128)
    output = run_arrays(as_people(planted(100, gain, seconds=240)), step=2, **ONLY_ISC)
    verdicts = {round(message["t"]): message["verdict"] for message in output["isc"]}
    assert [verdicts[t] for t in (1, 10, 30, 75, 155, 199, 225)] == [
        *("unclear", "learning", "learning", "none", "shared", "none", "shared")
    ]
    assert next(message["t"] for message in output["isc"] if message["sustained"]) in range(37, 42)
    alerts = [(alert["active"], alert["t"]) for alert in output["alert"] if alert["alert"] == "isc_at_chance"]
    assert alerts[0][0] and 60 < alerts[0][1] < 80 and not alerts[1][0] and alerts[1][1] < 140


def test_a_few_people_without_a_response_are_too_few_to_tell():
    output = run_arrays(simulated(3, 90, strength=0.0), step=2, **ONLY_ISC)
    verdicts = [message["verdict"] for message in output["isc"][60:]]
    assert "unclear" in verdicts and set(verdicts) <= {"unclear", "shared"}


def test_real_muses_with_uncertain_timing_are_counted_unless_a_limit_is_given():
    file = recording("formats/four-muses.xdf")
    found = analyze(file, settings=ONLY_ISC)
    assert found.summary["isc"]["windows"] > 15 and np.nanmax(found.table("isc")["n"]) == 4
    for device in found.summary["devices"].values():
        assert any(
            re.search(r"uncertain by \d+ ms, so ISC counts it below about \d+ Hz", note)
            for note in device["notes"]
        )
    for isc in ({"max_uncertainty_ms": 8}, CLASSIC):
        assert "timing" in analyze(file, settings=ONLY_ISC | {"isc": isc}).summary["isc"]["reason"]


@pytest.mark.parametrize(("pattern", "n_shifts"), [("emotiv/*.edf", 16), ("arithmetic/*-rest.edf", 8)])
def test_unrelated_people_are_significant_in_about_one_window_in_twenty(pattern, n_shifts):
    people, rng = {path.stem: load(path) for path in recordings(pattern)}, np.random.default_rng(0)
    runs = [run_arrays(shifted(people, rng), step=2, **ONLY_ISC) for _ in range(n_shifts)]
    p = np.concatenate([run.isc("p")[1] for run in runs])
    assert 0.02 < np.mean(p[~np.isnan(p)] < 0.05) < 0.09
    assert max(abs(np.nanmean(run.isc()[1])) for run in runs) < 0.05
    assert abs(np.nanmean([run.isc()[1] for run in runs])) < 0.01


def test_isc_follows_the_strength_of_the_shared_source_and_finds_its_pattern():
    room = SimulatedRoom(8)
    output = drive(make_engine(**ONLY_ISC), room, 150, step=1)
    t, isc = output.isc()
    assert np.corrcoef(isc[t >= 20], room.stimulus.strength(t[t >= 20] - 2.5))[0, 1] > 0.9
    last = output["isc"][-1]
    strongest = np.mean([person.brain.shared_patterns(last["channels"])[0] for person in room.people], axis=0)
    assert abs(np.dot(last["patterns"][0], strongest)) / np.linalg.norm(strongest) > 0.9


def test_the_first_value_comes_within_20_s_of_the_second_headset():
    room, engine = SimulatedRoom([Seat(), Seat(start=30)]), make_engine(**ONLY_ISC)
    before = drive(engine, room, 30)
    assert np.isnan(before.isc()[1]).all()
    assert "two people" in before["isc"][-1]["reason"]
    assert drive(engine, room, 48, start=30)["isc"][-1]["isc"]


def test_a_person_who_stops_following_shows_within_15_s():
    room = SimulatedRoom(8, strength=1.0)
    room.people[2].set(coupling=0, at=40)
    output = drive(make_engine(**ONLY_ISC), room, 56, step=1)
    at_40, at_55 = (
        {id_: value["isc"] for id_, value in output["isc"][t - 1]["devices"].items()} for t in (40, 55)
    )
    assert at_55.pop("sim-03") < min(0.25 * at_40["sim-03"], 0.5 * min(at_55.values()))


def test_people_join_and_leave_without_a_jump():
    people = simulated(8, 70)
    steady = run_arrays(people, **ONLY_ISC).isc()[1]
    people["p0"][0][:, : 30 * 128] = np.nan
    people["p1"][0][:, 40 * 128 : 43 * 128] = np.nan
    people["p2"] = (people["p2"][0][:, : 50 * 128], 128, EPOC)
    output = run_arrays(people, **ONLY_ISC)
    isc, n = output.isc()[1], output.isc("n")[1]
    assert [n[t - 1] for t in (25, 38, 44, 49, 60)] == [7, 8, 7, 8, 7]
    assert np.abs(isc - steady)[15:].max() < 0.06


@pytest.mark.parametrize("change", ["larger", "noisier", "spikes"])
def test_one_person_does_not_take_over(flicker, flicker_isc, change):
    eeg, rate, labels = flicker["person-1"]
    noise = np.random.default_rng(0).standard_normal(eeg.shape)
    spikes = 7e5 * (np.arange(eeg.shape[1]) % 5000 == 0)
    changed = {"larger": 10 * eeg, "noisier": eeg + 10 * eeg.std() * noise, "spikes": eeg + spikes}[change]
    kept = mean_isc(flicker | {"person-1": (changed, rate, labels)}) / np.nanmean(flicker_isc.isc()[1])
    # Noise drowns that person's share of the stimulus, and with it four of the ten pairs.
    assert (0.5 if change == "noisier" else 0.95) < kept < 1.05


@pytest.mark.parametrize("late_samples", [0, 3, 40])
def test_the_same_signal_twice_is_counted_once_and_reported(late_samples):
    people = {path.stem: load(path) for path in recordings("emotiv/*.edf")}
    eeg, rate, labels = people["person-2"]
    output = run_arrays(
        people | {"copy": (np.roll(2 * eeg, late_samples, 1), rate, labels)}, step=2, **ONLY_ISC
    )
    assert output.isc("n")[1].max() == 4
    assert np.nanmean(output.isc()[1]) < 0.02  # counted twice, one pair in ten would give 0.1
    assert "same signal as person-2" in output["status"][20]["devices"]["copy"]["isc_reason"]


@pytest.mark.parametrize(("hz", "rate"), [(50, 128), (60, 128), (49.9, 128)])
def test_hum_that_everyone_shares_gives_no_isc(hz, rate):
    people = simulated(6, 60, strength=0.0)
    hum = np.linspace(100, 300, 14)[:, None] * np.sin(2 * np.pi * hz * np.arange(60 * rate) / rate)
    humming = {name: (eeg + hum, rate, labels) for name, (eeg, _, labels) in people.items()}
    output = run_arrays(humming, step=2, **ONLY_ISC)
    assert abs(np.nanmean(output.isc()[1])) < 0.015
    assert np.mean(output.isc("p")[1] < 0.05) < 0.12


@pytest.mark.parametrize(("method", "since"), [("personal", 13), ("classic", 75)])
def test_blinks_that_everyone_shares_give_no_isc_once_the_eyes_are_learnt(method, since):
    quiet, blinking = (SimulatedRoom(6, strength=0.0, mix=mix).eeg(0, 110) for mix in (Mix(blink=0), Mix()))
    people = {f"p{i}": (eeg + blinking[0] - quiet[0], 128, EPOC) for i, eeg in enumerate(quiet)}
    kept, removed = (
        run_arrays(people, step=2, **ONLY_ISC, **eyes, isc={"method": method})
        for eyes in ({"eyes": {"remove": "off"}}, {})
    )
    assert kept.isc()[1][75:].mean() > 0.3
    assert abs(removed.isc()[1][since : since + 35].mean()) < 0.03
    assert removed.status["p0"]["notes"] == ["eye artifacts are removed from ISC"]


def test_mixed_rates_give_the_same_isc():
    rates = [125, 128, 250, 256, 500, 2048]
    mixed, alike = (
        drive(
            make_engine(**ONLY_ISC), SimulatedRoom([Seat(rate=r) for r in each], strength=1.0), 40, step=1
        ).isc()[1]
        for each in (rates, [128] * 6)
    )
    assert np.nanmean(mixed) == pytest.approx(np.nanmean(alike), abs=0.02)


def test_a_narrow_headset_is_left_out_and_a_cap_narrows_the_montage_without_a_reset():
    seats = [Seat(), Seat(), Seat(), Seat(labels=BAND), Seat(labels=CAP, rate=250, start=30)]
    output = drive(make_engine(**ONLY_ISC), SimulatedRoom(seats, strength=1.0), 45, step=1)
    early, late = output["isc"][25], output["isc"][-1]
    assert (set(early["channels"]), early["n"]) == (set(EPOC), 3)
    assert (set(late["channels"]), late["n"]) == (set(EPOC) & set(CAP), 4)
    assert "lacks channels" in late["devices"]["sim-04"]["reason"]
    assert output.isc()[1][16:].min() > 0.1


def test_the_montage_widens_again_without_a_gap():
    seats = [Seat(), Seat(labels=BAND), Seat(start=5), Seat(start=5)]
    output = drive(make_engine(**ONLY_ISC), SimulatedRoom(seats, strength=1.0), 25, step=1)
    assert [len(output["isc"][t]["channels"]) for t in (3, 10)] == [4, 14]
    assert output.isc()[1][20:].min() > 0.1


@pytest.mark.parametrize(
    ("worn", "expected"),
    [
        ([EPOC], ()),
        ([EPOC, ("TP9", "AF7", "AF8", "TP10")], ()),
        ([EPOC, BAND], BAND),
        ([EPOC, EPOC, BAND], EPOC),
        ([EPOC[:8], EPOC[:8], EPOC[:4]], EPOC[:8]),
        ([EPOC] * 3 + [BAND] * 3, BAND),
        ([EPOC] * 20 + [BAND] * 3, EPOC),
        ([EPOC, EPOC, CAP], set(EPOC) & set(CAP)),
    ],
)
def test_choice_of_channels(worn, expected):
    assert shared_channels(map(frozenset, worn)) == frozenset(expected)


def test_isc_waits_for_a_late_stream_until_the_deadline_and_nobody_else_does():
    people = simulated(3, 40)
    late, prompt = Arrays({"p0": people.pop("p0")}), Arrays(people)
    engine, sent = make_engine(), {}
    for now in np.arange(0.5, 40, 0.5):
        stalled = 20 < now < 22.5 or now > 30
        for message in engine.process(prompt.events(now) + ([] if stalled else late.events(now)), now):
            sent.setdefault((message["kind"], message["t"]), (now, message))
    assert (sent["isc", 21][0], sent["isc", 21][1]["n"]) == (22.5, 3)
    assert sent["isc", 31][0] == 33.5
    assert (sent["isc", 36][0], sent["isc", 36][1]["n"]) == (36, 2)
    assert sent["lzc", 21][0] == 21


@pytest.mark.parametrize(("method", "version"), [("personal", 2), ("classic", 1)])
def test_saved_filters_give_values_at_once_and_stay_frozen(tmp_path, method, version):
    engine = make_engine(**ONLY_ISC, isc={"method": method})
    with pytest.raises(InputError, match="no ISC filters yet"):
        engine.isc.export()
    drive(engine, SimulatedRoom(4, strength=1.0), 30, step=1)
    (tmp_path / "filters.json").write_text(json.dumps(saved := engine.isc.export()))

    engine = make_engine(**ONLY_ISC, isc={"filters": tmp_path / "filters.json"})
    room = SimulatedRoom(4, strength=1.0)
    assert drive(engine, room, 25, step=1).isc()[1][5:].min() > 0.1
    assert engine.isc.export() == saved and (engine.isc.method, saved["version"]) == (method, version)
    engine.isc.freeze(False)
    drive(engine, room, 31, start=25, step=1)
    assert engine.isc.export() != saved


VERSION_1 = {
    "format": "neurochorus-isc-filters",
    "version": 1,
    "channels": ["O1", "O2"],
    "filters": [[0.6, 0.8]],
    "patterns": [[0.8, 0.65]],
    "isc": [0.1],
}


def test_personal_filters_with_one_component_can_go_on_learning():
    engine = make_engine(**ONLY_ISC)
    engine.isc.load(VERSION_1 | {"version": 2, "coherence": [0.1] * 6, "covariances": [[[1, 0], [0, 1]]] * 6})
    engine.isc.freeze(False)
    assert (
        len(drive(engine, SimulatedRoom(3, strength=1.0, labels=("O1", "O2")), 25, step=1)["isc"][-1]["isc"])
        == 1
    )


def test_filters_of_format_version_1_load():
    engine = make_engine()
    engine.isc.load(VERSION_1)
    assert engine.isc.export() == VERSION_1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "maps"}, "not a file of ISC filters"),
        ({"version": 3}, "Upgrade"),
        ({"version": 2}, "missing or damaged"),
        ({"version": 2, "coherence": [0.1] * 6, "covariances": [[[1, 1], [1, 1]]] * 6}, "missing or damaged"),
        ({"channels": ["O1", "O1"]}, "distinct"),
        ({"filters": [[1.0]]}, "each channel"),
        ({"filters": [[0.0, 0.0]]}, "not all zero"),
        ({"patterns": [[float("nan"), 1.0]]}, "finite"),
    ],
)
def test_bad_filters_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        make_engine().isc.load(VERSION_1 | change)


def test_live_a_stalled_isc_holds_up_nobody_and_then_gives_the_values_of_files():
    settings, free = {"isc": CLASSIC, "microstates": {"enabled": False}}, threading.Event()
    expected = drive(Engine(settings), SimulatedRoom(3), 20.5)["isc"]
    with closing(Engine(settings, live=True)) as engine:
        engine.isc.on_block = lambda t, *_: t < 14 or free.wait()
        output = drive(engine, SimulatedRoom(3), 20.5)
        assert output["lzc"][-1]["t"] > 20 and all(message["t"] < 14 for message in output["isc"])
        free.set()
        engine.isc.export()  # waits for the scoring
        output.add(engine.process([], 20.5))
    assert output["isc"] == expected and expected[-1]["isc"]
