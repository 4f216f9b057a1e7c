"""A thread that sends messages from a bounded queue, so that the engine never waits for another program."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable

from neurochorus.service.core.messages import Message
from neurochorus.service.outputs.batch import Output

log = logging.getLogger(__name__)

CAPACITY = 512


def run_together(steps: Iterable[Callable[[], object]], timeout_s: float | None = None) -> None:
    """Run each step on its own thread, and wait for them all, for ``timeout_s`` at most."""
    began = time.monotonic()
    threads = [threading.Thread(target=step, daemon=True) for step in steps]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(None if timeout_s is None else max(began + timeout_s - time.monotonic(), 0))


class ThreadedOutput(Output):
    """Subclasses send. ``dropped`` counts messages that failed or were pushed out of the queue."""

    def __init__(self, name: str, kinds: Collection[str]) -> None:
        self._kinds = frozenset(kinds)
        self._queue: deque[tuple[float, Message]] = deque(maxlen=CAPACITY)
        self._overflowed = 0
        self._failed = 0
        self._closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:
        return self._overflowed + self._failed

    def publish(self, messages: Iterable[Message]) -> None:
        """Queue the messages of the chosen kinds, in place of the oldest if need be. Never blocks."""
        for message in messages:
            if message["kind"] in self._kinds:
                self._overflowed += len(self._queue) == CAPACITY
                self._queue.append((time.monotonic(), message))
                self._wake.set()

    def close(self, timeout: float = 1.0) -> None:
        """Send what is queued and release the output, but wait no longer than ``timeout``."""
        self._closing = True
        self._wake.set()
        self._thread.join(timeout)

    def _send(self, message: Message, waited_s: float) -> None:
        raise NotImplementedError

    def _finish(self) -> None:
        raise NotImplementedError

    def _run(self) -> None:
        while self._queue or not self._closing:
            self._wake.wait()
            self._wake.clear()
            while self._queue:
                self._send_oldest()
        self._finish()

    def _send_oldest(self) -> None:
        queued, message = self._queue.popleft()
        try:
            self._send(message, time.monotonic() - queued)
        except Exception as error:  # one message must not end the output
            self._failed += 1
            if self._failed.bit_count() == 1:  # log the 1st, 2nd, 4th, 8th...
                log.warning("%s has failed to send %d messages: %s", self._thread.name, self._failed, error)
