"""Logs that never hold up the thread that writes them."""

import json
import logging
import queue
import threading
from contextlib import suppress

_MAX_WAITING = 1000


class BackgroundHandler(logging.Handler):
    """A full pipe, or a click in a Windows console, blocks standard error; the engine must go on."""

    def __init__(self, target: logging.Handler) -> None:
        super().__init__()
        self.dropped = 0
        self._target = target
        self._records: queue.Queue[logging.LogRecord | threading.Event] = queue.Queue(_MAX_WAITING)
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._records.put_nowait(record)
        except queue.Full:
            self.dropped += 1

    def flush(self) -> None:
        """Wait briefly for what has been logged to be written."""
        with suppress(queue.Full):
            self._records.put_nowait(written := threading.Event())
            written.wait(0.3)

    def _write(self) -> None:
        while True:
            if isinstance(item := self._records.get(), threading.Event):
                item.set()
            else:
                self._target.handle(item)


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {"t": round(record.created, 3), "level": record.levelname.lower(), "logger": record.name}
        entry["message"] = record.getMessage()
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def start_logging(as_json: bool) -> None:
    target = logging.StreamHandler()
    plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    target.setFormatter(_JsonLines() if as_json else plain)
    logging.getLogger().addHandler(BackgroundHandler(target))
    logging.getLogger("neurochorus").setLevel(logging.INFO)


def flush_logs() -> None:
    for handler in logging.getLogger().handlers:
        handler.flush()
