"""Notes what is running, so that after a restart the pages can say what was cut off, and offer to go on."""

import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from pydantic import Field

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.messages import Message
from neurochorus.service.core.private_files import make_private_folder, put_whole
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.engine import Engine
from neurochorus.service.outputs.batch import Batch, Output, encode
from neurochorus.service.recording.recorder import Recorder

log = logging.getLogger(__name__)

RUNNING_FORMAT = StoredFormat("neurochorus-running", 1, "note of what was running", "Delete it.", 5)


class CutLoop(Settings):
    settings: dict[str, Any]
    handed_over: float | None  # it is offered again only to the same wearer


class Running(Settings):
    recording: str | None = None
    loops: dict[str, CutLoop] = Field(default_factory=dict)


class Interruptions(Output):
    """All but ``close`` runs on the engine's thread. Without a ``path``, nothing is kept."""

    def __init__(self, engine: Engine, recorder: Recorder, path: Path | None) -> None:
        self._engine, self._recorder, self._path = engine, recorder, path
        self.cut = self._saved = self._read()
        """What the last run left unfinished, less what has been taken up since."""
        self._writer = ThreadPoolExecutor(1, "running")

    def amend(self, messages: list[Message]) -> None:
        for message in messages:
            if message["kind"] == "status" and (self.cut.recording or self.cut.loops):
                message["interrupted"] = {"recording": self.cut.recording, "loops": list(self.cut.loops)}

    def publish(self, messages: Batch) -> None:
        if any(message["kind"] == "status" for message in messages):
            self.save()

    def save(self) -> None:
        worn = {device.id: device.handed_over for device in self._engine.devices}
        loops = {
            each.device: CutLoop(settings=each.model_dump(mode="json"), handed_over=worn.get(each.device))
            for each in self._engine.feedback.unfinished()
        }
        recording = self._recorder.current.folder.name if self._recorder.current else None
        owed = {id: loop for id, loop in self.cut.loops.items() if worn.get(id) == loop.handed_over}
        self.cut = Running(
            recording=None if recording else self.cut.recording,
            loops={id: loop for id, loop in owed.items() if id not in loops},
        )
        running = Running(recording=recording or self.cut.recording, loops=self.cut.loops | loops)
        if self._path and running != self._saved:
            self._saved = running
            self._writer.submit(self._write, self._path, running)

    def dismiss(self) -> None:
        self.cut = Running()
        self.save()

    def close(self) -> None:
        self._writer.shutdown()

    def _read(self) -> Running:
        try:
            if self._path and self._path.exists():
                return RUNNING_FORMAT.read(self._path, lambda found: RUNNING_FORMAT.check(found, Running))
        except (InputError, OSError) as error:
            log.warning("%s", error)
        return Running()

    def _write(self, path: Path, running: Running) -> None:
        try:
            make_private_folder(path.parent)
            put_whole(path, encode(RUNNING_FORMAT.document(**running.model_dump())), sync=True)
        except OSError as error:
            log.warning("Cannot note what is running in %s: %s.", path, error.strerror)
