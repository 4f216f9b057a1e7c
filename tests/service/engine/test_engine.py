import numpy as np
import orjson
import pytest

from neurochorus.drivers.events import Chunk, ClockOffset, Column, Opened, StreamInfo, TextChunk
from neurochorus.drivers.simulator import EPOC, Fault, Mix, Seat, SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service.engine import Engine, UnknownDevice
from neurochorus.service.measures.schema import any_message
from support.data import recording, recordings
from support.engine import Arrays, Output, drive, load, make_engine, run_arrays

MEASURES = ("lzc", "bands", "microstates", "isc")


def measured(output, device, until):
    return {kind: {t: v for t, v in output.values(kind, device).items() if t <= until} for kind in MEASURES}


def test_every_message_fits_its_model_and_windows_end_on_the_grid():
    engine = Engine(epoch=1.8e9 + 0.037)
    engine.watch_traces(["sim-01"])
    engine.add_marker("start", "test")
    room = SimulatedRoom([Seat(), Seat(rate=250), Seat(sender="openbci"), Seat(sender="muselsl")])
    output = drive(engine, room, 20, step=0.125)
    for message in output.all:
        any_message().validate_json(orjson.dumps(message))
    assert {message["kind"] for message in output.all} == {*MEASURES, "status", "traces", "marker"}
    for kind, step in (("lzc", 0.1), ("bands", 0.1), ("microstates", 0.1), ("isc", 1)):
        t = np.array(list(output.values(kind, "sim-02"))) - 1.8e9
        np.testing.assert_allclose(t / step, np.arange(len(t)) + round(t[0] / step), atol=1e-4)
    assert {device for message in output["traces"] for device in message["devices"]} == {"sim-01"}


@pytest.mark.parametrize("step", [1 / 128, 0.37, 7.0, 42.0])
@pytest.mark.slow
def test_results_do_not_depend_on_chunks(step):
    room = SimulatedRoom([Seat(), Seat(rate=250), Seat(rate=500)], strength=1.0)
    people = {f"p{i}": (p.eeg(0, 42), p.rate, p.labels) for i, p in enumerate(room.people)}
    people["p1"][0][:, 5000:5100] = np.nan
    people["p1"][0][2, 7000:] = 0
    settings = {"eyes": {"remove": "all", "learn_s": 20}, "lzc": {"lz76": True}}
    expected, found = run_arrays(people, 1.0, **settings), run_arrays(people, step, **settings)
    assert measured(found, "p1", 41) == measured(expected, "p1", 41)
    assert found.isc()[1][:41].tolist() == pytest.approx(expected.isc()[1][:41].tolist(), nan_ok=True, abs=0)


def test_channels_are_matched_by_label():
    eeg = SimulatedRoom(3, strength=1.0).eeg(0, 20)
    people = {f"p{i}": (person, 128, EPOC) for i, person in enumerate(eeg)}
    reversed_ = people | {"p1": (eeg[1, ::-1], 128, [f"EEG {label.lower()}-REF" for label in EPOC[::-1]])}
    assert measured(run_arrays(reversed_), "p1", 20) == measured(run_arrays(people), "p1", 20)


def test_spikes_of_700_000_uv_spoil_only_the_windows_near_them():
    eeg, rate, labels = load(recording("emotiv/eye-state.csv"), rate=128)
    spikes = np.flatnonzero(np.abs(eeg - np.median(eeg, axis=1, keepdims=True)).max(axis=0) > 1000) / rate
    output = run_arrays({"p": (eeg, rate, labels)})
    t, alpha = output.series("bands", "p", "alpha")
    after_spike = (t[:, None] - spikes > 0) & (t[:, None] - spikes < 2.4)
    assert not np.isnan(alpha[(t > 2.5) & ~after_spike.any(axis=1)]).any()
    assert np.nanmax(alpha) < 10 * np.nanmedian(alpha)
    assert output.values("lzc", "p")[round(spikes[0] + 1, 1)] == {"lzc": None, "reason": "spike"}


def test_a_headset_on_the_table_gives_no_values_and_says_why():
    output = run_arrays({"p": load(recording("formats/emotiv-testbench-no-contact.edf"))})
    assert np.isnan(output.series("lzc", "p")[1]).all()
    assert np.isnan(output.series("bands", "p", "alpha")[1]).all()
    assert set("".join(value["labels"] for value in output.values("microstates", "p").values())) == {"-"}
    assert (output.status["p"]["state"], output.status["p"]["quality"]["good"]) == ("poor_signal", 0)
    assert "put the headset on" in output.status["p"]["reason"]


@pytest.mark.parametrize("dead", ["F3", "T8", "O1"])
def test_a_channel_that_dies_makes_no_step_in_the_measures(dead):
    for path in recordings("emotiv/*.edf"):
        eeg, rate, labels = load(path)
        whole = eeg[:, 60 * 128 : 90 * 128]
        broken = whole.copy()
        broken[labels.index(dead), 10 * 128 :] = 0
        output = run_arrays({"whole": (whole, rate, labels), "broken": (broken, rate, labels)}, step=2)
        for kind, field in (("lzc", "lzc"), ("bands", "alpha")):
            (t, expected), (_, found) = (output.series(kind, name, field) for name in ("whole", "broken"))
            assert abs(np.mean((found - expected)[t > 12])) < 0.5 * np.std(expected[t > 12]), (path, kind)


def test_an_unlabelled_stream_gets_lzc_at_once_and_the_rest_when_named():
    engine, room = make_engine(), SimulatedRoom([Seat(sender="openbci")])
    output = drive(engine, room, 5)
    (device,) = engine.device_ids
    status = output.status[device]
    assert (status["state"], status["named"]) == ("streaming", False)
    assert "name them" in status["isc_reason"]
    assert output.values("lzc", device)[4.0]["lzc"]
    assert output.values("microstates", device)[4.0]["coverage"] is None

    with pytest.raises(InputError):
        engine.name_channels(device, ["Fp1"])
    engine.name_channels(device, EPOC[:8])
    output = drive(engine, room, 14, start=5)
    assert output.status[device]["channels"] == list(EPOC[:8])
    assert output.values("microstates", device)[13.0]["coverage"]


def test_configuration_names_people_and_channels_and_leaves_out_the_class_next_door():
    engine = make_engine(
        streams={"exclude": ["NEXT-*"]},
        device=[{"match": "obci*", "channels": EPOC[:8]}, {"match": "sim-02", "name": "Window seat"}],
    )
    room = SimulatedRoom([Seat(sender="openbci"), Seat(), Seat(name="next-door")])
    status = drive(engine, room, 4)["status"][-1]
    assert [device["named"] for device in status["devices"].values()] == [True, True]
    assert status["devices"]["sim-02"]["name"] == "Window seat"
    assert [stream["stream"] for stream in status["ignored"]] == ["next-door"]
    assert make_engine(streams={"include": ["sim-02"]}).wanted(room.people[0].info)


def test_a_configured_delay_restores_isc():
    eeg = SimulatedRoom(2, strength=1.0).eeg(0, 40)
    people = {"a": (eeg[0], 128, EPOC), "b": (eeg[1], 128, EPOC)}
    late = people | {"b": (np.roll(eeg[1], 16, axis=1), 128, EPOC)}
    aligned, unaligned = (np.nanmean(run_arrays(each).isc()[1]) for each in (people, late))
    corrected = np.nanmean(run_arrays(late, device=[{"match": "b", "delay_ms": 125}]).isc()[1])
    assert unaligned < aligned / 2
    assert corrected == pytest.approx(aligned, abs=0.02)


def test_the_operator_renames_excludes_and_takes_a_baseline():
    engine, room = make_engine(), SimulatedRoom(2)
    drive(engine, room, 3)
    engine.rename("sim-01", " <b>Front</b> ")
    engine.exclude("sim-02", True)
    engine.take_baseline(["sim-01"], 2)
    output = drive(engine, room, 7, start=3)
    assert [m["devices"]["sim-01"]["baseline"] for m in output["status"]][:: len(output["status"]) - 1] == [
        "running",
        "set",
    ]
    assert (output.status["sim-01"]["name"], output.status["sim-02"]["state"]) == ("<b>Front</b>", "excluded")
    assert "change" in output.values("lzc", "sim-01")[6.5]
    assert not output.values("lzc", "sim-02")

    engine.exclude("sim-02", False)
    assert drive(engine, room, 11, start=7).status["sim-02"]["state"] == "streaming"
    with pytest.raises(UnknownDevice):
        engine.rename("nobody", "x")
    with pytest.raises(InputError, match="name"):
        engine.rename("sim-01", "x" * 1000)


@pytest.mark.parametrize("rate", [64, 10_000])
def test_a_rate_outside_the_limits_is_refused(rate):
    source = Arrays({"p": (np.ones((14, rate)), rate, EPOC)})
    status = drive(make_engine(), source, 1).status["p"]
    assert (status["state"], f"{rate} Hz is outside" in status["reason"]) == ("unusable", True)


def test_a_malformed_chunk_harms_no_other_stream(caplog):
    def run(malformed):
        engine, room = Engine(live=True), SimulatedRoom(2)
        output = drive(engine, room, 4)
        output.add(
            engine.process([Chunk(room.people[0].info.uid, np.ones((3, 4)), np.ones(4), 4)] * malformed, 4)
        )
        return drive(engine, room, 10, start=4, output=output)

    output = run(True)
    assert output.values("lzc", "sim-02") == run(False).values("lzc", "sim-02")
    assert output.status["sim-01"]["state"] == "streaming"
    assert "sim-01" in caplog.text


def markers(info, *events, now=3.5):
    engine = Engine(epoch=1000.0)
    output = Output(engine.process([Opened(info), *events], 0.5) + engine.process([], now))
    return output, [(message["t"], message["label"]) for message in output["marker"]]


def test_markers_are_put_on_the_corrected_clock():
    info = StreamInfo("m", "events", 0, (Column(),), "Markers", format="string")
    chunk = TextChunk(
        "m", (("go",), ("",), ("x" * 5000,), ("unix",)), np.array([50.25, 50.3, 50.375, 1.8e9]), 0.5
    )
    assert markers(info, chunk, ClockOffset("m", -50, 0, 0.5))[1] == [
        (1000.25, "go"),
        (1000.375, "x" * 1000),
        (1000.5, "unix"),
    ]
    assert markers(info, chunk, now=1.0)[1] == []
    assert markers(info, chunk)[1][0] == (1000.5, "go")


@pytest.mark.parametrize(("rate", "labels"), [(0, ["0", "7", "7", "2.5"]), (100, ["7", "2.5"])])
def test_numeric_markers(rate, labels):
    info = StreamInfo("m", "triggers", rate, (Column(),), "Markers")
    chunk = Chunk("m", np.array([[0, 7, 7, np.nan, 2.5]], np.float32), np.arange(5) / 100, 0.5)
    assert [label for _, label in markers(info, ClockOffset("m", 0, 0, 0.5), chunk)[1]] == labels


def test_a_flood_of_markers_is_cut_and_reported():
    info = StreamInfo("m", "flood", 0, (Column(),), "Markers", format="string")
    output, sent = markers(info, TextChunk("m", (("x",),) * 2000, np.zeros(2000), 0.5))
    assert len(sent) == 500
    assert "1500 of its markers were dropped" in output["status"][-1]["ignored"][0]["reason"]


def test_an_eye_filter_waits_for_a_new_baseline_and_outlives_a_restart():
    engine = make_engine(eyes={"remove": "all", "learn_s": 20}, baseline_s=5)
    room = SimulatedRoom(1, mix=Mix(blink=400, blinks_per_minute=30))
    status = drive(engine, room, 30).status["sim-01"]
    assert (status["notes"], status["baseline"]) == (["eye artifacts are removed from ISC"], "set")
    engine.take_baseline(None, 20)
    drive(engine, room, 60, start=30)
    engine.name_channels("sim-01", EPOC)
    output = drive(engine, room, 80, start=60)
    assert output.status["sim-01"]["notes"] == ["eye artifacts are removed from all measures"]
    changes = [
        value["change"]["delta"] for value in output.values("bands", "sim-01").values() if value["delta"]
    ]
    assert abs(np.mean(changes)) < 2


@pytest.mark.parametrize(("rate", "preset"), [(128, "simulator"), (250, "sleep"), (500, "simulator")])
def test_a_window_is_published_with_the_chunk_that_completes_it(rate, preset):
    (person,) = SimulatedRoom(1, rate=rate).people
    source, engine = Arrays({"p": (person.eeg(0, 6), rate, EPOC)}), make_engine(lzc={"preset": preset})
    delays = [
        sample / rate - message["t"]
        for sample in range(6 * rate)
        for message in engine.process(source.events(sample / rate), sample / rate)
        if message["kind"] == "lzc"
    ]
    assert len(delays) > 40
    assert -1 / 128 - 1e-6 <= min(delays) <= max(delays) < 1 / rate


def test_a_marker_that_several_streams_carry_is_published_once():
    infos = [StreamInfo(uid, uid, 0, (Column(),), "Markers", format="string", exact=True) for uid in "ab"]
    chunks = [
        TextChunk("a", (("go",), ("go",)), np.array([0.25, 0.25]), 0.5),
        TextChunk("b", (("go",), ("stop",), ("go",)), np.array([0.251, 0.25, 0.375]), 0.5),
    ]
    sent = markers(infos[0], Opened(infos[1]), *chunks)[1]
    assert sent == [(1000.25, "go"), (1000.25, "go"), (1000.25, "stop"), (1000.375, "go")]


def test_the_share_of_good_signal_counts_a_long_dropout():
    room = SimulatedRoom(1)
    room.people[0].inject(Fault("silent", 5, 2))
    assert drive(make_engine(), room, 8).status["sim-01"]["quality"]["good"] == pytest.approx(0.45, abs=0.07)


def test_in_a_live_crowd_the_other_measures_follow_lzc_shortly_with_the_same_values():
    outputs, latest = [], 0
    for live in (False, True):
        engine, room, output = Engine(live=live), SimulatedRoom(20), Output()
        for now in np.arange(1, 396) / 100:
            messages = engine.process(room.events(now), now)
            latest = max([latest] + [now - m["t"] for m in messages if m["kind"] == "bands" and m["t"] > 3])
            output.add(messages)
        outputs.append([output.values(kind, "sim-07") for kind in ("lzc", "bands", "microstates")])
    for offline, live in zip(*outputs, strict=True):
        assert [live[t] for t in offline if t < 3.85] == [offline[t] for t in offline if t < 3.85]
    assert latest < 0.1
