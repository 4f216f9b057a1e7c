"""Keeps names, choices and baselines in a file, so that they survive a restart."""

import json
import logging
import os
import queue
import threading
import time
from pathlib import Path
from typing import Any

from neurochorus.dsp.errors import InputError
from neurochorus.service.engine import Engine, memory
from neurochorus.service.outputs.batch import Batch

_LARGEST_FILE = 50_000_000

log = logging.getLogger(__name__)


class Remembering:
    """An output. It writes, off the engine's thread, only once there is something to remember."""

    dropped = 0

    def __init__(self, engine: Engine, path: Path) -> None:
        self._engine, self._path = engine, path
        self._restore()
        self._saved = engine.remembered()
        self._seen: list[tuple[object, ...]] = []
        self._waiting: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write_each, name="remembering", daemon=True)
        self._writer.start()

    def publish(self, messages: Batch) -> None:
        for message in messages:
            if message["kind"] == "status":
                seen = [(id_, each["state"], each["baseline"]) for id_, each in message["devices"].items()]
                if seen != self._seen:
                    self._seen = list(seen)
                    self.save()

    def save(self, *_: object) -> None:
        """Call on the engine's thread."""
        document = self._engine.remembered()
        if document["people"] != self._saved["people"]:
            self._saved = document
            self._waiting.put(document)

    def close(self) -> None:
        self._waiting.put(None)
        self._writer.join(1)

    def _restore(self) -> None:
        try:
            with self._path.open("rb") as file:
                document = json.loads(file.read(_LARGEST_FILE))
            newer = isinstance(document, dict) and isinstance(document.get("version"), int)
            if newer and document["version"] > memory.VERSION:
                raise InputError(
                    f"{self._path} is from a newer neurochorus. Upgrade, or use another --data-dir."
                )
            self._engine.recall(document, time.time())
        except (FileNotFoundError, NotADirectoryError):
            pass
        except InputError:
            raise
        except OSError as error:
            log.warning("Cannot read the names and baselines in %s: %s.", self._path, error.strerror)
        except (ValueError, RecursionError):
            kept = self._path.replace(self._path.with_suffix(f".damaged-{time.time_ns()}"))
            log.warning("The file of names and baselines is damaged. It is kept as %s.", kept)

    def _write_each(self) -> None:
        while document := self._waiting.get():
            try:
                self._write(document)
            except OSError as error:
                log.warning("Cannot save names and baselines to %s: %s.", self._path, error.strerror)

    def _write(self, document: dict[str, Any]) -> None:
        for folder in (self._path.parent.parent, self._path.parent):
            folder.mkdir(0o700, parents=True, exist_ok=True)
        draft = self._path.with_suffix(f".{os.getpid()}.new")
        with open(draft, "w", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            json.dump(document, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
