"""Many rooms on one broker."""

import json
import re
import signal
import subprocess
from contextlib import ExitStack

import pytest

from neurochorus.service.outputs.rooms import MAX_ROOMS, SILENT_AFTER_S, Rooms
from support.data import ROOT
from support.processes import private_lsl, wait_for
from support.service import launched, mosquitto, subscriber, system_tool, when_ready

pytestmark = pytest.mark.slow


def overview(service):
    return {row["room"]: row for row in service.http.get("/api/rooms").json()["rooms"]}


def states(service):
    return {name: row["state"] for name, row in overview(service).items()}


def as_in_the_manual(folder, rooms):
    """Mosquitto's settings, with a login for each room and the manual's access list."""
    manual = (ROOT / "docs" / "how-to" / "deploy.md").read_text(encoding="utf-8")
    (folder / "access").write_text(re.search(r"```text\n(pattern .*?)```", manual, re.DOTALL)[1])
    (folder / "passwords").write_text("".join(f"{room}:{room * 9}\n" for room in rooms))
    subprocess.run([system_tool("mosquitto_passwd"), "-U", folder / "passwords"], check=True)
    return f"password_file {folder / 'passwords'}\nacl_file {folder / 'access'}"


def test_three_services_and_a_broker_that_is_restarted(tmp_path):
    everyone = dict.fromkeys("abc", "online")
    with ExitStack() as stack:
        broker = stack.enter_context(mosquitto(tmp_path, as_in_the_manual(tmp_path, "abc")))
        envs = {
            room: private_lsl(tmp_path)
            | {"NEUROCHORUS_MQTT_USERNAME": room, "NEUROCHORUS_MQTT_PASSWORD": room * 9}
            for room in "abc"
        }
        stack.enter_context(launched(tmp_path, "simulate", "--people", "2", env=envs["b"]))
        options = ["--port", "0", "--mqtt", broker.url]
        processes = [
            stack.enter_context(launched(tmp_path, "serve", "--room", room, *options, env=env))
            for room, env in envs.items()
        ]
        a, b, c = services = [when_ready(process) for process in processes]
        for service in services:
            stack.enter_context(service.http)
        wait_for(lambda: all(states(service) == everyone for service in services), "each to see all")

        with b.socket("kinds=status") as page:
            broker.stop()
            wait_for(lambda: states(a) == {"a": "online", "b": "unknown", "c": "unknown"}, "the outage")
            assert a.http.get("/api/rooms").json()["bus"] == "connecting"
            assert len({page.next()["t"] for _ in range(4)}) > 1
        broker.start()
        wait_for(lambda: all(states(service) == everyone for service in services), "each to see all again")

        row = wait_for(lambda: (row := overview(a)["b"])["isc"] is not None and row, "the ISC of room b")
        with b.socket("kinds=isc&history=1") as page:
            own = [m["isc"][0] for m in page.until(lambda message: message.get("done")) if m.get("isc")]
        assert row["isc"] in own and row["recent"][-1][1] == row["isc"]
        assert (row["headsets"], row["n"], row["here"]) == (2, 2, False) and "sim-0" not in json.dumps(row)

        c.process.kill()
        wait_for(lambda: states(a)["c"] == "offline", "the last will")
        with subscriber(
            broker.port, "neurochorus/v1/b/#", "neurochorus/v1/c/#", login=("a", "a" * 9)
        ) as inbox:
            seen = [inbox.next() for _ in range(5)]
        assert {(m["room"], m["online"]) for m in seen if m["retained"]} == {("b", True), ("c", False)}
        assert {m["kind"] for m in seen} == {"online", "summary"}
        b.process.send_signal(signal.SIGTERM)
        wait_for(lambda: states(a) == {"a": "online", "b": "offline", "c": "offline"}, "the goodbye")
        assert overview(a)["b"]["isc"] is None


def summary(room, **changes):
    fields = {
        "kind": "summary",
        "room": room,
        "t": 1.0,
        "instance": "x",
        "headsets": 2,
        "states": {"streaming": 2},
    }
    fields |= {"n": 2, "isc": 0.1, "chance": 0.05, "p": 0.01, "alerts": [], "recording": False}
    return json.dumps(fields | changes).encode()


def test_a_room_that_hangs_with_its_connection_open_shows_no_old_value():
    now = [0.0]
    rooms = Rooms("a", clock=lambda: now[0])
    rooms.bus = "connected"
    rooms.receive("b", "summary", summary("b", added_by_a_newer_version=1))
    assert [(row.state, row.isc) for row in rooms.report().rooms[1:]] == [("online", 0.1)]
    now[0] += SILENT_AFTER_S
    assert [(row.state, row.isc) for row in rooms.report().rooms[1:]] == [("silent", None)]
    rooms.receive("b", "online", b"")
    assert [row.room for row in rooms.report().rooms] == ["a"]


def test_nonsense_on_the_bus_is_ignored_and_a_twin_is_reported():
    rooms = Rooms("a")
    for payload in (
        b"\xff",
        b"[]",
        b"3",
        b"{}",
        summary("c"),
        summary("b", isc="high"),
        summary("b", alerts=["x" * 5000]),
    ):
        rooms.receive("b", "summary", payload)
    assert (len(rooms.report().rooms), rooms.report().problem) == (1, None)
    rooms.receive("a", "summary", summary("a"))
    assert "--room" in rooms.report().problem
    for n in range(2 * MAX_ROOMS):
        rooms.receive(str(n), "summary", summary(str(n)))
    assert len(rooms.report().rooms) == MAX_ROOMS
