"""Clients that come back, on the embedded broker and on Mosquitto, which says what is right."""

import asyncio
import itertools
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress

import pytest

from neurochorus.service.core.network import listen
from neurochorus.service.outputs import broker
from neurochorus.service.outputs.client import publish_packet
from support.processes import listens, wait_for
from support.service import PATIENCE_S, drop_listener, mosquitto, subscriber, system_tool

pytestmark = pytest.mark.slow

LOGIN = ("room", "right")
_numbers = itertools.count()


@contextmanager
def embedded():
    """In a thread of this process. Gives its loop and its listener."""
    ready, loop = threading.Event(), asyncio.new_event_loop()

    def run():
        with asyncio.Runner(loop_factory=lambda: loop) as runner, suppress(RuntimeError):  # it is stopped
            runner.run(broker._serve(LOGIN, listener, ready.set))

    with listen("127.0.0.1", 0, "", "") as listener:
        (thread := threading.Thread(target=run)).start()
        try:
            assert ready.wait(PATIENCE_S)
            yield loop, listener
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()


@pytest.fixture(scope="module", params=["embedded", "mosquitto"])
def port(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    if request.param == "embedded":
        with embedded() as (_, listener):
            yield listener.getsockname()[1]
    else:
        subprocess.run([system_tool("mosquitto_passwd"), "-c", "-b", folder / "logins", *LOGIN], check=True)
        with mosquitto(folder, f"password_file {folder / 'logins'}") as running:
            yield running.port


def packet(first, start, *texts, end=b""):
    body = start + b"".join(len(text).to_bytes(2) + text.encode() for text in texts) + end
    return bytes((first, len(body))) + body


def login(id_, clean, password=LOGIN[1], version=4):
    """With a retained will, and no keep-alive."""
    start = b"\0\4MQTT" + bytes((version, 0xE4 | 2 * clean, 0, 0))
    return packet(0x10, start, id_, f"state/{id_}", "offline", LOGIN[0], password)


class Device:
    """A client on a bare socket, which never closes or reconnects by itself."""

    def __init__(self, connection, id_, **options):
        self.id, self.socket, self._buffer = id_, connection, bytearray()
        connection.sendall(login(id_, **options))
        _, _, self.resumed, self.code = self.next()

    def next(self):
        """The next packet; None once the broker has closed the connection."""
        with suppress(ConnectionError):
            while not (found := broker.take_packet(self._buffer)):
                if not (data := self.socket.recv(4096)):
                    return None
                self._buffer += data
            return found[0]
        return None

    def subscribe(self):
        self.socket.sendall(packet(0x82, b"\0\1", f"to/{self.id}", end=b"\0"))
        assert self.next() == b"\x90\3\0\1\0"

    def hears(self, other):
        other.publish(f"to/{self.id}", "slow way")
        other.client.publish(f"to/{self.id}", "fast way")
        wanted = {publish_packet(f"to/{self.id}", text, False) for text in (b"slow way", b"fast way")}
        return {self.next(), self.next()} == wanted


@pytest.fixture
def device(port):
    """Connects a new ``Device`` at each call, all with one id unless another is given."""
    usual = f"lamp{next(_numbers)}"
    with ExitStack() as stack:

        def connect(id_=usual, **options):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE_S))
            return Device(connection, id_, **options)

        yield connect


@pytest.mark.parametrize("clean", [True, False])
def test_a_refused_login_with_a_clients_id_leaves_that_client_alone(port, device, clean):
    lamp = device(clean=clean)
    lamp.subscribe()
    with subscriber(port, f"state/{lamp.id}", login=LOGIN) as other:
        for wrong, code in (({"password": "wrong"}, 5), ({"version": 9}, 1)):
            for its_own in (True, False):
                refused = device(clean=its_own, **wrong)
                assert (refused.code, refused.next()) == (code, None)
        assert lamp.hears(other)
        other.publish(f"state/{lamp.id}", "no will came")
        assert other.next()["payload"] == b"no will came"


@pytest.mark.parametrize("clean", [True, False])
def test_a_client_takes_over_from_its_half_open_connection(port, device, clean):
    old = device(clean=clean)
    old.subscribe()
    state = f"state/{old.id}"
    with subscriber(port, state, login=LOGIN) as other:
        for _ in range(3):
            new = device(clean=clean)
            assert (new.code, new.resumed, old.next()) == (0, not clean, None)
            new.socket.sendall(publish_packet(state, b"online", True))
            other.until(lambda message: message["payload"] == b"online")
            old.socket.close()
            if clean:
                new.subscribe()
            assert new.hears(other)
            with subscriber(port, state, login=LOGIN) as late:
                assert late.next()["payload"] == b"online"
            old = new
        new.socket.close()
        assert other.next()["payload"] == b"offline"


def test_clients_without_an_id_do_not_replace_each_other(port, device):
    both = [device("", clean=True) for _ in range(2)]
    for each in both:
        each.subscribe()
    with subscriber(port, login=LOGIN) as other:
        assert both[0].hears(other) and both[1].next().endswith(b" way")


@pytest.mark.parametrize("last", [b"", publish_packet("$SYS/ours", b"", False)], ids=["nothing", "a mistake"])
def test_a_client_may_return_however_its_connection_ended(port, device, last):
    for clean in (True, False):
        with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as hasty:
            hasty.sendall(login("hasty", clean) + last)
            hasty.shutdown(socket.SHUT_WR)
            assert hasty.recv(4)
    again = device("hasty", clean=False)
    again.subscribe()
    with subscriber(port, login=LOGIN) as other:
        assert again.hears(other)


def test_the_port_opens_again_after_windows_would_have_closed_it():
    with embedded() as (loop, listener):
        port = listener.getsockname()[1]
        with subscriber(port, "t", login=LOGIN) as before:
            drop_listener(loop, listener)
            wait_for(lambda: listens(port), "the port")
            with subscriber(port, login=LOGIN) as after:
                after.publish("t", "still here")
            assert before.next()["payload"] == b"still here"
