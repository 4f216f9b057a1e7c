import json
import socket as sockets
from contextlib import ExitStack

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from neurochorus.drivers.simulator import Fault, SimulatedRoom
from neurochorus.service.outputs.backlog import MAX_VALUE_BYTES
from neurochorus.service.server.web import connections
from support.processes import listens, wait_for
from support.service import drop_listener, scripted


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with scripted(tmp_path_factory.mktemp("socket"), "[server]\nmax_clients = 10") as service:
        service.room = SimulatedRoom(3, seed=3)
        service.room.people[2].inject(Fault("silent", 15, 1000))
        service.room.add_marker("film begins", 10)
        with service.socket() as socket:
            service.lesson = lesson(service, socket, 30)[0]
        yield service


def message(service, kind, **fields):
    return {"kind": kind, "room": "main", "t": service.epoch + service.now, **fields}


def lesson(service, *sockets_then_seconds):
    """What each socket is sent during some more time, up to a marker that ends it."""
    *listeners, seconds = sockets_then_seconds
    service.play(service.room, service.now + seconds, step=0.25)
    service.publish(message(service, "marker", label="end", source="test"))
    return [listener.until(lambda seen: seen.get("label") == "end")[:-1] for listener in listeners]


def values(messages, kind, device):
    return [(m["t"], m["devices"][device]) for m in messages if m["kind"] == kind and device in m["devices"]]


def test_a_client_chooses_kinds_and_devices_and_can_change_them(service):
    with service.socket("kinds=lzc,marker&devices=sim-01") as socket, service.socket() as everything:
        chosen, all_of_it = lesson(service, socket, everything, 2)
        assert [(m["t"], m["devices"]) for m in chosen] == [
            (t, {"sim-01": value}) for t, value in values(all_of_it, "lzc", "sim-01")
        ]
        assert len(chosen) >= 15
        socket.choose(kinds=["isc", "lzc", "marker"], devices=[])
        hub = service.inner.hub
        wait_for(lambda: any(c.view.subscription.devices == set() for c in hub.clients), "the change")
        (chosen,) = lesson(service, socket, 3)
    assert {(m["kind"], len(m["devices"])) for m in chosen} == {("isc", 0)}


def test_traces_are_made_and_sent_only_while_a_client_asks(service):
    made = []
    service.inner.engine_thread.amenders.append(
        lambda messages: made.extend(m for m in messages if m["kind"] == "traces")
    )
    with service.socket() as plain:
        with (
            service.socket("traces=sim-01,nobody") as one,
            service.socket("kinds=traces,marker&devices=sim-02") as two,
        ):
            seen = lesson(service, plain, one, two, 2)
        traced = [{id for m in messages if m["kind"] == "traces" for id in m["devices"]} for messages in seen]
        assert traced == [set(), {"sim-01"}, {"sim-02"}]
        wait_for(lambda: len(service.inner.hub.clients) == 1, "the clients to leave")
        lesson(service, plain, 0.5)
        made.clear()
        lesson(service, plain, 2)
    assert made == []


def test_thinning_keeps_one_value_a_step_and_every_microstate_label(service):
    with service.socket("every=1") as thinned, service.socket() as everything:
        few, many = lesson(service, thinned, everything, 5)
    lzc = values(few, "lzc", "sim-01")
    assert len(lzc) in (5, 6) and all(value in values(many, "lzc", "sim-01") for value in lzc)
    joined = values(few, "microstates", "sim-01")
    every_label = "".join(
        value["labels"] for t, value in values(many, "microstates", "sim-01") if t <= joined[-1][0]
    )
    assert "".join(value["labels"] for _, value in joined) == every_label and len(every_label) > 500
    assert all(value["statistics"] for _, value in joined[1:])


def test_a_late_page_gets_the_lesson_so_far_and_then_goes_on_without_a_gap(service):
    with service.socket("history=1") as socket:
        first, status, *past, last = socket.until(lambda seen: seen.get("done"))
        (live,) = lesson(service, socket, 2)
    assert (first["kind"], first["done"], status["kind"], last["step_s"]["lzc"]) == (
        "history",
        False,
        "status",
        1,
    )
    assert [m["t"] for m in past] == sorted(m["t"] for m in past)
    isc = [(m["t"], m["isc"], m["devices"]) for m in past if m["kind"] == "isc"]
    shown = [(m["t"], m["isc"], m["devices"]) for m in service.lesson if m["kind"] == "isc"]
    assert isc[: len(shown)] == shown and any(value for _, value, _ in shown)
    assert next(m["t"] for m in live if m["kind"] == "isc") == pytest.approx(isc[-1][0] + 1, abs=1e-3)
    assert "film begins" in [m["label"] for m in past if m["kind"] == "marker"]
    assert ("headset_lost", "sim-03") in [(m["alert"], m["device"]) for m in past if m["kind"] == "alert"]
    assert len(values(past, "bands", "sim-01")) > 25
    with service.socket(f"history=1&kinds=isc,alert&since={isc[-3][0]}") as socket:
        again = socket.until(lambda seen: seen.get("done"))
    assert [m["t"] for m in again if m["kind"] == "isc"][:2] == [t for t, _, _ in isc[-2:]]
    assert {m["kind"] for m in again} == {"history", "isc", "alert"}


@pytest.mark.parametrize("size", [0, 50, 65_400, 70_000])
def test_frames_of_each_length_class(service, size):
    sent = [message(service, "marker", label="é" + "x" * (size + n), source="") for n in range(80)]
    with service.socket("kinds=marker") as socket:
        for one in sent:
            service.publish(one)
            assert socket.next() == one


def test_text_that_is_not_unicode_costs_nobody_their_message(service):
    with service.socket("kinds=marker") as socket:
        service.publish(message(service, "marker", label="a\ud800b", source=""))
        assert socket.next()["label"] == "a?b"


@pytest.mark.parametrize(
    ("query", "named"),
    [
        ("kinds=joy", "kinds"),
        ("every=nan", "every"),
        ("kind=isc", "kinds"),
        ("traces=" + ",".join("abcdefghi"), "traces"),
    ],
)
def test_a_bad_address_names_its_field(service, query, named):
    with pytest.raises(InvalidStatus) as raised, service.socket(query):
        pass
    assert raised.value.response.status_code == 422
    assert named in json.loads(raised.value.response.body)["detail"]


@pytest.mark.parametrize(
    ("frames", "code", "named"),
    [
        (["hello"], 1008, "frame"),
        ([b"\xff"], 1008, "frame"),
        (["[]"], 1008, "frame"),
        (['{"every": "often"}'], 1008, "every"),
        (['{"kinds": ["' + "é" * 200 + '"]}'], 1008, "kinds"),
        (["{}"] * 5000, 1008, "a second"),
        ([" " * 70_000], 1009, ""),
    ],
    ids=range(7),
)
def test_a_bad_frame_ends_that_socket_alone(service, frames, code, named):
    with service.socket("kinds=marker") as good, service.socket("kinds=") as bad:
        with pytest.raises(ConnectionClosed) as closed:
            for frame in frames:
                bad.connection.send(frame)
            bad.next()
        assert (closed.value.rcvd.code, named in closed.value.rcvd.reason) == (code, True)
        assert lesson(service, good, 0) == [[]]


def test_clients_are_limited_for_each_role_and_each_participant(service):
    viewer = service.http.post("/api/viewer/link").json()["token"]
    participant = service.http.post("/api/devices/sim-01/link").json()["token"]
    with ExitStack() as stack:
        for token, limit in ((viewer, 10), (participant, 8)):
            for _ in range(limit):
                stack.enter_context(service.socket("kinds=", token))
            with pytest.raises(InvalidStatus, match="429"):
                stack.enter_context(service.socket("kinds=", token))
        assert stack.enter_context(service.socket()).first("status")
    wait_for(lambda: not service.inner.hub.clients, "the places to be freed")


def unread_socket(service, **options):
    raw = sockets.socket()
    raw.setsockopt(sockets.SOL_SOCKET, sockets.SO_RCVBUF, 16_384)
    raw.connect(("127.0.0.1", service.port))
    return service.socket("kinds=microstates,feedback,marker", sock=raw, max_queue=1, **options)


def flood(service, count, reader=None):
    for n in range(count):
        service.publish(message(service, "microstates", devices={"x": {"labels": "A" * 100_000, "n": n}}))
        assert reader is None or reader.first("microstates")["devices"]["x"]["n"] == n


def test_a_client_that_stops_reading_costs_bounded_memory_and_loses_only_old_values(service, monkeypatch):
    monkeypatch.setattr(connections, "STALL_S", 1000)
    monkeypatch.setattr("neurochorus.service.server.web.hub.VALUE_LIFE_S", 1000)
    dropped = service.inner.hub.dropped
    with unread_socket(service) as stalled, service.socket() as reader:
        flood(service, 20, reader)
        for client in service.inner.hub.clients:
            client.backlog.feedback_life_s = 0
        service.publish(message(service, "marker", label="said once", source=""))
        flood(service, 100, reader)
        service.publish(message(service, "feedback", devices={"x": {"value": 1, "reward": True}}))
        seen = lesson(service, stalled, 0)[0]
    assert len(seen) * 100_000 < MAX_VALUE_BYTES + 1_200_000
    assert service.inner.hub.dropped - dropped == 122 - len(seen)
    assert [m["kind"] for m in seen if m["kind"] != "microstates"] == ["marker"]
    assert seen[-1]["devices"]["x"]["n"] == 99


def test_a_client_that_stays_stalled_or_never_asks_anything_is_dropped(service, monkeypatch):
    monkeypatch.setattr(connections, "STALL_S", 0.05)
    with unread_socket(service) as stalled:
        flood(service, 30)
        wait_for(lambda: not service.inner.hub.clients, "the stalled client to be dropped")
        with pytest.raises(ConnectionClosed):
            stalled.first("never")
    monkeypatch.setattr(connections, "REQUEST_S", 0.05)
    with sockets.create_connection(("127.0.0.1", service.port), timeout=60) as idle:
        assert idle.recv(1) == b""


def test_the_deadline_for_a_request_spares_slow_answers_and_sockets_and_then_returns(service, monkeypatch):
    monkeypatch.setattr(connections, "REQUEST_S", 1.0)
    address = ("127.0.0.1", service.port)
    with sockets.create_connection(address, timeout=60) as slow, service.socket("kinds=marker") as socket:
        slow.sendall(b"POST /api/markers HTTP/1.1\r\nHost: localhost\r\nContent-Length: 14\r\n\r\n")
        with sockets.create_connection(address, timeout=60) as idle:
            assert idle.recv(1) == b""
        slow.sendall(b'{"label": "x"}')
        assert socket.next()["label"] == "x"
        assert b" 204 " in slow.recv(1000)
        slow.sendall(b"GET /")  # this ends uvicorn's own wait
        assert slow.recv(1) == b""


def test_connections_are_limited_and_their_places_return(service, monkeypatch):
    with service.socket("kinds=marker") as first:
        monkeypatch.setattr(connections, "MAX_CONNECTIONS", 1)
        with sockets.create_connection(("127.0.0.1", service.port), timeout=10) as second:
            assert second.recv(1) == b""
        assert lesson(service, first, 0) == [[]]
    wait_for(lambda: not connections._open, "every place to be free")


def test_the_port_opens_again_after_windows_would_have_closed_it(service):
    with service.socket("kinds=marker") as before:
        drop_listener(service.inner._web._loop, service.inner._web._listener)
        wait_for(lambda: listens(service.port), "the port")
        with service.socket("kinds=marker") as after:
            assert lesson(service, before, after, 0) == [[], []]
