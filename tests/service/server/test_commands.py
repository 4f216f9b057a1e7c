"""``serve`` and ``demo`` as processes, with real LSL."""

import os
import pty
import signal
import socket
import subprocess
import sys
import time
from collections import defaultdict

import httpx
import psutil
import pytest

from neurochorus.service.measures.schema import any_message
from neurochorus.service.recording.library import Library
from support.processes import NEUROCHORUS, free_port, private_lsl, running, wait_for
from support.service import (
    certificate,
    demo,
    launched,
    network_of_its_own,
    serve,
    subscriber,
    trusting,
    when_ready,
)

pytestmark = pytest.mark.slow

STOP_S = 3.0


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_stops_cleanly(process, number):
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    assert process.wait(STOP_S) == 0, process.output()
    wait_for(lambda: all(map(gone, children)), "the children to end")
    assert "Traceback" not in process.output() and "ERROR" not in process.output()


def test_the_whole_path_from_lsl_to_a_websocket_and_mqtt(tmp_path):
    with (
        serve(tmp_path, "--room", "7b") as service,
        subscriber(service.mqtt_port, "neurochorus/v1/7b/+") as inbox,
        service.socket() as page,
        launched(tmp_path, "simulate", "--people", "3", env=service.env),
    ):
        assert service.http.get("/healthz").status_code == 200
        page.first("lzc")
        service.http.post("/api/markers", json={"label": "begin"}).raise_for_status()
        page.first("marker")
        shown = page.until(lambda message: message["kind"] == "isc" and message["isc"] and message["n"] == 3)
        assert abs(shown[-1]["t"] - time.time()) < 30
        inbox.first("marker")
        published = inbox.until(lambda message: message["kind"] == "isc" and message["t"] >= shown[-1]["t"])
        assert_stops_cleanly(service.process, signal.SIGINT)
        assert inbox.first("online", lambda message: not message["online"])
    for message in shown:
        any_message().validate_python(message)
    extra = {"topic", "retained", "payload"}
    on_bus = [{k: v for k, v in m.items() if k not in extra} for m in published if m["kind"] != "summary"]
    assert on_bus == shown
    assert {message["topic"] for message in published} >= {f"neurochorus/v1/7b/{k}" for k in ("isc", "lzc")}
    lzc, labels = defaultdict(list), defaultdict(str)
    for message in shown:
        for id, values in message.get("devices", {}).items():
            lzc[id] += filter(None, [values.get("lzc")])
            labels[id] += values.get("labels", "")
    assert sorted(lzc) == ["sim-01", "sim-02", "sim-03"]
    assert all(len(lzc[id]) > 20 and set(labels[id]) >= set("ABCD") for id in lzc)


def test_the_neurofeedback_demo_rewards_its_person_and_sees_no_other_stream(tmp_path):
    env = private_lsl(tmp_path)
    with (
        launched(tmp_path, "simulate", "--people", "1", "--sender", "muselsl", env=env),
        demo(tmp_path, "--use", "neurofeedback", env=env) as service,
        service.socket() as page,
    ):
        page.first("feedback", lambda message: message["devices"]["sim-01"]["reward"])
        devices = page.first("status")["devices"]
        assert {id: device["simulated"] for id, device in devices.items()} == {"sim-01": True, "sim-02": True}
        assert f"{service.url}/participant#device=sim-01" in service.output()
        assert len(psutil.Process(service.process.pid).children()) == 2
        assert_stops_cleanly(service.process, signal.SIGTERM)


def test_the_demo_opens_a_browser_and_no_child_outlives_it_when_killed(tmp_path):
    browser = tmp_path / "browser"
    browser.write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    browser.chmod(0o755)
    env = private_lsl(tmp_path) | {"BROWSER": str(browser)}
    options = ["--use", "workload", "--people", "1", "--port", "0", "--mqtt-port", "0"]
    with launched(tmp_path, "demo", *options, env=env) as process:
        service = when_ready(process)
        with service.http, service.socket() as page:
            page.first("status", lambda m: [d["baseline"] for d in m["devices"].values()] == ["running"])
        opened = tmp_path / "opened"
        assert (
            wait_for(lambda: opened.exists() and opened.read_text(), "the browser")
            == f"{service.url}/workload\n"
        )
        children = psutil.Process(process.pid).children()
        process.kill()
        assert len(children) == 2
        wait_for(lambda: all(map(gone, children)), "the children to end")


def test_closing_the_terminal_closes_the_recording(tmp_path):
    window, terminal = pty.openpty()
    options = ["--record", "--data-dir", tmp_path, "--port", "0", "--mqtt", "off"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    in_terminal = ["env", "--default-signal=HUP", "setsid", "--ctty"]  # also if the tests run under nohup
    with running([*in_terminal, *NEUROCHORUS, "serve", *options], **streams) as process:
        os.close(terminal)
        with open(window, "rb") as shown:  # noqa: PTH123
            assert any(b"Ready." in line for line in shown)
        assert process.wait(STOP_S) == 0
    assert [entry.complete for entry in Library(tmp_path / "recordings").entries()] == [True]


def test_under_nohup_the_terminal_may_close():
    script = "import signal; from neurochorus.service.server.foreground import prepare; prepare()"
    script += "; signal.raise_signal(signal.SIGHUP); print('alive')"
    assert subprocess.run(["nohup", sys.executable, "-c", script], capture_output=True).stdout == b"alive\n"


def test_a_signal_during_the_first_compilation(tmp_path):
    env = private_lsl(tmp_path) | {"NUMBA_CACHE_DIR": str(tmp_path / "empty-cache")}
    port = free_port()
    with launched(tmp_path, "serve", "--port", port, "--mqtt-port", "0", env=env) as process:
        wait_for(lambda: "Preparing: " in process.output(), "the compilation")
        assert f"how far it is: http://127.0.0.1:{port}/" in process.output()
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=90) as http:
            assert (http.get("/healthz").status_code, http.get("/api/maps").status_code) == (503, 503)
            assert 0 <= http.get("/api/session").json()["compiled"] < 1
        assert_stops_cleanly(process, signal.SIGINT)
    assert not list(tmp_path.glob("empty-cache/*/claims-*"))


def test_a_signal_during_the_imports(tmp_path):
    with launched(tmp_path, "demo", "--port", "0", "--mqtt-port", "0", "--no-browser") as process:
        libraries = psutil.Process(process.pid).memory_maps
        wait_for(lambda: any("numpy" in part.path for part in libraries()), "the slow imports to begin")
        assert_stops_cleanly(process, signal.SIGTERM)


@pytest.mark.parametrize(
    ("command", "option", "other"), [("serve", "--port", "--mqtt-port"), ("demo", "--mqtt-port", "--port")]
)
def test_a_port_in_use_names_the_option(tmp_path, command, option, other):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with launched(tmp_path, command, option, port, other, "0") as process:
            assert process.wait(90) == 2
    assert f"Port {port} is in use" in process.output() and f"with {option}." in process.output()
    assert "Traceback" not in process.output()


def test_tls_with_a_token_from_the_environment_that_is_never_shown(tmp_path):
    chain, key = certificate(tmp_path)
    env = private_lsl(tmp_path) | {"NEUROCHORUS_TOKEN": "a-token-of-my-own-choice"}
    options = ["--certificate", chain, "--key", key, "--mqtt", "off"]
    with serve(tmp_path, *options, env=env, tls=trusting(chain)) as service:
        assert service.http.post("/api/viewer/link").json()["url"].startswith("https://127.0.0.1:")
        assert service.http.get("/api/session", headers={"Authorization": ""}).status_code == 401
        with service.socket() as page:
            assert page.first("status")["devices"] == {}
            assert_stops_cleanly(service.process, signal.SIGTERM)
    assert "my-own-choice" not in service.output()


CLIENT = """
import sys, httpx
port, token = sys.argv[1:]
for host in ("127.0.0.1", "10.77.0.1"):
    with httpx.Client(base_url=f"http://{host}:{port}", trust_env=False, timeout=90) as http:
        print(*(http.get(path).status_code for path in ("/healthz", "/", "/api/session")))
        link = http.post("/api/viewer/link", headers={"Authorization": f"Bearer {token}"}).json()
        print(link["url"].split("#")[0])
"""


def test_on_another_host_a_token_is_made_and_needed_from_loopback_too(tmp_path):
    options = ["--host", "0.0.0.0", "--port", "8000", "--mqtt", "off"]
    with launched(tmp_path, "serve", *options, prefix=network_of_its_own("10.77.0.1")) as process:
        service = when_ready(process)
        service.http.close()
        inside = [
            "nsenter",
            "--net",
            "--target",
            str(process.pid),
            sys.executable,
            "-c",
            CLIENT,
            "8000",
            service.token,
        ]
        answers = subprocess.run(inside, capture_output=True, text=True, check=False)
    assert answers.stdout.splitlines() == ["200 200 401", "http://10.77.0.1:8000/classroom"] * 2, (
        answers.stderr
    )
    assert f"http://10.77.0.1:8000/#token={service.token}" in process.output()
