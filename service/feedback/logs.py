"""The folder of decision logs, and the thread that writes them."""

import contextlib
import io
import itertools
import os
import re
import threading
from collections import deque
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

from neurochorus.service.core.private_files import create_private, make_private_folder
from neurochorus.service.feedback.log_format import read_history, write_header, write_row
from neurochorus.service.feedback.loop import Decision
from neurochorus.service.feedback.settings import SAFE_NAME, LoopSettings
from neurochorus.service.feedback.sham import TrainingHistory

_FLUSH_EVERY_S = 0.5


class LogFile:
    """One loop's log. ``write`` and ``close`` only queue; the file is made at the first decision."""

    def __init__(self, logs: "DecisionLogs", settings: LoopSettings) -> None:
        self._logs = logs
        self.settings = settings
        self.name: str | None = None
        self.closed = False

    def write(self, decision: Decision, published: bool) -> None:
        self._logs.put(self, decision, published)

    def close(self) -> None:
        self.closed = True


class DecisionLogs:
    """Writes logs off the engine's thread. If the disk lags, the oldest rows are dropped and counted."""

    def __init__(self, folder: Path, capacity: int = 50_000) -> None:
        self.folder = folder
        self.problem: str | None = None
        self._overflowed = 0
        self._overflow_reported = 0
        self._unwritten = 0
        self._queue: deque[tuple[LogFile, Decision, bool]] = deque(maxlen=capacity)
        self._files: dict[LogFile, TextIO] = {}
        self._preloaded: dict[str, TrainingHistory] = {}
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    @property
    def dropped(self) -> int:
        return self._overflowed + self._unwritten

    def names(self) -> list[str]:
        """The saved logs, as ``sham_log`` takes them."""
        return sorted(path.name for path in self.folder.glob("*.csv") if re.match(SAFE_NAME, path.name))

    def preload(self, settings: LoopSettings) -> None:
        """Read a sham's log on the calling thread, so that starting its loop costs the engine nothing."""
        if settings.sham_log is not None:
            history = read_history(self.folder / settings.sham_log)
            self._preloaded = {**dict(list(self._preloaded.items())[-7:]), settings.sham_log: history}

    def history(self, name: str) -> TrainingHistory:
        return self._preloaded.pop(name, None) or read_history(self.folder / name)

    def create(self, settings: LoopSettings) -> LogFile:
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name="feedback-log", daemon=True)
            self._thread.start()
        return LogFile(self, settings)

    def put(self, log: LogFile, decision: Decision, published: bool) -> None:
        self._overflowed += len(self._queue) == self._queue.maxlen
        self._queue.append((log, decision, published))

    def close(self, timeout: float = 2.0) -> None:
        """Write what is queued and close every file, but wait no longer than ``timeout`` for a stuck disk."""
        self._closing.set()
        if self._thread is not None:
            self._thread.join(timeout)

    def _run(self) -> None:
        while not self._closing.wait(_FLUSH_EVERY_S):
            self._drain()
        self._drain()
        for log in list(self._files):
            self._release(log)

    def _drain(self) -> None:
        finished = [log for log in self._files if log.closed]  # their last rows are queued by now
        batches: dict[LogFile, list[tuple[Decision, bool]]] = {}
        for _ in range(len(self._queue)):
            log, decision, published = self._queue.popleft()
            batches.setdefault(log, []).append((decision, published))
        problems = [problem for log, rows in batches.items() if (problem := self._write(log, rows))]
        if self._overflowed > self._overflow_reported:
            self._overflow_reported = self._overflowed
            problems.append("the disk is too slow")
        if problems:
            self.problem = f"Feedback decisions are not being logged: {problems[0]}. Check the data folder."
        elif batches:
            self.problem = None
        for log in finished:
            self._release(log)

    def _write(self, log: LogFile, rows: list[tuple[Decision, bool]]) -> str | None:
        try:
            file = self._files.get(log) or self._open(log)
            for decision, published in rows:
                write_row(file, decision, published)
            file.flush()
        except OSError as error:
            self._unwritten += len(rows)
            self._release(log)  # it may end in half a row, so the log goes on in a new file
            return error.strerror or str(error)
        return None

    def _open(self, log: LogFile) -> TextIO:
        make_private_folder(self.folder)
        stem = f"{log.settings.device[:48]}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        paths = (self.folder / f"{stem}{f'-{n}' if n > 1 else ''}.csv" for n in itertools.count(1))
        path = next(path for path in paths if not os.path.lexists(path))
        file = io.TextIOWrapper(io.BufferedWriter(create_private(path)), "utf-8", "replace", newline="")
        self._files[log] = file
        try:
            write_header(file, log.settings)
            file.flush()
        except OSError:
            self._release(log)
            path.unlink()  # or a full disk would collect an empty file at every attempt
            raise
        log.name = path.name
        return file

    def _release(self, log: LogFile) -> None:
        if file := self._files.pop(log, None):
            with contextlib.suppress(OSError):
                file.close()
