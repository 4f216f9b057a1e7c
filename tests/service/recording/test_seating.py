"""Two people take turns at one headset, and nothing takes them for one."""

import numpy as np
import pytest

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service import analyze
from neurochorus.service.config import load_config
from neurochorus.service.recording import library
from neurochorus.service.recording.report import write_report
from support.analysis import Report
from support.recording import Tap, load_raw, seat, start, stop, xdf_of
from support.service import bearer, scripted

TOKEN = "an-operator-token-for-these-tests"
QUICK = "[alerts]\nhigh_s = 2\n[events]\nbefore_s = 1\nafter_s = 2\n"


def latest(service):
    with service.socket("kinds=status") as client:
        return client.first("status")["devices"]


def past(service, query):
    with service.socket(f"history=1&{query}") as client:
        return client.until(lambda message: message.get("done"))[2:-1]


def test_a_handover_starts_everything_personal_afresh_live_in_the_report_and_in_analyze(tmp_path):
    with scripted(tmp_path, QUICK, TOKEN) as service:
        http, people = service.http, SimulatedRoom(3)
        room = Tap(people)
        service.play(room, 1)
        ids = seat(service, {"sim-01": "First", "sim-02": "Staying"})
        folder = start(service)
        room.forget()
        http.post("/api/baseline", json={"duration_s": 3})
        service.play(room, 8)
        people.people[0].set(workload=1)
        http.post("/api/markers", json={"label": "Fire"})
        http.post("/api/feedback", json={"device": "sim-01", "baseline_s": 1}).raise_for_status()
        link = http.post("/api/devices/sim-01/link").json()["token"]
        service.play(room, 22)
        assert "sim-01" in http.get("/api/events").json()["averages"][0]["devices"]
        assert "sim-01" in [alert["device"] for alert in past(service, "kinds=alert,status")]
        filters = service.inner._engine.isc._sliding.filters
        known = set(filters._rows)

        ids |= seat(service, {"sim-01": "Second"})
        service.play(room, 32)
        now = latest(service)
        assert [now["sim-01"][key] for key in ("name", "participant", "handed_over", "baseline")] == [
            *("Second", ids["Second"], service.epoch + 22, "none")
        ]
        assert now["sim-02"]["baseline"] == "set" and len(set(filters._rows) - known) == 1
        assert http.get("/api/events").json()["averages"][0]["devices"].keys() == {"sim-02", "sim-03"}
        assert http.get("/api/feedback").json() == []
        assert http.get("/api/session", headers=bearer(link)).status_code == 401
        history = past(service, "kinds=lzc,isc,alert,status")
        first = {id_: min(m["t"] for m in history if id_ in m.get("devices", ())) for id_ in now}
        assert first["sim-01"] > service.epoch + 22 > service.epoch + 5 > first["sim-02"]
        assert "sim-01" not in [message.get("device") for message in history]
        assert [message["n"] for message in history if message["kind"] == "isc"][-1] == 3
        entry = stop(service)

    assert [(w["id"], w["participant"], w["since"], w["until"]) for w in entry["wearers"]] == [
        ("sim-01", ids["First"], None, service.epoch + 22),
        ("sim-02", ids["Staying"], None, None),
        ("sim-03", None, None, None),
        ("sim-01.2", ids["Second"], service.epoch + 22, None),
    ]
    turns = [each for each in load_raw(xdf_of(folder)) if each["info"]["name"] == ["sim-01"]]
    stamps = np.concatenate([each["time_stamps"] for each in turns])
    assert len(turns) == 2 and stamps.tobytes() == room.stamps(turns[0]["info"]["uid"][0]).tobytes()

    names = {"sim-01": "First", "sim-01.2": "Second", "sim-02": "Staying", "sim-03": "sim-03"}
    again = analyze(xdf_of(folder), settings=load_config(folder / "analyze.toml"))
    assert {id_: each["name"] for id_, each in again.summary["devices"].items()} == names
    lzc = again.table("lzc")
    assert lzc["t"][lzc["device"] == "sim-01"].max() < 22.1 < lzc["t"][lzc["device"] == "sim-01.2"].min()
    statuses = library.read_measures(folder, ["status"])
    assert {pair for m in statuses for pair in ((id_, d["name"]) for id_, d in m["devices"].items())} == {
        *names.items()
    }
    write_report(folder)
    assert all(name in Report(folder / "report.html").text for name in names.values())


def test_seats_move_survive_a_restart_and_refuse_what_cannot_be(tmp_path):
    with scripted(tmp_path) as service:
        service.play(room := SimulatedRoom(2), 1)
        (one,) = seat(service, {"sim-01": "=Code 1"}).values()
        for seats, status, words in (
            ({"sim-01": one, "sim-02": one}, 422, "two headsets"),
            ({"sim-09": one}, 404, "no device"),
            ({"sim-01": "../people"}, 404, "there is no"),
        ):
            answer = service.http.patch("/api/seating", json={"seats": seats})
            assert (answer.status_code, words in answer.text) == (status, True), answer.text
        assert service.http.post("/api/participants", json={"names": ["B", "=CODE  1"]}).status_code == 409
        assert len(service.http.get("/api/participants").json()) == 1
        blank = service.http.post("/api/participants", json={"names": [" "]})
        assert blank.json()["detail"].startswith("names[0]: it is empty, so fill it in")
        service.http.post("/api/feedback", json={"device": "sim-01", "measure": "theta"}).raise_for_status()
        service.http.patch("/api/seating", json={"seats": {"sim-02": one}}).raise_for_status()
        service.http.patch(f"/api/participants/{one}", json={"name": "Code 2"}).raise_for_status()
        service.play(room, 2)
        seated = {id_: (each["name"], each["participant"]) for id_, each in latest(service).items()}
        own = service.http.get("/api/protocols").json()[0]
        assert (own["name"], own["settings"]["measure"]) == ("Last used by Code 2", "theta")
        assert seated == {"sim-01": ("sim-01", None), "sim-02": ("Code 2", one)}
    with scripted(tmp_path) as service:
        service.play(SimulatedRoom(2), 1)
        assert latest(service)["sim-02"]["participant"] == one


def test_a_stretch_of_a_recording_is_found_without_reading_what_precedes_it(tmp_path, monkeypatch):
    monkeypatch.setattr(library, "_NEAR_BYTES", 20_000)
    with scripted(tmp_path) as service:
        folder = start(service)
        service.play(SimulatedRoom(2), 50)
        name, t = stop(service)["name"], service.epoch
        query = {"kinds": "lzc", "devices": "sim-02", "start": t + 40, "end": t + 44, "every": 1}
        found = service.http.get(f"/api/recordings/{name}/messages", params=query).json()
    assert [message["t"] - t for message in found] == pytest.approx([40.1, 41, 42, 43, 44], abs=1e-3)
    assert {id_ for message in found for id_ in message["devices"]} == {"sim-02"}
    assert len(list(library.published_lines(folder, t + 40))) < len(list(library.published_lines(folder))) / 2
