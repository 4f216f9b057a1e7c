"""A participant's data are exported and erased, and everybody else's stay whole."""

import gzip
import io
import json
import os
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from neurochorus.drivers.events import Chunk, Column, Opened
from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service import analyze
from neurochorus.service.config import load_config
from neurochorus.service.recording import erasure, library
from neurochorus.service.recording.participants import Participants
from neurochorus.service.recording.personal_export import export
from support.processes import wait_for
from support.recording import load_raw, measures_of, seat, start, stop, xdf_of
from support.service import scripted

NAME = "Pupil Zoë"


class WithMotion:
    """Adds a motion stream to the first headset, whose values are the time."""

    def __init__(self, room):
        self.room, self.side = room, None

    def events(self, now):
        events = list(self.room.events(now))
        if not self.side:
            eeg = next(each.info for each in events if isinstance(each, Opened))
            columns = tuple(Column(f"Acc{axis}") for axis in "XYZ")
            self.side = replace(eeg, uid="side", name="Motion", type="ACC", rate=2.0, columns=columns, xml="")
            events.append(Opened(self.side))
        return [*events, Chunk("side", np.full((3, 1), now, np.float32), np.array([now]), now)]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The participant takes over the first headset from 5 to 10 s, between two others."""
    home = tmp_path_factory.mktemp("erasure")
    with scripted(home) as service:
        service.play(room := WithMotion(SimulatedRoom(2)), 1)
        seat(service, {"sim-01": "Before", "sim-02": f"{NAME} B"})
        folder = start(service)
        service.play(room, 5)
        (id_,) = seat(service, {"sim-01": NAME}).values()
        service.http.post("/api/feedback", json={"device": "sim-01", "baseline_s": 1, "log": True})
        for label in (f"{NAME.upper()} coughs", f"{NAME} B asks"):
            service.http.post("/api/markers", json={"label": label})
        service.play(room, 8)
        wait_for(lambda: service.http.get("/api/feedback").json()[0]["log_file"], "the decision log")
        service.play(room, 10)
        assert "Stop the recording" in service.http.delete(f"/api/participants/{id_}").text
        seat(service, {"sim-01": "After"})
        service.play(room, 15)
        service.http.patch(f"/api/recordings/{folder.name}", json={"notes": f"{NAME} was late."})
        stop(service)
    return home, folder.name, id_


@pytest.fixture
def copy(recorded, tmp_path):
    home, name, id_ = recorded
    data = shutil.copytree(home / "data", tmp_path / "data")
    return data, data / "recordings" / name, id_


def contents(data):
    files = (path for path in data.rglob("*") if path.is_file())
    return {
        str(path.relative_to(data)): gzip.decompress(path.read_bytes())
        if path.suffix == ".gz"
        else path.read_bytes()
        for path in files
    }


def streams(path):
    """By name, and by wearer from the second on."""
    found = {}
    for stream in load_raw(path):
        own = (stream["info"]["desc"][0] or {}).get("neurochorus", [{}])[0]
        found[own.get("wearer", stream["info"]["name"])[0]] = stream
    return found


def values(folder):
    messages = library.read_measures(folder)
    return {(m["kind"], m["t"], id_): each for m in messages for id_, each in m.get("devices", {}).items()}


def test_an_erasure_that_a_crash_cut_short_is_finished_at_the_next_start(copy, tmp_path):
    data, folder, id_ = copy
    signal, measured = streams(xdf_of(folder)), values(folder)
    (folder / "report.html").write_text(NAME)
    analyze(xdf_of(folder), folder / "results", settings=load_config(folder / "analyze.toml"))
    assert len(list(data.glob("feedback/*"))) == 1
    Participants(data / "participants").begin_erasing(id_)
    with scripted(tmp_path) as service:
        wait_for(lambda: id_ not in service.http.get("/api/participants").text, "the erasure")
        (entry,) = service.http.get("/api/recordings").json()

    everything = b"".join(contents(data).values()).decode(errors="replace").lower()
    assert NAME.lower() not in everything.replace(f"{NAME} B".lower(), "") and id_ not in everything
    assert f"{NAME} B asks".lower() in everything and not list(data.glob("feedback/*"))
    assert entry["complete"] and [each["id"] for each in entry["wearers"]] == ["sim-01", "sim-02", "sim-01.3"]
    assert values(folder) == {key: each for key, each in measured.items() if key[2] != "sim-01.2"} != measured
    left = streams(xdf_of(folder))
    assert left.keys() == signal.keys() - {"sim-01.2"}
    for wearer in ("sim-01", "sim-02", "sim-01.3"):
        for part in ("time_series", "time_stamps"):
            assert left[wearer][part].tobytes() == signal[wearer][part].tobytes()
    moved = left["Motion"]["time_series"][:, 0]
    assert not ((moved > 5.5) & (moved < 9.5)).any() and {2, 4, 12, 14} <= set(moved)
    again = analyze(xdf_of(folder), settings=load_config(folder / "analyze.toml")).summary
    assert [each["name"] for each in again["devices"].values()] == ["Before", "After", f"{NAME} B"]
    assert not any("damaged" in warning for warning in again["warnings"])


def test_a_crash_at_any_step_leaves_files_that_open_and_the_same_end(copy, tmp_path, monkeypatch):
    data, folder, id_ = copy
    whole = shutil.copytree(data, tmp_path / "whole")
    erasure.erase(whole, id_)
    sync, crashes = os.fsync, 0
    while True:
        crashed, steps = shutil.copytree(data, tmp_path / str(crashes)), iter(range(crashes))
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", lambda file, steps=steps: (next(steps), sync(file)))
            try:
                erasure.erase(crashed, id_)
                break
            except StopIteration:
                crashes += 1
        recording = crashed / "recordings" / folder.name
        assert "sim-02" in streams(xdf_of(recording)) and measures_of(recording)
        erasure.erase(crashed, id_)
        assert contents(crashed) == contents(whole)
    assert crashes >= 5


def test_an_export_holds_their_signal_and_values_and_nobody_elses(copy, tmp_path):
    data, folder, id_ = copy
    export(data, id_, tmp_path / "export.zip")
    with zipfile.ZipFile(tmp_path / "export.zip") as archive:
        archive.extractall(out := tmp_path / "out")
    assert json.loads((out / "participant.json").read_bytes())["name"] == NAME and list(
        out.glob("feedback/*")
    )
    own = out / "recordings" / folder.name
    signal = streams(xdf_of(own))
    assert {name for name in signal if not name.startswith("neurochorus")} == {"sim-01.2", "Motion", "http"}
    assert (
        signal["sim-01.2"]["time_series"].tobytes()
        == streams(xdf_of(folder))["sim-01.2"]["time_series"].tobytes()
    )
    messages = list(map(json.loads, io.StringIO((own / "measures.jsonl").read_text("utf-8"))))
    assert {id_ for message in messages for id_ in message.get("devices", ())} == {"sim-01.2"}
    assert {"lzc", "feedback", "marker"} <= {message["kind"] for message in messages}
