import csv
import json
import os
import threading

import numpy as np
import pytest

from neurochorus.dsp.errors import InputError
from neurochorus.service.feedback import logs as logs_module
from neurochorus.service.feedback.logs import DecisionLogs
from neurochorus.service.feedback.loops import FeedbackLoops
from neurochorus.service.feedback.settings import LoopSettings
from support.feedback import EPOCH, between, play, share, wander
from support.processes import wait_for

TRUE = LoopSettings(device="a", baseline_s=10, threshold="adaptive", dwell_s=0.3)
SHAM = LoopSettings(device="s", baseline_s=10, sham_of="a")
DONOR, OTHER = wander(1), wander(2)


def own(t):
    return 100 * OTHER(t)


def column(rows, name):
    return np.array([row[name] for row in rows if row["phase"] == "training"], dtype=float)


@pytest.fixture
def logs(tmp_path):
    logs = DecisionLogs(tmp_path / "feedback")
    yield logs
    logs.close()


def logged(logs, power=DONOR, stop=60):
    loops = FeedbackLoops([TRUE.model_copy(update={"log": True})])
    loops.attach(logs)
    rows = play(loops, {"a": power}, stop)["a"]
    logs.close(timeout=60)
    return rows, logs.folder / loops.describe()[0]["log_file"]


def sham_from(logs, name):
    loops = FeedbackLoops([LoopSettings(device="s", baseline_s=10, sham_log=name)])
    loops.attach(logs)
    return loops


def test_a_live_sham_gets_the_others_rewards_a_few_seconds_later():
    rows = play(FeedbackLoops([SHAM, TRUE]), {"a": DONOR, "s": own}, 120)
    true, sham = column(rows["a"], "reward"), column(rows["s"], "reward")
    assert 0.3 < true.mean() < 0.8
    assert any(np.array_equal(true[20:1000], sham[20 + lag : 1000 + lag]) for lag in range(50))


def test_a_sham_does_not_follow_its_own_person():
    runs = [
        play(FeedbackLoops([TRUE, SHAM]), {"a": DONOR, "s": power}, 60)["s"]
        for power in (own, lambda t: own(t) * (30 if t > 11 else 1))
    ]
    assert runs[0] == runs[1]


def test_a_live_sham_does_not_depend_on_chunks():
    people = {"a": lambda t: None if 30 < t < 34 else DONOR(t), "s": own}
    fine, coarse = (play(FeedbackLoops([TRUE, SHAM]), people, 60, chunk_s=size)["s"] for size in (0.1, 2.0))
    assert np.array_equal(column(fine, "level"), column(coarse, "level"))


@pytest.mark.parametrize(
    "donor", [DONOR, lambda t: ..., lambda t: ... if t > 30 else DONOR(t)], ids=["there", "absent", "lost"]
)
def test_nothing_in_its_messages_tells_a_sham_from_a_true_loop(donor):
    def power(t):
        return None if 40 <= t < 43 else ... if 60 <= t < 65 else own(t)

    blocks = {"block_s": 35, "rest_s": 5, "blocks": 2}
    twin = LoopSettings(device="twin", baseline_s=10, **blocks)
    loops = FeedbackLoops([TRUE, SHAM.model_copy(update=blocks), twin])
    rows = play(loops, {"a": donor, "s": power, "twin": power}, 90)

    def outline(row):
        return {key: value is None if key in ("value", "level") else value for key, value in row.items()}

    sham = rows["s"]
    assert [outline(row | {"reward": 0}) for row in sham] == [
        outline(row | {"reward": 0}) for row in rows["twin"]
    ]
    assert between(sham, 0, 10) == between(rows["twin"], 0, 10)
    assert share(sham, 40, 43.2) == share(sham, 60, 65.2) == 0
    shown = [row for row in sham if row["level"] is not None]
    assert all(row["level"] > 0.44 for row in shown if row["reward"])
    assert np.corrcoef(np.log([row["value"] for row in shown]), [row["level"] for row in shown])[0, 1] > 0.9
    # In the person's own range, never frozen, and with no jump where the replay begins or turns.
    fake, true = (np.log10([row["value"] for row in between(rows[key], 5, 40)]) for key in ("s", "twin"))
    assert np.median(fake) == pytest.approx(np.median(true), abs=0.3)
    assert np.abs(np.diff(fake)).max() < 2 * np.abs(np.diff(true)).max()
    assert np.ptp(np.log10([row["value"] for row in between(sham, 70, 80)])) > 0.1


def test_a_sham_needs_a_true_loop_to_follow():
    with pytest.raises(InputError, match="sham_of is 'a'"):
        FeedbackLoops().start(SHAM)
    with pytest.raises(InputError, match="sham_of is 's'"):
        FeedbackLoops([TRUE, SHAM]).start(LoopSettings(device="b", sham_of="s"))


def test_the_log_holds_every_decision_privately(logs):
    rows, path = logged(logs, lambda t: None if 20 < t < 22 else ... if 30 < t < 33 else DONOR(t))
    with path.open(newline="") as file:
        header = json.loads(next(csv.reader(file))[0])
        table = list(csv.DictReader(file))
    assert (header["version"], header["settings"]["threshold"]) == (1, "adaptive")
    found = [(round(float(r["t"]) - EPOCH, 3), r["reward"] == "1", r["reason"]) for r in table]
    assert found == [(row["t"], row["reward"], row.get("reason", "")) for row in rows]
    assert float(table[149]["measured"]) == pytest.approx(DONOR(15.0))
    assert os.name == "nt" or path.stat().st_mode & 0o077 == 0


def test_logs_are_never_overwritten_and_hold_no_formula(logs):
    loops = FeedbackLoops()
    loops.attach(logs)
    for t in (1.0, 2.0, 3.0):
        loops.start(LoopSettings(device="a", log=True))
        entry = {"alpha": None, "reason": "\t=1+1;=2\n@3"}
        loops.step([{"kind": "bands", "t": t + 0.5, "devices": {"a": entry}}], t)
    logs.close(timeout=60)
    assert len(logs.names()) == 3
    assert all("'=1+1,=2 @3" in (logs.folder / name).read_text() for name in logs.names())


def test_a_sham_replays_a_saved_log_even_one_cut_short_and_goes_on_past_its_end(logs):
    rows, path = logged(logs)
    path.write_bytes(path.read_bytes()[:-25])
    sham = play(sham_from(logs, path.name), {"s": own}, 200)["s"]
    assert np.array_equal(column(sham, "reward")[20:490], column(rows, "reward")[20:490])
    assert share(sham, 60) == pytest.approx(share(rows, 10), abs=0.1)


@pytest.mark.parametrize(
    ("spoil", "says"),
    [
        (lambda text: text.replace('version"": 1', 'version"": 2'), "version 2"),
        (lambda text: text.replace('sham_of"": null', 'sham_of"": ""b""'), "log of a sham"),
        (lambda text: "".join(text.splitlines(True)[:110]), "under 5 s"),
        (lambda text: text + "1,training,1,1,1,1,1,1,nan,0,99,\n", "damaged"),
        (lambda text: "", "not a decision log"),
        (lambda text: "t,reward\n1,1\n", "not a decision log"),
    ],
)
def test_a_log_that_cannot_serve_is_refused(logs, spoil, says):
    _, path = logged(logs, stop=20)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(InputError, match=says):
        sham_from(logs, path.name)
    with pytest.raises(InputError, match="cannot be read"):
        logs.preload(LoopSettings(device="s", sham_log="absent.csv"))


def test_a_folder_that_cannot_be_written_raises_an_alert_and_recovers(logs):
    logs.folder.write_text("a file is in the way")
    loops = FeedbackLoops([TRUE.model_copy(update={"log": True})])
    loops.attach(logs)
    times = iter(np.arange(1, 10_000) / 10)

    def alerts():
        t = next(times)
        out = loops.step([{"kind": "bands", "t": t, "devices": {"a": {"alpha": 9.0}}}], t)
        assert out[0]["kind"] == "feedback"
        return out[1:]

    assert wait_for(alerts, "the alert")[0]["active"]
    assert logs.dropped
    logs.folder.unlink()
    assert not wait_for(alerts, "its end")[0]["active"]
    assert logs.names()


def test_a_stuck_disk_costs_the_oldest_rows_and_no_time(tmp_path, monkeypatch):
    free, write_row = threading.Event(), logs_module.write_row
    monkeypatch.setattr(logs_module, "write_row", lambda *row: free.wait() and write_row(*row))
    logs = DecisionLogs(tmp_path, capacity=50)
    loops = FeedbackLoops([TRUE.model_copy(update={"log": True})])
    loops.attach(logs)
    assert len(play(loops, {"a": DONOR}, 30)["a"]) == 300
    free.set()
    logs.close(timeout=60)
    lines = (tmp_path / logs.names()[0]).read_text().splitlines()[2:]
    assert logs.dropped >= 200
    assert len(lines) + logs.dropped == pytest.approx(300, abs=1)
    assert float(lines[-1].split(",")[0]) == pytest.approx(EPOCH + 30, abs=1e-3)
