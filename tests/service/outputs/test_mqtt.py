"""MQTT with real brokers. The service runs in this process, in simulated time."""

import json
import signal
import socket
import ssl
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.measures.schema import any_message
from neurochorus.service.outputs import mqtt
from neurochorus.service.outputs.backlog import FEEDBACK_LIFE_S, Backlog
from neurochorus.service.outputs.broker import take_packet
from support.processes import wait_for
from support.service import certificate, mosquitto, scripted, subscriber, system_tool

pytestmark = pytest.mark.slow

ROOM = "neurochorus/v1/main"


def connected(service):
    wait_for(lambda: service.inner.rooms.bus == "connected", "the MQTT connection")
    return service


@pytest.fixture(scope="module", params=["embedded", "mosquitto"])
def service(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mqtt")
    with ExitStack() as stack:
        broker = "embedded" if request.param == "embedded" else stack.enter_context(mosquitto(folder)).url
        service = stack.enter_context(scripted(folder, "[mqtt]\nper_device = true", mqtt=broker))
        # Simulated time outruns any broker, and nothing may expire because this machine is busy.
        service.inner.mqtt._backlog = Backlog(life_s=1000, feedback_life_s=1000)
        service.room = SimulatedRoom(2, seed=4)
        yield connected(service)


def made(kind, **fields):
    return {"kind": kind, "room": "main", "t": time.time(), **fields}


def feedback(value):
    return made("feedback", devices={"a": {"value": value, "reward": True}})


def retained(port, **options):
    with subscriber(port, f"{ROOM}/#", **options) as inbox:
        inbox.publish(f"{ROOM}/end", "end")
        seen = inbox.until(lambda message: message["payload"] == b"end")
    return {m["topic"].removeprefix(f"{ROOM}/"): m for m in seen if m["retained"]}


def test_topics_carry_the_bytes_of_the_websocket_and_each_device_its_own(service):
    service.play(service.room, 3)
    service.http.post("/api/feedback", json={"device": "sim-01"}).raise_for_status()
    with subscriber(service.mqtt_port, f"{ROOM}/#") as inbox, service.socket("traces=sim-01") as socket:
        socket.first("status")
        service.publish(made("marker", label="begin", source="test"))
        service.play(service.room, 8)
        service.publish(made("marker", label="end", source="test"))
        frames = [socket.connection.recv(90, decode=False)]
        while b'"end"' not in frames[-1]:
            frames.append(socket.connection.recv(90, decode=False))
        seen = [inbox.first("marker"), *inbox.until(lambda message: message.get("label") == "end")]
    whole = [
        m for m in seen if m["topic"] == f"{ROOM}/{m['kind']}" and m["kind"] not in ("summary", "online")
    ]
    assert [m["payload"] for m in whole] == [frame for frame in frames if b'"traces"' not in frame]
    assert {m["kind"] for m in whole} >= {"lzc", "microstates", "bands", "status", "feedback", "marker"}
    for kind in ("lzc", "feedback"):
        own = [m["devices"] for m in seen if m["topic"] == f"{ROOM}/device/sim-01/{kind}"]
        assert own == [
            {"sim-01": m["devices"]["sim-01"]}
            for m in whole
            if m["kind"] == kind and "sim-01" in m["devices"]
        ]
    assert not any("traces" in m["topic"] or "sim-02/feedback" in m["topic"] for m in seen)
    for message in seen:
        any_message().validate_json(message["payload"])


def test_states_are_retained_and_follow_changes(service):
    service.play(service.room, service.now + 3)
    with subscriber(service.mqtt_port, f"{ROOM}/device/sim-02/status") as inbox:
        assert inbox.next()["topic"] == f"{ROOM}/device/sim-02/status"  # and nobody else's retained message
        service.http.patch("/api/devices/sim-02", json={"excluded": True}).raise_for_status()
        service.play(service.room, service.now + 1)
        assert inbox.first("status", lambda message: message["devices"]["sim-02"]["state"] == "excluded")
    held = retained(service.mqtt_port)
    assert set(held) == {"online", "device/sim-01/status", "device/sim-02/status"}
    assert held["online"]["online"] and list(held["device/sim-01/status"]["devices"]) == ["sim-01"]


def test_markers_come_in_once_and_bad_ones_harm_nothing(service):
    bad = [
        b"\xff",
        b"{",
        b'{"label": ""}',
        b'{"label": "x", "t": 1}',
        b'{"label": "\\ud800"}',
        b"x" * 1001,
        b"",
    ]
    with service.socket("kinds=marker") as socket, subscriber(service.mqtt_port, f"{ROOM}/marker") as inbox:
        inbox.publish(f"{ROOM}/marker", json.dumps({"label": "not the way in"}))
        for payload in (*bad, "Zoë's turn", b'{"label": 7}'):
            inbox.publish(f"{ROOM}/in/marker", payload)
        assert [(m["label"], m["source"]) for m in (socket.next(), socket.next())] == [
            ("Zoë's turn", "mqtt"),
            ("7", "mqtt"),
        ]
        assert inbox.first("marker", lambda message: message["label"] == "7")
        # This client is gone the moment that it has sent.
        for n in range(10):
            command = [
                "-h",
                "127.0.0.1",
                "-p",
                str(service.mqtt_port),
                "-t",
                f"{ROOM}/in/marker",
                "-m",
                f"m{n}",
            ]
            subprocess.run([system_tool("mosquitto_pub"), *command], check=True)
        assert sorted(socket.next()["label"] for _ in range(10)) == [f"m{n}" for n in range(10)]


def test_messages_larger_than_any_socket_buffer_arrive_whole_and_in_order(service):
    sent = [
        made("lzc", devices={"a": {"lzc": None, "reason": "x" * size}})
        for size in (1, 100, 20_000, 900_000, 1)
    ]
    with subscriber(service.mqtt_port, f"{ROOM}/lzc") as inbox:
        service.publish(*sent)
        assert [json.loads(inbox.next()["payload"]) for _ in sent] == sent


def test_what_an_earlier_run_left_is_cleared_and_a_retained_marker_is_ignored(tmp_path):
    with mosquitto(tmp_path) as broker, subscriber(broker.port, f"{ROOM}/device/+/status") as inbox:
        inbox.publish(f"{ROOM}/device/yesterday/status", b'{"kind": "status"}', retain=True)
        inbox.publish(f"{ROOM}/in/marker", "yesterday", retain=True)
        with (
            scripted(tmp_path, mqtt=broker.url) as service,
            service.socket("kinds=marker&history=1") as socket,
        ):
            connected(service).play(SimulatedRoom(1), 2)
            inbox.publish(f"{ROOM}/in/marker", "today")
            assert socket.first("marker")["label"] == "today"
            wanted = {"online", "in/marker", "device/sim-01/status"}
            wait_for(lambda: set(retained(broker.port)) == wanted, "only today's device to be retained")
            inbox.publish(
                f"{ROOM}/online", '{"kind":"online","room":"main","t":0,"online":false}', retain=True
            )
            wait_for(lambda: retained(broker.port)["online"]["online"], "a late will to be corrected")
        wait_for(lambda: not retained(broker.port)["online"]["online"], "the goodbye")
        assert set(retained(broker.port)) == {"online", "in/marker"}


def keep_publishing(service, socket, seconds):
    """Feedback for this long by the wall clock, each seen on the WebSocket at once."""
    ends = time.monotonic() + seconds
    while time.monotonic() < ends:
        service.publish(sent := feedback(-1))
        assert socket.first("feedback") == sent


def test_a_frozen_broker_delays_no_page_and_gets_no_old_feedback(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "TIMEOUT_S", 1000)
    with (
        mosquitto(tmp_path) as broker,
        scripted(tmp_path, mqtt=broker.url) as service,
        service.socket() as socket,
        subscriber(broker.port, f"{ROOM}/feedback", f"{ROOM}/marker") as inbox,
    ):
        connected(service)
        broker.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: psutil.Process(broker.process.pid).status() == "stopped", "the broker to freeze")
        time.sleep(mqtt._FEEDBACK_CONFIRM_S)  # for this long, its last answer still counts
        keep_publishing(service, socket, 0.3)
        service.publish(made("marker", label="said once", source="test"))
        time.sleep(FEEDBACK_LIFE_S + 0.1)  # this is what makes the feedback old
        broker.process.send_signal(signal.SIGCONT)
        assert inbox.next()["label"] == "said once"
        assert service.inner.mqtt.dropped > 0
        service.inner.mqtt._backlog.feedback_life_s = 1000  # however busy this machine is
        service.publish(feedback(2))
        assert inbox.next()["devices"]["a"]["value"] == 2


def test_a_broker_that_starts_late_and_restarts_gets_the_present_state(tmp_path):
    with mosquitto(tmp_path) as broker:
        broker.stop()
        with scripted(tmp_path, mqtt=broker.url) as service, service.socket() as socket:
            service.play(SimulatedRoom(1), 2)
            for _ in range(2):
                problem = wait_for(lambda: service.http.get("/api/rooms").json()["problem"], "the problem")
                assert broker.url in problem
                keep_publishing(service, socket, 0.05)
                broker.start()
                wait_for(
                    lambda: set(retained(broker.port)) == {"online", "device/sim-01/status"}, "the state"
                )
                broker.stop()


def test_a_broker_that_never_answers_leaks_no_connection(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "TIMEOUT_S", 1)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(90)
        with scripted(tmp_path, mqtt=f"mqtt://127.0.0.1:{mute.getsockname()[1]}") as service:
            with mute.accept()[0] as first:
                first.settimeout(90)
                while first.recv(4096):
                    pass
            mute.accept()[0].close()
            assert service.inner.rooms.bus == "connecting"


def test_password_and_tls(tmp_path, monkeypatch, caplog):
    chain, key = certificate(tmp_path)
    passwords = tmp_path / "passwords"
    subprocess.run([system_tool("mosquitto_passwd"), "-c", "-b", passwords, "room", "right word"], check=True)
    (tmp_path / "secret").write_text("right word\n")
    trusting = f"[mqtt]\nusername = 'room'\npassword_file = 'secret'\nca_file = '{chain.name}'"
    with mosquitto(tmp_path, f"password_file {passwords}\ncertfile {chain}\nkeyfile {key}") as broker:
        url = broker.url.replace("mqtt", "mqtts")
        with scripted(tmp_path, trusting, mqtt=url) as service:
            login = {"login": ("room", "right word"), "tls": ssl.create_default_context(cafile=chain)}
            wait_for(lambda: "online" in retained(broker.port, **login), "the online state")
        with scripted(tmp_path, trusting.rpartition("\n")[0], mqtt=url) as service:
            assert "mqtt.ca_file" in wait_for(
                lambda: service.inner.rooms.problem, "the certificate's refusal"
            )
        monkeypatch.setenv("NEUROCHORUS_MQTT_PASSWORD", "wrong word")
        with scripted(tmp_path, trusting, mqtt=url) as service:
            assert "NEUROCHORUS_MQTT_PASSWORD" in wait_for(lambda: service.inner.rooms.problem, "the refusal")
    assert " word" not in caplog.text


def test_the_embedded_broker_checks_its_password_drops_a_stalled_subscriber_and_is_restarted(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("NEUROCHORUS_MQTT_PASSWORD", "right word")
    login = ("neurochorus", "right word")
    with scripted(tmp_path, mqtt="embedded") as service:
        port = connected(service).mqtt_port
        for wrong in (None, ("neurochorus", "wrong word"), ("other", "right word")):
            with pytest.raises(ConnectionRefusedError), subscriber(port, login=wrong):
                pass
        with subscriber(port, "t", login=login) as inbox:
            publish = b"\x30\x0a\x00\x01tskipped"
            anonymous = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01x"
            for without_login in (publish, anonymous + publish):
                with (
                    socket.create_connection(("127.0.0.1", port), timeout=90) as raw,
                    suppress(ConnectionError),
                ):
                    raw.sendall(without_login)
                    while raw.recv(100):
                        pass
            inbox.publish("t", "logged in")
            assert inbox.next()["payload"] == b"logged in"
        (child,) = service.inner.children
        assert "right word" not in " ".join(psutil.Process(child._process.pid).cmdline())
        with subscriber(port, "big", login=login) as stalled, subscriber(port, "big", login=login) as reader:
            stalled.client.loop_stop()
            for _ in range(40):
                reader.publish("big", b"x" * 500_000)
                assert len(reader.next()["payload"]) == 500_000
            raw, received = stalled.client.socket(), 0
            raw.settimeout(90)
            while chunk := raw.recv(1 << 20):
                received += len(chunk)
            assert received < 15_000_000
        first = child._process
        first.kill()
        wait_for(lambda: child._process is not first, "a new broker")
        assert wait_for(lambda: retained(connected(service).mqtt_port, login=login), "its state")["online"][
            "online"
        ]


@pytest.mark.parametrize("denied", ["publishing", "subscribing"])
def test_an_access_list_that_shuts_the_room_out_is_reported(tmp_path, denied):
    rules = tmp_path / "rules"
    if denied == "publishing":
        rules.write_text("topic readwrite neurochorus/v1/7a/#\ntopic read neurochorus/v1/+/+\n")
        settings, fault = f"acl_file {rules}", "does not pass on"
    else:
        allowed = {"publishClientSend": True, "publishClientReceive": True, "unsubscribe": True}
        role = {
            "rolename": "r",
            "acls": [{"acltype": "subscribePattern", "topic": f"{ROOM}/#", "allow": True}],
        }
        role["acls"].append(
            {"acltype": "subscribeLiteral", "topic": "neurochorus/v1/+/summary", "allow": True}
        )
        groups = {"groups": [{"groupname": "g", "roles": [{"rolename": "r"}]}], "anonymousGroup": "g"}
        rules.write_text(json.dumps({"defaultACLAccess": allowed, "roles": [role], **groups}))
        plugin = next(Path(system_tool("mosquitto")).parents[1].glob("lib/**/mosquitto_dynamic_security.so"))
        settings, fault = f"plugin {plugin}\nplugin_opt_config_file {rules}", "read neurochorus/v1/+/online."
    with (
        mosquitto(tmp_path, f"allow_anonymous true\n{settings}") as broker,
        scripted(tmp_path, mqtt=broker.url) as service,
    ):

        def problem_a_second_later():
            connected(service).feed([], service.now + 1)
            return service.http.get("/api/rooms").json()["problem"]

        assert fault in wait_for(problem_a_second_later, "the problem")
        if denied == "publishing":
            rules.write_text("topic readwrite #\n")
            broker.process.send_signal(signal.SIGHUP)
            wait_for(lambda: not problem_a_second_later(), "the mended list to be noticed")
            wait_for(lambda: "online" in retained(broker.port), "the online state")


def test_a_home_made_ca_is_trusted_under_the_strict_defaults_of_python_3_13(tmp_path, monkeypatch):
    (tmp_path / "ca.cnf").write_text(
        "[req]\ndistinguished_name=n\n[n]\n[ca]\nbasicConstraints=critical,CA:true"
    )
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -x509 {key} -config ca.cnf -extensions ca -subj /CN=school -keyout ca.key -out ca.pem",
        f"req -x509 {key} -config ca.cnf -CA ca.pem -CAkey ca.key -subj /CN=bus -keyout bus.key -out bus.pem "
        "-addext subjectAltName=IP:127.0.0.1",
    ):
        subprocess.run(
            [system_tool("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True
        )

    def strict(default=ssl.create_default_context, **options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    settings = f"allow_anonymous true\ncertfile {tmp_path}/bus.pem\nkeyfile {tmp_path}/bus.key"
    with (
        mosquitto(tmp_path, settings) as broker,
        scripted(tmp_path, "[mqtt]\nca_file = 'ca.pem'", mqtt=broker.url.replace("mqtt", "mqtts")) as service,
    ):
        wait_for(lambda: service.inner.mqtt.has_tried, "the first attempt")
        assert service.inner.rooms.problem is None


@pytest.mark.parametrize("cut", [1, 3, 1000, 10**6])
def test_the_broker_splits_packets_as_paho_made_them_however_they_arrive(cut):
    paho = Client(CallbackAPIVersion.VERSION2)
    sizes = [0, 1, 127, 128, 16_383, 16_384, 5]
    packets = [
        bytes(paho._pack_remaining_length(bytearray(b"\x30"), size)) + b"\xff" * size for size in sizes
    ]
    stream, buffer, taken = b"".join(packets), bytearray(), []
    for start in range(0, len(stream), cut):
        buffer += stream[start : start + cut]
        taken += iter(lambda: take_packet(buffer), None)  # noqa: B023
    assert [packet for packet, _ in taken] == packets
    assert [len(packet) - header for packet, header in taken] == sizes
    for endless in (b"\x30\xff\xff\x7f", b"\x30\x80\x80\x80\x80"):
        with pytest.raises(ConnectionAbortedError):
            take_packet(bytearray(endless))
