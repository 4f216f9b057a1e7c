"""Keeps names, choices and baselines in a file, so that they survive a restart."""

import json
import logging
import queue
import threading
import time
from pathlib import Path
from typing import Any

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import make_private_folder, put_whole
from neurochorus.service.core.stored import NewerVersion
from neurochorus.service.engine import Engine
from neurochorus.service.engine.people import PEOPLE_FORMAT
from neurochorus.service.outputs.batch import Batch, Output

log = logging.getLogger(__name__)


class PeopleStore(Output):
    """Writes the file on its own thread, and only when its content has changed."""

    def __init__(self, engine: Engine, path: Path) -> None:
        self._engine, self._path = engine, path
        self._restore()
        self._saved = engine.remembered()
        self._seen: list[tuple[object, ...]] = []
        self._waiting: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write_loop, name="people", daemon=True)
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
                self._engine.recall(json.loads(file.read(PEOPLE_FORMAT.megabytes * 1_000_000)), time.time())
        except (FileNotFoundError, NotADirectoryError):
            pass
        except NewerVersion as error:
            raise InputError(f"Cannot use {self._path}. {error} Or use another --data-dir.") from None
        except OSError as error:
            log.warning("Cannot read the names and baselines in %s: %s.", self._path, error.strerror)
        except (ValueError, RecursionError):
            kept = self._path.replace(self._path.with_suffix(f".damaged-{time.time_ns()}"))
            log.warning("The file of names and baselines is damaged. It is kept as %s.", kept)

    def _write_loop(self) -> None:
        while document := self._waiting.get():
            try:
                make_private_folder(self._path.parent)
                put_whole(self._path, json.dumps(document, indent=1).encode(), sync=True)
            except OSError as error:
                log.warning("Cannot save names and baselines to %s: %s.", self._path, error.strerror)
