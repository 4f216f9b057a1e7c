"""What a release stored opens, whole, and gives the numbers that it gave.

Each folder here was written by the commit that it is named after, from simulated headsets. ``results`` is
what that commit's ``analyze`` made of the recording with ``room.toml``, which uses the saved filters, maps
and model. Never write these files again.
"""

import json
import shutil
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service import Analysis, analyze
from neurochorus.service.config import load_config
from neurochorus.service.recording.report import write_report
from neurochorus.service.server import people_store
from support.analysis import Report, column, summary_in
from support.service import scripted
from support.study import run

RELEASE = Path(__file__).parent / "abb271e"
(RECORDING,) = RELEASE.glob("data/recordings/*/*.xdf")
STORED = Analysis(summary_in(RELEASE / "results"), RELEASE / "results")
EPOCH = 1_798_000_000.0


@pytest.fixture(scope="module")
def again():
    as_released = {"setting": ("artifacts.enabled", False)}
    return analyze(RECORDING, settings=load_config(RELEASE / "room.toml", as_released))


def test_a_model_gets_the_signal_that_it_learnt_from_also_with_the_artifact_stage():
    found = analyze(RECORDING, settings=load_config(RELEASE / "room.toml")).table("state")
    np.testing.assert_allclose(found["probability"], STORED.table("state")["probability"], atol=2e-3)


@pytest.mark.parametrize("name", STORED.summary["tables"])
def test_recording_configuration_filters_maps_and_model_give_the_same_tables(again, name):
    stored, new = STORED.table(name), again.table(name)
    assert list(new)[: len(stored)] == list(stored)
    for key, values in stored.items():
        if values.dtype == object:
            assert new[key].tolist() == values.tolist(), key
        else:
            assert np.isfinite(values).any() or name == "feedback", key
            # Between processors, the release's own p differs by one surrogate of 200.
            atol = 1 / 200 if key == "p" else 2e-3
            np.testing.assert_allclose(new[key], values, rtol=1e-3, atol=atol, err_msg=key)


def keys(value, above=""):
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield f"{above}.{key}"
        yield from keys(inner, f"{above}.{key}")


def test_the_summary_keeps_every_field(again):
    assert set(keys(STORED.summary)) <= set(keys(again.summary))


def test_an_audience_gives_the_same_isc():
    found = analyze(RECORDING, settings={"isc": {"audience": RELEASE / "audience.npz"}}).table("isc")
    for name in ("isc1", "chance", "p"):
        stored = column(RELEASE / "isc-with-audience.csv", name)
        assert np.isfinite(stored).sum() > 10
        np.testing.assert_allclose(found[name], stored, atol=2e-3)


def test_a_recording_is_analyzed_with_its_own_configuration_over_earlier_results(tmp_path):
    out = shutil.copytree(RELEASE / "results", tmp_path / "out")
    done = run(
        "analyze", RECORDING, "--config", RECORDING.with_name("analyze.toml"), "--out", out, "--overwrite"
    )
    assert done.code == 0, done.err
    assert summary_in(out)["devices"]["sim-01"]["name"] == "Front row" and not (out / "state.csv").exists()


def test_a_service_takes_up_the_people_recordings_and_decision_logs(tmp_path, monkeypatch):
    monkeypatch.setattr(people_store, "time", mock.Mock(wraps=time, time=lambda: EPOCH + 60))
    data = shutil.copytree(RELEASE / "data", tmp_path / "data")
    with scripted(tmp_path, epoch=EPOCH + 60) as service, service.socket("kinds=lzc,feedback") as socket:
        (listed,) = service.http.get("/api/recordings").json()
        assert listed["complete"] and listed["name"] == RECORDING.parent.name
        room = SimulatedRoom(2, 3)
        service.play(room, 3)
        entry = socket.first("lzc", lambda message: message["t"] > EPOCH + 62.5)["devices"]["sim-01"]
        people = json.loads((RELEASE / "data/people/main.json").read_text())["people"]
        level = people[0]["baseline"]["levels"]["lzc"]
        assert entry["change"] == pytest.approx(100 * (entry["lzc"] / level - 1), abs=0.01)
        (log,) = service.http.get("/api/feedback/logs").json()
        sham = {"device": "sim-02", "baseline_s": 1, "sham_log": log}
        service.http.post("/api/feedback", json=sham).raise_for_status()
        service.play(room, 20)
        socket.first("feedback", lambda message: message["devices"]["sim-02"]["reward"])
    write_report(folder := data / "recordings" / listed["name"])
    report = Report(folder / "report.html")
    assert "Front row" in report.text and "Shared response (ISC)" in report.sections
