import logging
import threading

import pytest

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.server import engine_thread
from neurochorus.service.server.logs import BackgroundHandler
from support.processes import wait_for
from support.service import scripted


@pytest.fixture
def service(tmp_path):
    with scripted(tmp_path) as service:
        yield service


class BrokenOutput:
    def publish(self, messages):
        raise OSError("the disk is gone")

    def close(self):
        pass


def test_an_error_in_a_pass_or_an_output_is_logged_once_and_survived(service, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(engine_thread, "STUCK_AFTER_S", 0.05)
        patch.setattr(service.inner._engine, "process", lambda *_: 1 / 0)
        wait_for(
            lambda: service.http.get("/healthz").json() == {"status": "stuck"}, "the health check to fail"
        )
        wait_for(lambda: service.inner.engine_thread.errors >= 3, "several failed passes")
    service.inner.engine_thread.outputs.insert(0, BrokenOutput())
    with service.socket("kinds=lzc") as socket:
        service.play(SimulatedRoom(1), 5)
        assert socket.first("lzc", lambda message: message["devices"]["sim-01"]["lzc"])
    assert service.http.get("/healthz").status_code == 200
    assert [record.exc_info[0] for record in caplog.records if record.exc_info] == [
        ZeroDivisionError,
        OSError,
    ]


def test_listeners_get_every_event_and_amenders_change_what_is_sent(service):
    heard, threads = [], set()

    def amend(messages):
        threads.add(threading.current_thread().name)
        for message in messages:
            if message["kind"] == "status":
                message["overloaded"] = True

    service.inner.engine_thread.event_listeners.append(lambda events, now: heard.extend(events))
    service.inner.engine_thread.amenders.append(amend)
    events = SimulatedRoom(1).events(2)
    with service.socket("kinds=status") as socket:
        service.feed(events, 2)
        assert socket.first("status", lambda message: message["t"] >= service.epoch + 1)["overloaded"]
    assert (list(map(id, heard)), threads) == (list(map(id, events)), {"engine"})


def test_commands_beyond_the_limit_are_refused_at_once(service):
    held, release = threading.Event(), threading.Event()
    service.inner.engine_thread.call(lambda _: held.set() or release.wait(90))
    assert held.wait(90)
    waiting = [
        service.inner.engine_thread.call(lambda _: 1) for _ in range(engine_thread.MAX_WAITING_COMMANDS)
    ]
    assert service.http.get("/api/maps").status_code == 503
    release.set()
    assert sum(future.result(90) for future in waiting) == engine_thread.MAX_WAITING_COMMANDS


def test_a_blocked_terminal_blocks_nobody_who_logs():
    release, written = threading.Event(), []
    terminal = logging.Handler()
    terminal.emit = lambda record: release.wait(90) and written.append(record.msg)
    handler = BackgroundHandler(terminal)
    for n in range(3000):
        handler.handle(logging.makeLogRecord({"msg": n}))
    assert (written, handler.dropped > 1900) == ([], True)
    release.set()
    wait_for(lambda: len(written) == 3000 - handler.dropped, "the rest to be written")
    assert written[:1000] == list(range(1000))
