"""Senders on /ws/ingest, against the real service."""

import json
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from support.data import ROOT
from support.processes import private_lsl, running
from support.service import PATIENCE_S, Socket, bearer, serve

pytestmark = pytest.mark.slow

HELLO = {"name": "Seat 4", "source_id": "muse-1", "channels": ["TP9", "AF7"], "rate": 256, "unit": "uV"}


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    env = private_lsl(folder) | {"NEUROCHORUS_TOKEN": "the-operators-own-token"}
    with serve(folder, "--mqtt", "off", env=env, config='[streams]\nexclude = ["next door"]') as service:
        service.address = service.url.replace("http", "ws", 1)
        with running([sys.executable, ROOT / "examples/ingest_client.py", service.address], env=env):
            yield service
        assert "Traceback" not in service.output()


def token(room, role="sender"):
    return room.http.post("/api/tokens", json={"role": role}).json()


@contextmanager
def sender(room, link, *frames):
    with connect(f"{room.address}/ws/ingest", additional_headers=bearer(link["token"]), proxy=None) as socket:
        for frame in frames:
            socket.send(frame if isinstance(frame, str) else json.dumps(frame))
        yield Socket(socket)


def answering(socket, key):
    """Answer pings until a frame has this key."""
    while key not in (frame := socket.next()):
        if "ping" in frame:
            socket.choose(pong=frame["ping"], t=time.monotonic())
    return frame


def closed(socket):
    with pytest.raises(ConnectionClosed) as caught:
        answering(socket, "never")
    return caught.value.rcvd


def assert_the_example_goes_on(room):
    with room.socket("kinds=bands,status&devices=example-1") as socket:
        bands = socket.first("bands", lambda m: m["devices"]["example-1"]["alpha"] is not None)
        status = socket.first("status")["devices"]["example-1"]
    assert bands["devices"]["example-1"]["alpha"] == pytest.approx(50, rel=0.3)
    assert bands["t"] == pytest.approx(time.time(), abs=PATIENCE_S)
    assert (status["name"], status["channels"]) == ("Seat 1", ["TP9", "AF7", "AF8", "TP10"])


BAD = {
    "not valid JSON": ["{"],
    "JSON object": ["[]"],
    "source_id": [HELLO | {"source_id": ""}],
    "channels": [HELLO | {"channels": ["Cz"] * 257}],
    "None of its columns": [HELLO | {"channels": ["Battery"]}],
    "outside 100 to 5000": [HELLO | {"rate": 10}],
    "over 200,000": [HELLO | {"rate": 5000, "channels": [str(n) for n in range(64)]}],
    "unit": [HELLO | {"unit": "furlongs"}],
    "streams.exclude": [HELLO | {"name": "next door"}],
    "t: give": [HELLO, {"t": "noon", "samples": [[1, 2]]}],
    "n: give": [HELLO, {"t": 1, "n": -1, "samples": [[1, 2]]}],
    "each of 2 numbers": [HELLO, {"t": 1, "samples": [[1, 2], [3]]}],
    "or nulls": [HELLO, {"t": 1, "samples": [[1, "two"]]}],
    "send null": [HELLO, '{"t": 1, "samples": [[1, NaN]]}'],
    "twice the rate": [HELLO, *({"t": n, "samples": [[1, 2]] * 7000} for n in range(12))],
}


def test_a_bad_frame_closes_that_sender_alone_with_the_cause(room):
    link = token(room)
    for words, frames in BAD.items():
        with sender(room, link, *frames) as socket:
            ending = closed(socket)
        assert ending.code == 1008 and words in ending.reason, (words, ending)
    with sender(room, link, HELLO, " " * 70_000) as socket:
        assert closed(socket).code == 1009
    assert_the_example_goes_on(room)


def test_a_senders_token_reads_nothing_and_other_roles_send_nothing(room):
    link = token(room)
    with pytest.raises(InvalidStatus, match="403"), room.socket(token=link["token"]):
        pass
    for path in ("/api/tokens", "/api/rooms", "/api/doctor", "/api/recordings", "/metrics"):
        assert room.http.get(path, headers=bearer(link["token"])).status_code == 403
    for other, status in ((token(room, "viewer"), "403"), ({"token": None}, "401")):
        with pytest.raises(InvalidStatus, match=status), sender(room, other):
            pass


def test_an_id_stays_its_owners_whoever_else_asks_for_it(room):
    own, other, hello = token(room), token(room), HELLO | {"source_id": "owned"}

    def id_of(link, **changes):
        with sender(room, link, hello | changes) as socket:
            return answering(socket, "device")["device"]

    assert id_of(own) == "owned"
    assert id_of(other) == "owned-2"
    assert id_of(own, key="another tablet") == "owned-3"
    assert id_of(own, name="Seat 5") == id_of(own, name="Seat 5", rate=128) == "owned"
    assert id_of(other, name="Seat 1", source_id="example-1") == "example-1-2"
    assert_the_example_goes_on(room)


def test_a_dead_connection_is_replaced_and_a_living_one_is_not(room):
    link, hello = token(room), HELLO | {"source_id": "twice", "key": "k"}
    with sender(room, link, hello) as first:
        own = answering(first, "device")
        with sender(room, link, hello) as second:
            for _ in range(2):
                answering(first, "received")
            assert "another sender is using it" in closed(second).reason
        with sender(room, link, hello) as third:
            assert answering(third, "device") == own
            assert closed(first).code == 4409
            with room.socket("kinds=status", own["token"]) as socket:
                assert list(socket.first("status", lambda m: m["devices"])["devices"]) == ["twice"]
            room.http.patch("/api/seating", json={"seats": {"twice": None}}).raise_for_status()
            assert answering(third, "device")["token"] not in (own["token"], None)
            room.http.delete(f"/api/tokens/{link['id']}")
            assert closed(third).code == 4401


def test_a_backlog_keeps_its_times(room):
    rows = np.random.default_rng(0).normal(0, 10, (256 * 30, 2)).cumsum(axis=0) / 10
    with room.socket("kinds=bands&devices=late") as values:
        with sender(room, token(room), HELLO | {"source_id": "late"}) as socket:
            now, began = time.monotonic(), time.time()
            for n in range(0, len(rows), 4):
                socket.choose(t=now - (len(rows) - n - 4) / 256, n=n, samples=rows[n : n + 4].tolist())
            for _ in range(3):
                answering(socket, "received")
        assert values.first("bands")["t"] == pytest.approx(began - 28, abs=0.5)
