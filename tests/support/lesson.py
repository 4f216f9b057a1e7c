"""A simulated room that keeps running while a test looks at it through a browser."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

from support.service import scripted

_STEP_S = 0.2


class Lesson:
    """Plays ``room`` into the real service, at up to twice real time. Change the room inside ``paused``."""

    def __init__(self, service, room):
        self.service, self.room = service, room
        self.url, self.http = service.url, service.http
        self._lock = threading.RLock()
        self._ended = threading.Event()

    @contextmanager
    def paused(self):
        with self._lock:
            yield self.room

    def skip(self, seconds):
        with self._lock:
            self.service.play(self.room, self.service.now + seconds, step=1.0)

    def status(self):
        with self.service.socket("kinds=status") as client:
            return client.first("status")["devices"]

    def _play(self):
        while not self._ended.wait(_STEP_S / 2):
            self.skip(_STEP_S)


@contextmanager
def lesson(folder, room, after=0.0, kind=Lesson, **options):
    """A ``Lesson`` of which ``after`` seconds have passed. ``options`` are those of ``scripted``."""
    with scripted(folder, **options) as service:
        running = kind(service, room)
        running.skip(after)
        player = threading.Thread(target=running._play)
        player.start()
        try:
            yield running
        finally:
            running._ended.set()
            player.join()


class _Link(socketserver.ThreadingTCPServer):
    request_queue_size = 64


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection(self.server.target) as service:
            other = {self.request: service, service: self.request}
            while self.server.up:
                for source in select.select(list(other), [], [], 0.05)[0]:
                    if not (data := source.recv(65536)):
                        return
                    other[source].sendall(data)


@contextmanager
def breakable_link(port):
    """A way to a service on this machine, at ``link.url``, that is cut while ``link.up`` is false."""
    with _Link(("127.0.0.1", 0), _Relay) as link:
        link.target, link.up = ("127.0.0.1", port), True
        link.url = f"http://127.0.0.1:{link.server_address[1]}"
        threading.Thread(target=link.serve_forever, args=(0.05,)).start()
        try:
            yield link
        finally:
            link.up = False
            link.shutdown()
