"""Runs slow work beside the engine when live, and at once otherwise."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

_Job = tuple[Future[Any], Callable[[], Any]]


class Background(Executor):
    """One job at a time. Its thread is a daemon, since a job must never hold up the exit."""

    def __init__(self, live: bool, name: str) -> None:
        self._live, self._name = live, name
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        job: _Job = (Future(), partial(fn, *args, **kwargs))
        if not self._live:
            _run(job)
            return job[0]
        if self._thread is None:
            self._thread = threading.Thread(target=self._work, name=self._name, daemon=True)
            self._thread.start()
        self._jobs.put(job)
        return job[0]

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = False) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        while job := self._jobs.get():
            _run(job)
            del job


def _run(job: _Job) -> None:
    future, work = job
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
