import json
import os
import time

import pytest

from neurochorus.drivers.simulator import Seat, SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.engine.people import BASELINE_LIFE_S, SEAT_LIFE_S
from support.engine import drive
from support.service import scripted


def latest(service, kind, room, until):
    with service.socket(f"kinds={kind}") as socket:
        service.play(room, until)
        return socket.first(kind, lambda message: message["t"] >= service.epoch + until - 1)["devices"]


def test_names_exclusions_and_baselines_survive_a_restart(tmp_path):
    saved = tmp_path / "data" / "people" / "main.json"
    with scripted(tmp_path) as service:
        room = SimulatedRoom(3)
        service.play(room, 3)
        assert not saved.exists()
        service.http.patch("/api/devices/sim-01", json={"name": "Front"}).raise_for_status()
        service.http.patch("/api/devices/sim-02", json={"excluded": True}).raise_for_status()
        service.http.post("/api/baseline", json={"devices": ["sim-01"], "duration_s": 2}).raise_for_status()
        before = latest(service, "lzc", room, 8)["sim-01"]
    assert os.name == "nt" or saved.stat().st_mode & 0o777 == 0o600

    with scripted(tmp_path) as service:
        assert latest(service, "status", SimulatedRoom(1), 3).keys() == {"sim-01"}
    with scripted(tmp_path) as service:
        room = SimulatedRoom(3)
        status = latest(service, "status", room, 3)
        assert (status["sim-01"]["name"], status["sim-02"]["state"]) == ("Front", "excluded")
        assert latest(service, "lzc", room, 8)["sim-01"] == before
        assert "change" in before


VERSION_1 = {
    "format": "neurochorus-people",
    "version": 1,
    "measured_with": {},
    "people": [
        {
            "id": "sim-01",
            "uid": "earlier",
            "stream": "sim-01",
            "source_id": "sim-01",
            "host": "sim-host-01",
            "chosen": {"name": "Front"},
            "baseline": {"taken": 0.0, "channels": ["O1", "O2"], "levels": {"lzc": 0.9}, "eye_filter": None},
        }
    ],
}


@pytest.mark.parametrize(
    ("age_s", "settings", "labels", "baseline"),
    [
        (60, {}, ["O2", "O1"], "set"),
        (BASELINE_LIFE_S, {}, ["O1", "O2"], "none"),
        (60, {"lzc": {"preset": "sleep"}}, ["O1", "O2"], "none"),
        (60, {}, ["O1", "Oz"], "none"),
    ],
)
def test_a_baseline_of_format_version_1_returns_only_while_it_is_comparable(
    age_s, settings, labels, baseline
):
    engine = Engine(EngineSettings.model_validate(settings))
    engine.recall(VERSION_1, age_s)
    status = drive(engine, SimulatedRoom([Seat(labels=labels)]), 2).status["sim-01"]
    assert (status["name"], status["baseline"]) == ("Front", baseline)


@pytest.mark.parametrize(("age_s", "kept"), [(60, ("Front", "p1")), (SEAT_LIFE_S + 1, ("sim-01", None))])
def test_yesterdays_seat_is_not_credited_with_todays_signal(age_s, kept):
    seated = VERSION_1["people"][0] | {"participant": "p1", "handed_over": 0.0}
    engine = Engine()
    engine.recall(VERSION_1 | {"version": 2, "people": [seated]}, age_s)
    status = drive(engine, SimulatedRoom(1), 1).status["sim-01"]
    assert (status["name"], status["participant"]) == kept


def test_a_damaged_file_is_kept_aside_and_a_newer_one_is_refused(tmp_path):
    saved = tmp_path / "data" / "people" / "main.json"
    saved.parent.mkdir(parents=True)
    saved.write_text('{"format": "neuro')
    with scripted(tmp_path):
        assert [path.read_text() for path in saved.parent.glob("main.damaged-*")] == ['{"format": "neuro']
    saved.write_text(json.dumps(VERSION_1 | {"version": 3, "when": time.time()}))
    with pytest.raises(InputError, match=r"version 3, .* Upgrade"), scripted(tmp_path):
        pass
