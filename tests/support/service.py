"""The real service, for tests: as a command with real LSL, or in this process in simulated time."""

import asyncio
import json
import os
import queue
import re
import shutil
import ssl
import subprocess
import threading
import time
import uuid
from collections import deque
from contextlib import contextmanager

import httpx
import paho.mqtt.client as paho
import pytest
from websockets.sync.client import connect

from support.processes import NEUROCHORUS, free_port, listens, private_lsl, running, wait_for
from support.quick import not_if_quick

PATIENCE_S = 90.0


class Messages:
    """Something that receives messages; ``next`` gives one."""

    def until(self, condition, timeout=PATIENCE_S):
        """The messages up to and including the first that meets ``condition``."""
        seen, deadline = [], time.monotonic() + timeout
        while not seen or not condition(seen[-1]):
            seen.append(self.next(max(deadline - time.monotonic(), 0)))
            assert time.monotonic() < deadline, f"no such message among {len(seen)}; the last was {seen[-1]}"
        return seen

    def first(self, kind, condition=lambda message: True, timeout=PATIENCE_S):
        return self.until(lambda message: message.get("kind") == kind and condition(message), timeout)[-1]


class Socket(Messages):
    def __init__(self, connection):
        self.connection = connection

    def next(self, timeout=PATIENCE_S):
        return json.loads(self.connection.recv(timeout))

    def choose(self, **choice):
        self.connection.send(json.dumps(choice))


class Running:
    """A service that answers at ``url``. ``http`` and ``socket`` act as the operator."""

    def __init__(self, url, token=None, tls=None):
        self.url, self.token, self.tls = url, token, tls
        self.port = int(url.rpartition(":")[2])
        self.http = httpx.Client(
            base_url=url, headers=bearer(token), timeout=PATIENCE_S, trust_env=False, verify=tls or False
        )

    @contextmanager
    def socket(self, query="", token=None, **options):
        options = {"additional_headers": bearer(token or self.token), "max_queue": None} | options
        url = f"{self.url.replace('http', 'ws', 1)}/ws?{query}"
        with connect(
            url, ssl=self.tls, proxy=None, max_size=None, open_timeout=PATIENCE_S, close_timeout=1, **options
        ) as connection:
            yield Socket(connection)


def bearer(token):
    return {"Authorization": f"Bearer {token}"} if token else {}


@contextmanager
def launched(folder, *arguments, env=None, prefix=()):
    """A ``neurochorus`` command, with a home and an LSL session of its own unless ``env`` is given.

    ``process.output()`` is all that it has written so far.
    """
    env = env or private_lsl(folder)
    env = {**env, "HOME": str(folder), "USERPROFILE": str(folder)}
    log = folder / f"{arguments[0]}-{uuid.uuid4().hex[:8]}.log"
    with (
        log.open("wb") as file,
        running(
            [*prefix, *NEUROCHORUS, *arguments], env=env, stdout=file, stderr=subprocess.STDOUT
        ) as process,
    ):
        process.env = env
        process.output = lambda: log.read_text(errors="replace")
        yield process


def when_ready(process, tls=None):
    """Wait until a launched ``serve`` or ``demo`` is ready."""
    wait_for(lambda: "Ready." in process.output() or process.poll() is not None, "the service", timeout=240)
    output = process.output()
    assert process.poll() is None, output
    made = re.search(r"Token: +(\S+)", output)
    url = re.search(r"Dashboard: (https?://[^/]+)", output)[1]
    service = Running(url, made[1] if made else process.env.get("NEUROCHORUS_TOKEN"), tls)
    service.process, service.env, service.output = process, process.env, process.output
    if broker := re.search(r"MQTT: +\S+:(\d+) +(\S+)/#", output):
        service.mqtt_port, service.topic = int(broker[1]), broker[2]
    return service


@contextmanager
def serve(folder, *options, env=None, config=None, tls=None):
    """``neurochorus serve`` on free ports. Give ``service.env`` to the senders that it should see."""
    options = [*options, "--port", "0"] if "--port" not in options else list(options)
    if not {"--mqtt", "--mqtt-port"} & set(options):
        options += ["--mqtt-port", "0"]
    if config:
        (path := folder / "neurochorus.toml").write_text(config, encoding="utf-8")
        options += ["--config", path]
    with launched(folder, "serve", *options, env=env) as process:
        service = when_ready(process, tls)
        with service.http:
            yield service


@contextmanager
def demo(folder, *options, env=None):
    with launched(
        folder, "demo", "--no-browser", "--port", "0", "--mqtt-port", "0", *options, env=env
    ) as process:
        service = when_ready(process)
        with service.http:
            yield service


class _Script:
    """A source with no streams of its own, whose clock moves only when the service is fed."""

    live = False

    def __init__(self, epoch):
        self.epoch, self.now, self.slept = epoch, 0.0, 0.0
        self.inbox = deque()

    def start(self, wanted):
        pass

    def poll(self):
        return [], self.now

    def clock(self):
        return self.now

    def close(self):
        pass


class Scripted(Running):
    """``inner`` is the ``Service``; a message's ``t`` is ``epoch`` plus the simulated time."""

    def __init__(self, inner, script, token, tls):
        super().__init__(inner.url, inner.access.made_token or token, tls)
        self.inner, self.epoch, self._script = inner, script.epoch, script
        if inner.mqtt:
            self.mqtt_port, self.topic = inner.mqtt.address.port, f"neurochorus/v1/{inner.config.room}"

    @property
    def now(self):
        return self._script.now

    def feed(self, events, now):
        """Run one pass, and return once its messages have been written to the sockets."""

        def run(_):
            self._script.now = now
            self.inner.engine_thread.run_pass(events, now)

        self._run(run)

    def play(self, room, until, step=0.5):
        """Feed a ``SimulatedRoom`` up to the time ``until``."""
        while self.now < until:
            now = min(self.now + step, until)
            self.feed(room.events(now), now)

    def publish(self, *messages):
        """Hand the outputs messages that the engine did not make."""
        from neurochorus.service.outputs.batch import Batch

        batch = Batch(messages)
        self._run(lambda _: [output.publish(batch) for output in self.inner.engine_thread.outputs])

    def _run(self, command):
        self.inner.engine_thread.call(command).result(PATIENCE_S)
        asyncio.run_coroutine_threadsafe(asyncio.sleep(0), self.inner._web._loop).result(PATIENCE_S)


@contextmanager
def scripted(folder, config="", token=None, mqtt="off", epoch=None, tls=None):
    """The real web server, outputs and engine in this process, with no LSL: ``feed`` drives it."""
    from neurochorus.service.config import load_config
    from neurochorus.service.server.service import Service

    (path := folder / f"{uuid.uuid4().hex[:8]}.toml").write_text(config, encoding="utf-8")
    options = {"server.port": 0, "server.data_dir": folder / "data", "mqtt.broker": mqtt}
    if mqtt == "embedded":
        options["mqtt.port"] = 0
    if token:
        options["server.token_file"] = path.with_suffix(".token")
        options["server.token_file"].write_text(token)
    script = _Script(float(int(time.time())) if epoch is None else epoch)
    inner = Service(load_config(path, {key: (key, value) for key, value in options.items()}), script)
    inner.start()
    try:
        wait_for(lambda: inner.check() or inner.is_ready(), "the service", timeout=240)
        service = Scripted(inner, script, token, tls)
        with service.http:
            yield service
    finally:
        inner.close()


def drop_listener(loop, listener):
    """What asyncio does on Windows when a client drops while it connects."""

    async def drop():
        loop.remove_reader(listener.fileno())
        listener.close()

    asyncio.run_coroutine_threadsafe(drop(), loop).result(PATIENCE_S)


def system_tool(name):
    not_if_quick(name)
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]))
    if not found:
        pytest.skip(f"needs {name}; ./run test says how to install it")
    return found


class Mosquitto:
    """A real broker on loopback, which can be stopped and started again on the same port."""

    def __init__(self, folder, settings):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        # As root, it would otherwise change to an account that cannot read the test's files.
        user = "user root\n" if getattr(os, "getuid", lambda: 1)() == 0 else ""
        self._config.write_text(f"{user}set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self._log = self._config.with_suffix(".log")

    def start(self):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen([system_tool("mosquitto"), "-c", self._config], stderr=log)
        wait_for(self._listens, "Mosquitto")

    def stop(self):
        self.process.kill()
        self.process.wait()

    def _listens(self):
        assert self.process.poll() is None, self._log.read_text()
        return listens(self.port)


@contextmanager
def mosquitto(folder, settings="allow_anonymous true"):
    broker = Mosquitto(folder, settings)
    broker.start()
    try:
        yield broker
    finally:
        broker.stop()


class Subscriber(Messages):
    """Each message is its JSON, if any, with the keys ``topic``, ``retained`` and ``payload`` added."""

    def __init__(self, client):
        self.client = client
        self._received = queue.SimpleQueue()
        client.on_message = lambda _, __, message: self._received.put(message)

    def next(self, timeout=PATIENCE_S):
        message = self._received.get(timeout=timeout)
        fields = json.loads(message.payload) if message.payload.startswith(b'{"') else {}
        return fields | {"topic": message.topic, "retained": message.retain, "payload": message.payload}

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(PATIENCE_S)


@contextmanager
def subscriber(port, *topics, login=None, tls=None):
    """An MQTT client that is subscribed by the time the block begins."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
    if login:
        client.username_pw_set(*login)
    if tls:
        client.tls_set_context(tls)
    inbox, answers, subscribed = Subscriber(client), queue.SimpleQueue(), threading.Event()
    client.on_connect = lambda _, __, ___, code, ____: answers.put(code)
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        if (code := answers.get(timeout=PATIENCE_S)).is_failure:
            raise ConnectionRefusedError(str(code))
        if topics:
            client.subscribe([(topic, 0) for topic in topics])
            assert subscribed.wait(PATIENCE_S)
        yield inbox
    finally:
        client.disconnect()
        client.loop_stop()
        client._reset_sockets()  # paho closes them only when it is collected


def certificate(folder):
    """The files of a self-signed certificate for 127.0.0.1, and of its key."""
    chain, key = folder / "certificate.pem", folder / "key.pem"
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
    command += " -addext subjectAltName=IP:127.0.0.1"
    arguments = [system_tool("openssl"), *command.split(), "-out", chain, "-keyout", key]
    subprocess.run(arguments, check=True, capture_output=True)
    return chain, key


def trusting(chain):
    context = ssl.create_default_context(cafile=chain)
    context.maximum_version = ssl.TLSVersion.TLSv1_2  # websockets' two threads race over 1.3's late tickets
    return context


def unshared(*options):
    """The start of a command that runs in new namespaces. Skips the test where that is not allowed."""
    prefix = [system_tool("unshare"), *options]
    if subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode:
        pytest.skip(f"needs the right to run: unshare {' '.join(options)}")
    return prefix


def network_of_its_own(address):
    """The start of a command whose only network is loopback and ``address``."""
    script = f'ip link set lo up && ip address add {address}/24 dev lo && exec "$@"'
    return [*unshared("--net"), "sh", "-c", f"PATH=$PATH:/usr/sbin:/sbin; {script}", "sh"]
