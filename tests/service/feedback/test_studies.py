"""Blinded studies: the allotment, the sham, and that nothing tells one from the other."""

import csv
import json
import secrets
import zipfile

import numpy as np
import pytest

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.feedback.blinding import Allotment, Key
from neurochorus.service.feedback.loops import FeedbackLoops
from neurochorus.service.feedback.settings import LoopSettings
from neurochorus.service.recording.report import write_job_report, write_report
from support.analysis import Report
from support.feedback import between, play, share, wander
from support.processes import wait_for
from support.recording import measures_of, seat, start, stop
from support.service import scripted


def test_each_four_in_a_row_are_split_evenly_and_any_of_them_may_get_the_sham():
    shams = np.array([[Key(secrets.token_hex(32)).gives_sham(0)] for _ in range(400)])
    assert 0.35 < shams.mean() < 0.65
    blocks = np.reshape([Key("ab" * 32).gives_sham(place) for place in range(400)], (-1, 4))
    assert (blocks.sum(axis=1) == 2).all() and len(np.unique(blocks, axis=0)) == 6


def test_a_sham_moves_and_rewards_like_true_feedback_and_does_not_follow_the_person():
    loops, power = FeedbackLoops(), wander(1)
    for device in ("true", "sham"):
        settings = LoopSettings(device=device, study="S", threshold="adaptive", baseline_s=60)
        loops.start(settings, Allotment(Key("ab" * 32), device == "sham"))
    rows = play(loops, {"true": power, "sham": power}, 460, chunk_s=0.5)
    true, sham = (np.log10([row["value"] for row in between(rows[id], 61, 460)]) for id in ("true", "sham"))
    assert abs(np.corrcoef(true, sham)[0, 1]) < 0.35
    assert sham.std() == pytest.approx(true.std(), rel=0.4)
    assert np.diff(sham).std() == pytest.approx(np.diff(true).std(), rel=0.3)
    assert share(rows["sham"], 61) == pytest.approx(share(rows["true"], 61), abs=0.15)


def without_numbers(found):
    """What is left could tell one allotment from the other at a glance."""
    if isinstance(found, dict):
        own = {"device", "wearer", "participant", "loop", "log_file", "sealed", "reward", "inhibited"}
        return {key: key in own or without_numbers(value) for key, value in found.items()}
    if isinstance(found, list):
        return sorted({json.dumps(without_numbers(each), sort_keys=True) for each in found})
    return "number" if type(found) in (int, float) else found


@pytest.mark.slow
def test_nothing_tells_the_allotment_until_it_is_unblinded_and_then_all_does(tmp_path):
    room, devices = SimulatedRoom(3, sender="plain", labels=("O1", "O2")), ["sim-01", "sim-02", "sim-03"]
    off = "".join(f"[{name}]\nenabled = false\n" for name in ("lzc", "isc", "microstates", "artifacts"))
    protocol = {"protocol": "alpha", "baseline_s": 20, "block_s": 12, "blocks": 1, "log": True}
    with scripted(tmp_path, off) as service:
        post, get = service.http.post, lambda path: service.http.get(path).json()
        service.play(room, 3)
        assert "at least 20" in post("/api/studies", json={"name": "S", "settings": {"baseline_s": 5}}).text
        post("/api/studies", json={"name": "../S", "settings": protocol}).raise_for_status()
        assert "Seat one" in post("/api/feedback", json={"device": "sim-01", "study": "../S"}).text
        ids = list(seat(service, {device: f"P{device[-1]}" for device in devices}).values())
        service.play(room, 6)
        assert "fixed" in post("/api/feedback", json={"device": "sim-01", "study": "../S", "dwell_s": 2}).text
        answers = [post("/api/feedback", json={"device": id, "study": "../S"}).json() for id in devices]
        folder = start(service)  # later than the loops
        service.play(room, 29, step=0.5)
        for person in room.people:
            person.set(alpha=6)
        service.play(room, 42, step=0.5)
        stop(service)
        wait_for(lambda: all(loop["log_file"] for loop in get("/api/feedback")), "the logs")
        loops = get("/api/feedback")
        again = {key: loops[0][key] for key in LoopSettings.model_fields}  # as after a restart
        assert post("/api/feedback", json=again).json()["study"] == "../S"

        courses = [get(f"/api/participants/{id}/course") for id in ids]
        decisions = [each["devices"] for each in measures_of(folder) if each["kind"] == "decision"]
        trained = [[d[id] for d in decisions if "threshold" in d.get(id, ())] for id in devices]
        for three in (answers, loops, courses, trained):
            assert without_numbers(three[0]) == without_numbers(three[1]) == without_numbers(three[2])
        assert trained[0] and not any("measured" in entry for each in decisions for entry in each.values())
        assert set(get("/api/studies")[0]["participants"].values()) == {None}
        assert "secret" not in service.http.get("/api/studies").text
        for loop in loops:
            log = tmp_path / "data/feedback" / loop["log_file"]
            wait_for(lambda log=log: "finished" in log.read_text(), "the log")
            assert {row["measured"] for row in csv.DictReader(log.read_text().splitlines()[1:])} == {""}
            for donor in ({"sham_log": log.name}, {"sham_of": loop["device"]}):
                other = next(id for id in devices if id != loop["device"])
                assert "blinded study" in post("/api/feedback", json={"device": other} | donor).text
        write_report(folder, with_tables=True)
        with zipfile.ZipFile(folder / "tables.zip") as tables:
            rows = list(csv.DictReader(tables.read("decisions.csv").decode().splitlines()))
        assert {row["measured"] for row in rows} == {""} and any(row["threshold"] for row in rows)
        write_job_report(folder, "researcher")
        text = Report(folder / "report-researcher.html").text
        assert text.count("(blinded, in ../S)") == 3 and "m feedback" not in text and "true feed" not in text

        post("/api/studies/unblind", json={"name": "../S"}).raise_for_status()
        allotted = get("/api/studies")[0]["participants"]
        assert set(allotted.values()) == {True, False}
        for id, blinded in zip(ids, courses, strict=True):
            (before,), (after,) = blinded["trainings"], get(f"/api/participants/{id}/course")["trainings"]
            shown, true = (each["blocks"][0]["mean"] / each["baseline"] for each in (before, after))
            assert after["sham"] == allotted[id] and true > 4 and (shown < 0.7 * true) == allotted[id]
        assert "unblinded" in post("/api/feedback", json={"device": "sim-01", "study": "../S"}).text
