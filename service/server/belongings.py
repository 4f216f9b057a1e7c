"""Keeps a participant's model and the names of their logs, and gives the model back at any seat."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import orjson

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import put_whole
from neurochorus.service.engine import Engine
from neurochorus.service.outputs.batch import Batch, Output, encode
from neurochorus.service.recording.library import Missing
from neurochorus.service.recording.participants import Participants

log = logging.getLogger(__name__)

MODEL = "model.json"


class Belongings(Output):
    """All but ``model_of`` and ``flush`` runs on the engine's thread, or before it starts."""

    def __init__(self, engine: Engine, participants: Participants) -> None:
        self._engine, self._participants = engine, participants
        self._usable: set[tuple[str, bool]] = set()  # devices with a model, and whether it is new today
        self._writer = ThreadPoolExecutor(1, "belongings")
        self._logs: set[str] = set()
        known = {each.id for each in participants.all() if not each.erasing}
        for device in engine.devices:
            if device.participant in known:
                self.bring(device.id, self.model_of(device.participant))
            elif device.participant:  # erased in another room, or the service stopped during that
                engine.seat(device.id, None)

    def model_of(self, participant: str) -> dict[str, Any] | None:
        self.flush()
        try:
            return orjson.loads((self._participants.folder(participant) / MODEL).read_bytes())
        except (Missing, FileNotFoundError):
            return None
        except (OSError, ValueError) as error:
            log.warning("Cannot read the model of %s: %s", participant, error)
            return None

    def flush(self) -> None:
        self._writer.submit(int).result()

    def bring(self, device: str, model: dict[str, Any] | None) -> None:
        """A model that does not suit this headset stays in the folder."""
        if model:
            try:
                self._engine.state.load(device, model)
            except InputError as error:
                log.warning("The wearer of %s has a model that cannot be used: %s", device, error)

    def publish(self, messages: Batch) -> None:
        for message in messages:
            if message["kind"] == "status":
                owned = ((id, each["calibration"] or {}) for id, each in message["devices"].items())
                usable = {(id, own["checked"]) for id, own in owned if own.get("usable")}
                for id, checked in usable - self._usable:
                    if checked:
                        self._keep(id, MODEL, self._engine.state.export(id))
                self._usable = usable
                self.note_logs()

    def note_logs(self) -> None:
        seated = {device.id: device.participant for device in self._engine.devices if device.participant}
        for device, name in self._engine.feedback.log_names().items():
            if device in seated and name not in self._logs:
                self._logs.add(name)
                self._writer.submit(self._participants.add_decision_log, seated[device], name)

    def on_action(self, action: dict[str, Any]) -> None:
        if action["action"] == "load_model":
            self._keep(action["device"], MODEL, action["file"])
        elif action["action"] == "forget_model" and action["device"] in dict(self._usable):
            self._keep(action["device"], MODEL, None)  # cancelling a new calibration leaves the old model

    def close(self) -> None:
        self._writer.shutdown()

    def _keep(self, device: str, name: str, content: dict[str, Any] | None) -> None:
        for each in self._engine.devices:
            if each.id == device and each.participant:
                self._writer.submit(self._write, each.participant, name, content)

    def _write(self, participant: str, name: str, content: dict[str, Any] | None) -> None:
        try:
            with suppress(Missing):  # they have been erased
                path = self._participants.folder(participant) / name
                if content:
                    put_whole(path, encode(content), sync=True)
                else:
                    path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("Cannot save the %s of %s: %s.", name, participant, error.strerror)
