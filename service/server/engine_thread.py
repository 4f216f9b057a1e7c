"""The engine's thread: poll the source, run a pass, give the messages to the outputs, run commands."""

import logging
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from neurochorus.drivers.events import Event, StreamInfo
from neurochorus.service.core.messages import Message
from neurochorus.service.core.rate_limit import RateLimit
from neurochorus.service.engine import Engine, warm_up_steps
from neurochorus.service.outputs.batch import Batch, Output
from neurochorus.service.server.compilation import Compilation

log = logging.getLogger(__name__)

MAX_WAITING_COMMANDS = 1000
STUCK_AFTER_S = 15.0
_COMMANDS_S = 0.01  # of each pass, so that a flood of requests cannot hold up the measures
_MIN_SLEEP_S = 0.001  # the other threads need the GIL even when passes run long
_LOG_EVERY_S = 30.0

T = TypeVar("T")


class Unavailable(Exception):
    """The engine cannot take a command now; it may later."""


class Source(Protocol):
    epoch: float
    """Unix time at zero on the source's clock."""
    slept: float
    """How far that clock is ahead of LSL's."""
    live: bool
    inbox: deque[Event]
    """Any thread may add events, with arrivals on LSL's clock. They come out of the next ``poll``."""

    def start(self, wanted: Callable[[StreamInfo], str | None]) -> None:
        """Begin to look for streams. ``wanted`` says why one must not be opened."""

    def poll(self) -> tuple[list[Event], float]:
        """What has arrived, and the time. It never blocks."""

    def clock(self) -> float:
        """The time at this instant, from any thread."""

    def close(self) -> None: ...


class EngineThread:
    """Owns the engine. Everything in the lists below runs on its thread, in order, and must not block.

    ``event_listeners`` get each pass's events and the time, before the engine does. ``amenders`` may change
    or add to its messages before they are encoded. ``outputs`` then get them. ``action_listeners`` get each
    command that a user gave and that succeeded, as ``{"t", "action", ...}``.
    """

    def __init__(self, engine: Engine, source: Source, period_s: float) -> None:
        self.event_listeners: list[Callable[[list[Event], float], None]] = []
        self.amenders: list[Callable[[list[Message]], None]] = []
        self.outputs: list[Output] = []
        self.action_listeners: list[Callable[[dict[str, Any]], None]] = []
        self.compilation = Compilation(warm_up_steps())
        self.ready = threading.Event()
        self.failure: Exception | None = None
        self.errors = 0
        self.t = source.epoch
        """The Unix time of the last pass, as in messages."""
        self.pass_began = time.perf_counter()
        self._engine = engine
        self._source = source
        self._period_s = period_s
        self._commands: deque[tuple[Future[Any], Callable[[Engine], Any]]] = deque()
        self._log_limits: dict[str, RateLimit] = defaultdict(lambda: RateLimit(1 / _LOG_EVERY_S, 1))
        self._last_pass = time.monotonic()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="engine", daemon=True)

    @property
    def stuck(self) -> bool:
        """Whether no pass has succeeded for a long time."""
        return self.ready.is_set() and time.monotonic() - self._last_pass > STUCK_AFTER_S

    @property
    def now(self) -> float:
        """The time of the last pass, on the source's clock."""
        return self.t - self._source.epoch

    def clock(self) -> float:
        """Like ``t``, at this instant."""
        return self._source.clock() + self._source.epoch

    def start(self) -> None:
        self._thread.start()

    def stop(self, timeout_s: float) -> None:
        """End the passes. A compilation on this thread cannot be interrupted, so it is not waited for."""
        self._stopping = True
        self.compilation.close()
        if self.ready.is_set():
            self._thread.join(timeout_s)

    def require_ready(self) -> None:
        if not self.ready.is_set():
            raise Unavailable("The service is still starting; try again in a moment.")

    def call(self, command: Callable[[Engine], T]) -> Future[T]:
        """Run ``command`` on the engine's thread, between two passes."""
        if self._stopping:
            raise Unavailable("The service is stopping.")
        if len(self._commands) >= MAX_WAITING_COMMANDS:
            raise Unavailable("The service is busy; try again.")
        future: Future[T] = Future()
        self._commands.append((future, command))
        return future

    def act(self, action: str, details: dict[str, Any], command: Callable[[Engine], T]) -> Future[T]:
        """Like ``call``, for a user's action: the ``action_listeners`` are told if it succeeds."""

        def run_and_notify(engine: Engine) -> T:
            result = command(engine)
            for listener in self.action_listeners:
                self._guarded(listener, {**details, "t": self.t, "action": action})
            return result

        return self.call(run_and_notify)

    def run_pass(self, events: list[Event], now: float) -> None:
        self.t, self.pass_began = now + self._source.epoch, time.perf_counter()
        for listener in self.event_listeners:
            self._guarded(listener, events, now)
        if messages := self._engine.process(events, now):
            for amend in self.amenders:
                self._guarded(amend, messages)
            batch = Batch(messages)
            for output in self.outputs:
                self._guarded(output.publish, batch)
        self._last_pass = time.monotonic()

    def _run(self) -> None:
        try:
            self.compilation.run()
            if self._stopping:
                return
            threadpool_limits(1)  # the matrices are small, and idle BLAS threads spin
            self._source.start(self._engine.wanted)
        except Exception as error:
            self.failure = error
            return
        self._last_pass = time.monotonic()
        self.ready.set()
        while not self._stopping:
            began = time.perf_counter()
            self._guarded(self._poll_and_run)
            self._engine.note_work(time.perf_counter() - began)
            if self._commands:
                self._run_commands()
            time.sleep(max(self._period_s - (time.perf_counter() - began), _MIN_SLEEP_S))
        self._source.close()

    def _poll_and_run(self) -> None:
        self.run_pass(*self._source.poll())

    def _run_commands(self) -> None:
        until = time.perf_counter() + _COMMANDS_S
        while self._commands and time.perf_counter() < until:
            future, command = self._commands.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(command(self._engine))
                except Exception as error:
                    future.set_exception(error)

    def _guarded(self, step: Callable[..., object], *arguments: object) -> None:
        """Log and count an error, and go on: one fault must not end a lesson."""
        try:
            step(*arguments)
        except Exception:
            self.errors += 1
            name = getattr(step, "__qualname__", "a step")
            if self._log_limits[name].take(time.monotonic()):
                log.exception("Error in %s (%d so far). The service goes on.", name, self.errors)
