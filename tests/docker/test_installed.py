"""The wheel, installed outside the checkout by the image's own script, and the image's other commands.

It gets the lowest version that is declared of each dependency; all other tests run on the newest.
"""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from importlib.metadata import distributions
from pathlib import Path

import pytest
import yaml
from packaging.utils import canonicalize_name
from packaging.version import Version
from websockets.exceptions import InvalidStatus

from support.browser import chromium, number_in, reading, tab
from support.data import ROOT, recordings
from support.dependencies import declared
from support.processes import free_port, listens, private_lsl, running, wait_for
from support.service import network_of_its_own, subscriber, system_tool, when_ready

DOCKER = ROOT / "docker"
TOOLS = Path(sys.executable).parent
TOKEN = "the-operators-own-token"

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]  # the first test waits for an installation


def instruction(name):
    """The argument list of the Dockerfile's last instruction of this name."""
    return json.loads(
        re.findall(rf"^{name} .*?(\[.*\])$", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)[-1]
    )


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    source, prefix = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("prefix")
    for name in re.findall(r"^!(.+)$", (DOCKER / "Dockerfile.dockerignore").read_text(), re.MULTILINE):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            (source / name).parent.mkdir(exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    env = os.environ | {"PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}"}
    env["NUMBA_OPT"] = "1"  # the kernels are only to be found again, and need not be fast
    env["UV_RESOLUTION"] = "lowest-direct"
    subprocess.run(["sh", source / "docker/install", source, prefix], check=True, cwd=prefix, env=env)
    shutil.rmtree(source)
    return prefix


@contextmanager
def installed(prefix, folder, arguments, env=(), within=()):
    env = private_lsl(folder) | {"HOME": str(folder)} | dict(env)
    log = folder / "output.log"
    command = [*within, prefix / "bin" / arguments[0], *arguments[1:]]
    with log.open("wb") as file, running(command, cwd=folder, env=env, stdout=file, stderr=file) as process:
        process.env, process.output = env, log.read_text
        service = when_ready(process)
        with service.http:
            yield service


def as_a_page(token):
    return {"additional_headers": {}, "subprotocols": ["neurochorus", f"bearer.{token}"]}


def test_the_files_pass_their_linters():
    subprocess.run([TOOLS / "hadolint", DOCKER / "Dockerfile"], check=True)
    schema = ["--builtin-schema", "vendor.compose-spec"]
    subprocess.run([TOOLS / "check-jsonschema", *schema, DOCKER / "compose.yaml"], check=True)


def test_the_wheel_holds_one_typed_package(prefix):
    (packages,) = prefix.glob("lib/python*/site-packages")
    assert not [
        name for name in ("dsp", "drivers", "service", "dashboard", "tests") if (packages / name).exists()
    ]
    assert len(list(packages.glob("neurochorus/*/py.typed"))) == 4


def test_each_dependency_is_at_its_lower_bound(prefix):
    found = distributions(path=list(map(str, prefix.glob("lib/python*/site-packages"))))
    versions = {canonicalize_name(each.name): Version(each.version) for each in found}
    for requirement in declared():
        (lowest,) = (Version(bound.version) for bound in requirement.specifier if bound.operator == ">=")
        assert versions[canonicalize_name(requirement.name)] == lowest, requirement


def test_the_installed_demo_feeds_its_dashboard_a_socket_and_mqtt_with_tokens_on(prefix, tmp_path):
    arguments = ["neurochorus", "demo", "--people", "2", "--no-browser", "--port", "0", "--mqtt-port", "0"]
    with (
        installed(prefix, tmp_path, arguments, {"NEUROCHORUS_TOKEN": TOKEN}) as demo,
        demo.socket(**as_a_page(TOKEN)) as client,
        subscriber(demo.mqtt_port, f"{demo.topic}/isc") as inbox,
    ):
        with chromium() as browser, tab(browser, f"{demo.url}/#token={TOKEN}") as page:
            assert 0.5 < number_in(reading(page, "LZc").first) < 1.1
        published = inbox.first("isc", lambda message: message["isc"])
        shown = client.until(lambda message: message["kind"] == "isc" and message["t"] == published["t"])
        assert shown[-1] == json.loads(published["payload"])
        assert {"lzc", "bands", "microstates"} <= {message["kind"] for message in shown}
        with pytest.raises(InvalidStatus, match="401"), demo.socket(**as_a_page("another")):
            pass
        assert "/api/feedback" in demo.http.get("/api/openapi.json").json()["paths"]
        assert "duration_s" in demo.http.post("/api/baseline", json={"duration_s": 0}).json()["detail"]
        assert "ERROR" not in demo.output() and "Traceback" not in demo.output()


def test_the_installed_analyze_runs(prefix, tmp_path):
    files = recordings("emotiv/person-[12].edf")
    subprocess.run([prefix / "bin/neurochorus", "analyze", *files, "--out", "out"], cwd=tmp_path, check=True)
    with (tmp_path / "out/isc.csv").open() as file:
        assert sum(bool(row["isc1"]) for row in csv.DictReader(file)) > 60
    assert (tmp_path / "out/report.html").stat().st_size > 100_000


@contextmanager
def compose_broker(compose, secrets, port):
    """Mosquitto as the Compose file starts it, but on a free port."""
    with tempfile.TemporaryDirectory() as work:  # pytest's folders are closed to Mosquitto's own user
        setup = shutil.copytree(DOCKER / "mosquitto", secrets.parent / "setup")
        conf = setup / "mosquitto.conf"
        conf.write_text(conf.read_text().replace("listener 1883 127.0.0.1", f"listener {port} 127.0.0.1"))
        mounts = {"/setup": setup, "/run/secrets": secrets, "/mosquitto/data": work}
        command = [moved(part, mounts) for part in compose["services"]["mosquitto"]["entrypoint"]]
        path = f"{os.environ['PATH']}{os.pathsep}{Path(system_tool('mosquitto')).parent}"
        with running(command, env=os.environ | {"ROOM": "7b", "PATH": path}, stdout=subprocess.DEVNULL):
            wait_for(lambda: listens(port), "Mosquitto")
            yield


def moved(text, replacements):
    return re.sub("|".join(map(re.escape, replacements)), lambda found: str(replacements[found[0]]), text)


def test_the_compose_services_work_together(prefix, tmp_path):
    compose = yaml.safe_load((DOCKER / "compose.yaml").read_text())
    subprocess.run([shutil.copy(DOCKER / "make-secrets", tmp_path)], check=True)
    secret = {name: (tmp_path / where["file"]).read_text() for name, where in compose["secrets"].items()}
    port, broker_port = free_port(), free_port()
    here = {"${ROOM:-main}": "7b", "8000": port, "1883": broker_port}
    here["${NEUROCHORUS_HOST:-127.0.0.1}"] = "127.0.0.2"  # one address, and not the usual one
    here |= {"/data": tmp_path / "data", "/run/secrets": tmp_path / "secrets", "/opt": DOCKER}
    ours = compose["services"]["neurochorus"]
    command = [moved(part, here) for part in instruction("ENTRYPOINT") + ours["command"]]
    env = {name: moved(value, here) for name, value in ours["environment"].items()} | {
        "NUMBA_DEBUG_CACHE": "1"
    }
    python, *check = [moved(part, here) for part in instruction("HEALTHCHECK")]

    def healthy():
        return subprocess.call([prefix / "bin" / python, *check]) == 0

    assert not healthy()
    with (
        compose_broker(compose, tmp_path / "secrets", broker_port),
        installed(prefix, tmp_path, command, env) as service,
    ):
        wait_for(healthy, "the health check")
        assert "data loaded" in service.output()
        assert "data saved" not in service.output(), "a kernel was compiled at the start"
        assert service.http.get("/api/session").status_code == 401
        as_operator = {"Authorization": f"Bearer {secret['token']}"}
        assert service.http.get("/api/session", headers=as_operator).json()["room"] == "7b"

        with pytest.raises(ConnectionRefusedError), subscriber(broker_port):
            pass
        with (
            subscriber(
                broker_port, "neurochorus/v1/#", login=("reader", secret["reader-password"])
            ) as reader,
            subscriber(broker_port, login=("7b", secret["room-password"])) as room,
        ):
            reader.first("status")
            reader.publish("neurochorus/v1/7b/in/marker", "refused")
            reader.publish("neurochorus/v1/reader/online", "refused")
            room.publish("neurochorus/v1/8a/in/marker", "refused")
            room.publish("neurochorus/v1/7b/in/marker", "allowed")
            seen = reader.until(lambda message: message.get("kind") == "marker")
            assert seen[-1]["label"] == "allowed"
            assert not [message for message in seen if message["payload"] == b"refused"]
        logs = [json.loads(line) for line in service.output().splitlines() if line.startswith("{")]
        assert logs
        assert all({"t", "level", "message"} <= entry.keys() for entry in logs)
        assert not [name for name, value in secret.items() if value in service.output()]


def test_the_image_s_default_command_needs_a_token(prefix, tmp_path):
    command = [moved(part, {"/data": tmp_path}) for part in instruction("ENTRYPOINT") + instruction("CMD")]
    with installed(prefix, tmp_path, command, within=network_of_its_own("192.0.2.1")) as service:
        assert service.token
