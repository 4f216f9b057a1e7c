"""What a recording holds, and what it must not."""

import json
import os
import tomllib

import mne
import numpy as np
import pytest

from neurochorus.drivers.events import Chunk, ClockOffset, Closed, Column, Opened, StreamInfo, TextChunk
from neurochorus.drivers.files import read
from neurochorus.drivers.simulator import SENDERS, Fault, Seat, SimulatedRoom
from neurochorus.service.config import load_config
from neurochorus.service.measures.schema import any_message
from support.recording import Tap, actions_of, by, load_raw, measures_of, start, stop, xdf_of
from support.service import scripted, subscriber


class Listed:
    def __init__(self, *events):
        self._events = list(events)

    def events(self, until):
        events, self._events = self._events, []
        return events


@pytest.mark.slow
def test_every_stream_of_every_sender_is_in_the_file_as_received(tmp_path):
    room = SimulatedRoom([Seat(sender=name, sides=True) for name in SENDERS])
    room.add_marker("Überraschung <1> & 二", 1.5)
    tap = Tap(room)
    with scripted(tmp_path, "[server]\nrecord = true") as service:
        service.play(tap, 6, step=0.1)
        entry = stop(service)
    streams = by("uid", load_raw(xdf_of(tmp_path / "data/recordings" / entry["name"])))
    assert streams.keys() == {*tap.infos, "neurochorus-Arrivals", "neurochorus-RoundTrips"}
    assert len(tap.infos) > len(SENDERS) + 10
    for uid, info in tap.infos.items():
        stream = streams[uid]
        tap.assert_whole(stream)
        offsets = [event.offset for event in tap.offsets[uid]]
        if (tap.stamps(uid) > 1e9).any():  # Unix time, which a probe's offset does not fit
            lag = min(chunk.arrival - chunk.stamps[-1] for chunk in tap.chunks[uid])
            assert stream["clock_values"] == pytest.approx([lag] * len(offsets), abs=0.005)
            offsets = stream["clock_values"]
        assert stream["clock_values"] == offsets
        assert stream["clock_times"] == [
            e.arrival - o for e, o in zip(tap.offsets[uid], offsets, strict=True)
        ]
        assert (stream["info"]["name"], float(stream["info"]["nominal_srate"][0])) == ([info.name], info.rate)
        trips = streams["neurochorus-RoundTrips"]["time_series"]
        assert list(trips[trips[:, 0] == stream["info"]["stream_id"], 1]) == [
            e.round_trip for e in tap.offsets[uid]
        ]
        assert int(stream["footer"]["info"]["sample_count"][0]) == len(stream["time_stamps"])
    assert (entry["complete"], entry["duration_s"]) == (True, 6)


def test_pyxdf_puts_the_streams_on_one_clock_and_mne_takes_them(tmp_path):
    room = SimulatedRoom(2)
    room.add_marker("film", 3.0)
    with scripted(tmp_path) as service:
        folder = start(service)
        service.play(room, 8)
        stop(service)
    streams = load_raw(xdf_of(folder), synchronize_clocks=True, dejitter_timestamps=True)
    markers = by("type", streams)["Markers"]
    assert markers["time_stamps"] == pytest.approx([3.0], abs=1e-4)
    for person, name in zip(room.people, ("sim-01", "sim-02"), strict=True):
        stream = by("name", streams)[name]
        labels = [entry["label"][0] for entry in stream["info"]["desc"][0]["channels"][0]["channel"]]
        raw = mne.io.RawArray(
            stream["time_series"].T * 1e-6, mne.create_info(labels, 128, "eeg"), verbose=False
        )
        assert raw.ch_names == list(person.labels)
        assert stream["time_stamps"] == pytest.approx(raw.times, abs=1 / 128)


@pytest.mark.parametrize("local", [True, False])
def test_pyxdf_puts_unix_stamps_on_that_clock_too(tmp_path, local):
    epoch, rng, columns = 1_800_000_000.37, np.random.default_rng(0), (Column("TP9"), Column("TP10"))
    infos = [StreamInfo(f"muse-{n}", f"muse-{n}", 256, columns, local=local) for n in range(2)]
    infos.append(StreamInfo("cues", "cues", 0, (Column(),), "Markers", format="string", local=local))
    ahead, t = epoch + 7.7 * (not local), np.arange(8 * 256) / 256
    with scripted(tmp_path, epoch=epoch) as service:
        folder = start(service)
        for step, times in enumerate(t.reshape(16, -1), 1):
            events = [Opened(info) for info in infos if step == 1]
            for info in infos:
                if step % 4 == 1:
                    events.append(ClockOffset(info.uid, rng.normal(0, 5e-5), 2e-4, times[0], epoch))
                arrival = times[-1] + rng.uniform(0.001, 0.004)
                if info.rate:
                    events.append(Chunk(info.uid, rng.normal(size=(2, 128)), times + ahead, arrival))
                elif step == 12:
                    events.append(TextChunk("cues", (("go",),), times[-1:] + ahead, arrival))
            service.play(Listed(*events), step / 2, step=0.5)
        stop(service)
    streams = by("name", load_raw(xdf_of(folder), synchronize_clocks=True, dejitter_timestamps=True))
    for name, expected in {"muse-0": t, "muse-1": t, "cues": t[1535:1536]}.items():
        assert streams[name]["time_stamps"] == pytest.approx(expected, abs=1e-5 if local else 0.005)
    ours = read(xdf_of(folder))
    assert ours.markers == ((pytest.approx(t[1535], abs=0.005), "go"),)
    assert ours.started == pytest.approx(epoch, abs=0.005)


def test_every_format_and_any_header_leave_the_file_readable(tmp_path):
    rng = np.random.default_rng(0)
    own = "<info><name>own</name><uid>own</uid><channel_count>1</channel_count><channel_format>int8"
    own += "</channel_format><nominal_srate>0</nominal_srate><desc>{}</desc></info>"
    headers = {
        "own": own.format("<reference><label>Cz &amp; more</label></reference>"),
        "control": own.format("&#01;"),
        "deep": own.format("<a>" * 3000 + "</a>" * 3000),
    }
    infos = [
        StreamInfo(uid, "a\x01\ud800", 0, (Column("<x>"),), "Misc", format="int8", xml=xml)
        for uid, xml in headers.items()
    ]
    events = [Opened(info) for info in infos]
    for kind in ("int8", "int16", "int32", "int64", "float32", "double64"):
        dtype = np.dtype(kind.replace("double", "float"))
        values = np.frombuffer(rng.bytes(3 * 700 * dtype.itemsize), dtype).reshape(3, 700)
        events += [Opened(StreamInfo(kind, "", 100, (Column(),) * 3, "Misc", format=kind))]
        events += [
            Chunk(kind, values[:, :0], np.empty(0), 0.5),
            Chunk(kind, values, rng.normal(size=700), 0.5),
        ]
    events += [Opened(StreamInfo("text", "text", 0, (Column(),) * 2, "Markers", format="string"))]
    events += [
        TextChunk("text", (("", "é" * 300), ("\0\n", "b")), np.array([0.1, 0.2]), 0.5),
        Closed("text", ""),
    ]
    tap, room = Tap(Listed(*events)), SimulatedRoom(1)
    with scripted(tmp_path) as service:
        folder = start(service)
        service.play(tap, 0.5)
        service.play(room, 2)
        assert stop(service)["complete"]
    streams = by("uid", load_raw(xdf_of(folder)))
    for uid in tap.infos:
        tap.assert_whole(streams[uid])
    assert streams["own"]["info"]["desc"][0]["reference"] == [{"label": ["Cz & more"]}]
    assert streams["control"]["info"]["name"] == ["a\ufffd\ufffd"]
    assert len(read(xdf_of(folder)).headsets) == 1


def test_a_late_start_has_the_open_streams_and_follows_those_that_return(tmp_path):
    faults = [(), [Fault("killed", 8, 1)], [Fault("link_cut", 7, 7)], [Fault("killed", 2)]]
    tap = Tap(SimulatedRoom([Seat(faults=each) for each in faults]))
    with scripted(tmp_path) as service:
        service.play(tap, 6)
        latest = {uid: offsets[-1] for uid, offsets in tap.offsets.items()}
        tap.forget()
        folder = start(service)
        service.play(tap, 18)
        stop(service)
    streams = load_raw(xdf_of(folder))
    eeg = [stream for stream in streams if stream["info"]["type"] == ["EEG"]]
    assert [stream["info"]["name"][0] for stream in eeg] == ["sim-01", "sim-02", "sim-03", "sim-02"]
    for stream in eeg:
        tap.assert_whole(stream)
    for stream in eeg[:3]:
        first = latest[stream["info"]["uid"][0]]
        assert (stream["clock_times"][0], stream["clock_values"][0]) == (
            first.arrival - first.offset,
            first.offset,
        )
    devices = {note["stream_id"]: note["device"] for note in actions_of(folder) if "stream_id" in note}
    assert [devices[stream["info"]["stream_id"]] for stream in eeg] == [
        "sim-01",
        "sim-02",
        "sim-03",
        "sim-02",
    ]


def test_markers_actions_settings_and_measures_are_kept_but_no_secret_or_trace(tmp_path, monkeypatch):
    token, password = "token-" + "k" * 30, "a broker's password"
    monkeypatch.setenv("NEUROCHORUS_MQTT_PASSWORD", password)
    config = "room = 'lab'\n[isc]\nwindow_s = 4\n[alerts]\nhigh = {'theta/beta' = 2.0}"
    room = SimulatedRoom(2)
    with (
        scripted(tmp_path, config, token=token, mqtt="embedded") as service,
        subscriber(service.mqtt_port, f"{service.topic}/online", login=("neurochorus", password)) as bus,
        service.socket("traces=sim-01") as socket,
    ):
        bus.first("online", lambda message: message["online"])
        folder = start(service)
        service.play(room, 4)
        service.http.patch("/api/devices/sim-01", json={"name": 'Zoë "\\'}).raise_for_status()
        link = service.http.post("/api/devices/sim-01/link").json()
        service.http.post(
            "/api/markers", json={"label": "=earlier", "t": service.epoch + 2}
        ).raise_for_status()
        bus.publish(f"{service.topic}/in/marker", "by bus")
        seen = socket.until(lambda message: message.get("label") == "by bus")
        service.play(room, 6)
        stop(service)
        service.play(room, 7)
        seen += socket.until(lambda message: message["kind"] == "status" and not message["recording"])
    published = [m for m in seen if m["kind"] != "traces" and m["t"] > service.epoch]
    kept = [m for m in measures_of(folder) if m["t"] > service.epoch]
    assert kept == published[: len(kept)] and max(m["t"] for m in kept) == service.epoch + 6
    assert {"traces", "lzc", "bands", "microstates", "isc"} <= {m["kind"] for m in seen}
    status = any_message().validate_python([m for m in kept if m["kind"] == "status"][-1])
    assert status.recording.model_dump() == {"name": folder.name, "since": service.epoch, "problem": None}
    assert [
        (round(t + read(xdf_of(folder)).started - service.epoch, 5), label)
        for t, label in read(xdf_of(folder)).markers
    ] == [(2, "=earlier"), (4, "by bus")]
    assert by("name", load_raw(xdf_of(folder)))["mqtt"]["time_series"] == [["by bus"]]
    assert [note for note in actions_of(folder) if note["action"] != "record_stream"] == [
        {"t": service.epoch, "action": "start_recording", "version": 1},
        {"t": service.epoch + 4, "action": "change_device", "device": "sim-01", "name": 'Zoë "\\'},
        {"t": service.epoch + 6, "action": "stop_recording", "lost_s": 0, "faults": 0},
    ]
    manifest = json.loads((folder / "recording.json").read_text())
    assert (manifest["version"], manifest["settings"]["isc"]["window_s"]) == (1, 4)
    ready = load_config(folder / "analyze.toml")
    assert (ready.alerts.high, ready.isc, ready.device[0].name) == (
        {"theta/beta": 2},
        service.inner.config.isc,
        'Zoë "\\',
    )
    everything = b"".join(path.read_bytes() for path in folder.iterdir()) + json.dumps(kept).encode()
    assert not any(secret.encode() in everything for secret in (token, password, link["token"], ".token"))
    if os.name == "posix":
        modes = {path.stat().st_mode & 0o777 for path in folder.iterdir()}
        assert (modes, folder.stat().st_mode & 0o777, folder.parent.stat().st_mode & 0o777) == (
            {0o600},
            0o700,
            0o700,
        )


@pytest.mark.slow
def test_whoever_is_excluded_is_not_recorded_nor_are_their_side_streams(tmp_path):
    config = "[streams]\nexclude = ['sim-host-01']\n[[device]]\nmatch = 'sim-host-02'\nexclude = true"
    restarts = [Fault("killed", 5, 0.5)]
    room = SimulatedRoom([Seat("emotivpro", sides=True, faults=restarts if i == 2 else ()) for i in range(4)])
    room.add_marker("kept", 5)
    with scripted(tmp_path, config) as service:
        folder = start(service)
        service.play(room, 3)
        (device,) = [id for id in service.inner._engine.device_ids if id.endswith("03")]
        service.http.patch(f"/api/devices/{device}", json={"excluded": True}).raise_for_status()
        service.play(room, 9)
        service.http.patch(f"/api/devices/{device}", json={"excluded": False}).raise_for_status()
        service.play(room, 12)
        stop(service)
    times = {}
    for stream in load_raw(xdf_of(folder), synchronize_clocks=True):
        key = (stream["info"]["hostname"][0], stream["info"]["type"][0])
        times[key] = np.r_[times.get(key, []), stream["time_stamps"]]
    assert {host for host, kind in times if kind not in ("Markers", "RoundTrips")} == {
        "sim-host-03",
        "sim-host-04",
    }
    assert [len(found) for (_, kind), found in times.items() if kind == "Markers"] == [1]
    for kind in ("EEG", "Motion", "Performance-Metrics", "Band-Power"):
        away, stayed = times["sim-host-03", kind], times["sim-host-04", kind]
        assert (away < 3).any() and (away > 9).any() and not ((away > 3.01) & (away < 8.9)).any()
        assert np.diff(stayed).max() < 0.6
    assert tomllib.loads((folder / "analyze.toml").read_text()).get("device") is None


def test_on_a_shared_computer_a_side_stream_in_doubt_is_left_out(tmp_path):
    def opened(uid, source, kind):
        columns = tuple(Column(label, "uV") for label in ("Fz", "Cz", "Pz"))
        return Opened(StreamInfo(uid, uid, 128, columns, kind, source, "laptop"))

    streams = [("ann", "a", "EEG"), ("bob", "b", "EEG"), ("ann-pulse", "a", "PPG"), ("bob-pulse", "b", "PPG")]
    streams += [("whose", "", "PPG"), ("film", "", "Markers")]
    with scripted(tmp_path) as service:
        service.feed([opened(*stream) for stream in streams], 1)
        service.http.patch("/api/devices/a", json={"excluded": True}).raise_for_status()
        folder = start(service)
        service.feed([ClockOffset(uid, 0, 0, 2) for uid, *_ in streams], 2)
        stop(service)
    assert set(by("name", load_raw(xdf_of(folder)))) == {"bob", "bob-pulse", "film"}
    with scripted(tmp_path) as service:  # the exclusion is remembered, and side streams may open first
        folder = start(service)
        service.feed([opened("ann-pulse", "a", "PPG"), opened("film", "", "Markers")], 1)
        stop(service)
    assert set(by("name", load_raw(xdf_of(folder)))) == {"film"}
