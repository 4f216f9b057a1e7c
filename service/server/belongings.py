"""Keeps a participant's model, protocol and the names of their logs, whichever headset they wear."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import orjson

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import put_whole
from neurochorus.service.engine import Engine
from neurochorus.service.feedback.saved import NamedProtocol, SavedProtocols
from neurochorus.service.outputs.batch import Batch, Output, encode
from neurochorus.service.recording.library import Missing
from neurochorus.service.recording.participants import Participants

log = logging.getLogger(__name__)

MODEL = "model.json"


class Belongings(Output):
    """``model_of``, ``protocols`` and ``flush`` wait for the disk. The rest runs on the engine's thread."""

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

    def protocols(self, seated: dict[str, str]) -> list[dict[str, Any]]:
        """The one that each last trained with. ``seated`` has their names by id."""
        self.flush()
        own = []
        for participant, name in seated.items():
            with suppress(InputError):  # one person's damaged file must not hide everybody's protocols
                saved = (each for each in self._protocols_of(participant).all() if not each["preset"])
                own += [each | {"name": f"Last used by {name}", "preset": True} for each in saved]
        return own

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
                        self._keep(id, self._engine.state.export(id))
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
            self._keep(action["device"], action["file"])
        elif action["action"] == "start_feedback" and not action.get("study"):
            settings = {key: value for key, value in action.items() if key not in ("t", "action")}
            if participant := self._seated_at(action["device"]):
                self._writer.submit(self._keep_protocol, participant, settings)
        elif action["action"] == "forget_model" and action["device"] in dict(self._usable):
            self._keep(action["device"], None)  # cancelling a new calibration leaves the old model

    def close(self) -> None:
        self._writer.shutdown()

    def _keep(self, device: str, content: dict[str, Any] | None) -> None:
        if participant := self._seated_at(device):
            self._writer.submit(self._write, participant, content)

    def _seated_at(self, device: str) -> str | None:
        return next((each.participant for each in self._engine.devices if each.id == device), None)

    def _protocols_of(self, participant: str) -> SavedProtocols:
        return SavedProtocols(self._participants.folder(participant) / "protocols.json")

    def _keep_protocol(self, participant: str, settings: dict[str, Any]) -> None:
        try:
            self._protocols_of(participant).save(NamedProtocol(name="last", settings=settings))
        except InputError as error:
            log.warning("Cannot keep the protocol of %s: %s", participant, error)

    def _write(self, participant: str, content: dict[str, Any] | None) -> None:
        try:
            with suppress(Missing):  # they have been erased
                path = self._participants.folder(participant) / MODEL
                if content:
                    put_whole(path, encode(content), sync=True)
                else:
                    path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("Cannot save the model of %s: %s.", participant, error.strerror)
