"""Values that are one person's although they look like the group's, and what would give a sham away."""

import json

import pytest

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service import make_audience
from neurochorus.service.core.messages import alert_message
from neurochorus.service.measures.schema import any_message
from neurochorus.service.outputs.privacy import Privacy
from support.analysis import EPOC, RATE, audience, write_edf
from support.engine import Arrays
from support.service import bearer, scripted

_ONLY_ISC = "".join(f"[{name}]\nenabled = false\n" for name in ("lzc", "bands", "microstates"))


def link(service, whose):
    return service.http.post(f"/api/{whose}/link").raise_for_status().json()["token"]


def so_far(service, socket):
    """Up to a status that is made for the purpose, since no other kind reaches every role."""
    service.publish({"kind": "status", "room": "main", "t": -1.0, "devices": {}, "ignored": []})
    seen = socket.until(lambda message: message["t"] == -1)[:-1]
    for message in seen:
        any_message().validate_python(message)
    return seen


def alert(service, name, active=True, device=None, text=""):
    return alert_message(name, active, service.epoch + service.now, text, device) | {"room": "main"}


def figures(messages):
    """Which of the group's figures these messages give."""
    isc = [message for message in messages if message["kind"] == "isc"]
    given = {name for message in isc for name in ("isc", "p", "sustained") if message[name] is not None}
    return given | {"verdict" for message in isc if message["verdict"] in ("shared", "none")}


@pytest.mark.slow
def test_one_person_against_an_audience_is_no_group(tmp_path):
    eeg = audience(4, 45)
    make_audience([write_edf(tmp_path / f"{n}.edf", eeg[n]) for n in range(3)], tmp_path / "film.npz")
    room = Arrays({"ann": (eeg[3], RATE, EPOC), "bo": (eeg[0], RATE, EPOC)})
    with scripted(tmp_path, f'{_ONLY_ISC}[isc]\naudience = "film.npz"') as service:
        service.play(room, 1)
        service.http.patch("/api/devices/bo", json={"excluded": True}).raise_for_status()
        service.http.post("/api/markers", json={"label": "start", "t": service.epoch}).raise_for_status()
        viewer, ann, bo = (link(service, whose) for whose in ("viewer", "devices/ann", "devices/bo"))
        with (
            service.socket() as operator,
            service.socket(token=viewer) as live,
            service.socket(token=ann) as own,
            service.socket(token=bo) as other,
        ):
            service.play(room, 40, step=1)
            service.publish(alert(service, "isc_at_chance"))
            service.play(room, 42, step=1)
            (overview,) = service.http.get("/api/rooms", headers=bearer(viewer)).json()["rooms"]
            with service.socket("history=1", viewer) as late:
                past = late.until(lambda message: message.get("done"))
            service.publish(alert(service, "isc_at_chance", active=False))
            everything, *others, hers = (so_far(service, each) for each in (operator, live, other, own))
    assert figures(everything) == figures(hers) == {"isc", "p", "sustained", "verdict"}
    for seen in (past, *others):
        assert sum(message.get("n") == 1 for message in seen) > 30
        assert figures(seen) == set() and "isc_at_chance" not in json.dumps(seen)
    assert (overview["n"], overview["isc"], overview["p"], overview["alerts"]) == (1, None, None, [])
    assert {isc for _, isc, _ in overview["recent"]} == {None}


def test_as_others_join_an_audiences_one_listener_the_figures_return_once_they_are_a_groups():
    privacy, seen = Privacy(), {}
    for t, n in enumerate([1] * 5 + [2] * 35 + [3]):
        message = {"kind": "isc", "t": t, "n": n, "audience": 5, "devices": {"ann": {"window": 0.1}}}
        privacy.note(message := message | {"isc": [0.1], "p": 0.01, "sustained": {}, "verdict": "shared"})
        seen[t] = figures([privacy.for_viewer(message)]), figures([privacy.for_participant(message, "bo")])
    everything = {"isc", "p", "sustained", "verdict"}
    assert seen[4] == (set(), set())
    assert seen[5] == seen[33] == ({"isc", "p"}, set())
    assert seen[34] == (everything, set())
    assert seen[40] == (everything, everything)


def test_nothing_true_reaches_a_participant_until_their_loop_is_over(tmp_path):
    room = SimulatedRoom(2, seed=1)
    with scripted(tmp_path) as service:
        service.play(room, 22, step=1)
        with service.socket(token=link(service, "devices/sim-01")) as socket:

            def meanwhile(seconds, *alerts):
                service.publish(*(alert(service, name, active, "sim-01") for name, active in alerts))
                service.play(room, service.now + seconds, step=1)
                seen = so_far(service, socket)
                kinds = {m.get("alert", m["kind"]) for m in seen if m.get("devices") or m.get("device")}
                return kinds - {"status"}, figures(seen)

            true = {"isc", "lzc", "bands", "microstates"}, {"isc", "p"}
            assert meanwhile(2, ("drowsiness_high", True)) == (true[0] | {"drowsiness_high"}, true[1])
            for loop in ({"device": "sim-02"}, {"device": "sim-01", "sham_of": "sim-02"}):
                service.http.post("/api/feedback", json=loop).raise_for_status()
            meanwhile(2)
            alerts = ("workload_high", True), ("drowsiness_high", False), ("headset_lost", True)
            assert meanwhile(2, *alerts) == ({"feedback", "headset_lost"}, set())

            # Feedback that is late, as with long chunks, does not end the loop.
            now = {"room": "main", "t": service.epoch + service.now + 60}
            status = now | {"kind": "status", "devices": {}, "ignored": []}
            service.publish(status)
            service.publish(now | {"kind": "lzc", "devices": {"sim-01": {"lzc": 0.8}}})
            assert [message["kind"] for message in so_far(service, socket)] == ["status"]

            service.http.delete("/api/feedback/sim-01").raise_for_status()
            assert meanwhile(9) == ({"feedback"}, set())
            assert meanwhile(4)[0] == meanwhile(1, ("workload_high", False))[0] == true[0]

        with service.socket(token=link(service, "viewer")) as socket:
            service.publish(alert(service, "mine_failed", text="ValueError: 0.83 is too much"))
            assert "0.83" not in socket.first("alert")["text"]
