"""The recorder's part on the engine's thread: it decides what is recorded, and passes that to the encoder."""

import logging
import math
import shutil
import time
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import orjson

from neurochorus.drivers.events import Chunk, ClockOffset, Closed, Event, Opened, StreamInfo
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.messages import Message, alert_message
from neurochorus.service.core.stored import RELEASE
from neurochorus.service.engine import Engine
from neurochorus.service.measures.plugins import PluginMeasure
from neurochorus.service.measures.schema import describe_measure
from neurochorus.service.outputs.batch import Batch, Output, encode
from neurochorus.service.recording import consent, xdf
from neurochorus.service.recording.about import Description, change_about
from neurochorus.service.recording.choices import OperatorChoices, RecordedConfig, choices_of, settings_of
from neurochorus.service.recording.consent import Allowed
from neurochorus.service.recording.encoder import RecordingEncoder
from neurochorus.service.recording.library import RECORDING_FORMAT, Conflict, Library
from neurochorus.service.recording.seating import SeatingNotes
from neurochorus.service.recording.writer import RecordingWriter, describe_disk_error

log = logging.getLogger(__name__)

ALERT = "recording_at_risk"
_MOST_UNSAVED = 3
_CLOSING_S = 1.1
_MAPS_S = 5.0


@dataclass
class LiveRecording:
    """One recording, from the making of its folder until it is saved."""

    folder: Path
    writer: RecordingWriter
    encoder: RecordingEncoder
    since: float | None = None
    until: float | None = None
    choices: OperatorChoices | None = None
    seating: SeatingNotes = field(default_factory=SeatingNotes)
    maps_since: float | None = None
    maps_due: float = -math.inf

    def discard(self) -> None:
        """Delete a recording that was prepared but never began."""
        self.encoder.finish(0.0)
        self.writer.abandon()
        self.writer.saved.wait(_CLOSING_S)
        shutil.rmtree(self.folder, ignore_errors=True)

    def losses(self) -> str | None:
        if seconds := self.writer.backlog.lost_s:
            seconds = max(seconds, 1)
            return f"{seconds:.0f} s of signal and measures were lost, since the disk did not take them"
        return "some data may be missing: see the service's log" if self.writer.backlog.faults else None


class Recorder(Output):
    """``EngineThread`` calls ``on_events``, ``amend``, ``publish`` and ``on_action``.

    These, ``start`` and ``stop`` run on the engine's thread, and never touch the disk.
    """

    def __init__(self, engine: Engine, epoch: float, root: Path) -> None:
        self.library = Library(root)
        self.current: LiveRecording | None = None
        self._engine, self._epoch = engine, epoch
        self._unsaved: list[LiveRecording] = []
        self._open: dict[str, tuple[StreamInfo, bool]] = {}
        self._offsets: dict[str, ClockOffset] = {}
        self._allowed: Allowed = {}
        self._pending: list[Event] = []
        self._t: float | None = None
        self._frozen = engine.settings.isc.filters is not None
        self._alerted: tuple[str, LiveRecording] | None = None

    def prepare(self, description: Description | None = None) -> LiveRecording:
        """Make a recording's folder and files. This waits for the disk."""
        self._require_idle()
        settings, created, folder = self._engine.settings, datetime.now().astimezone(), None
        measures = self._engine.measures.values()
        plugins = [each for each in measures if each.enabled and isinstance(each, PluginMeasure)]
        manifest = RECORDING_FORMAT.document(
            neurochorus=RELEASE, created=created.isoformat(), epoch=self._epoch
        )
        manifest |= {"settings": settings_of(settings), "plugins": list(map(describe_measure, plugins))}
        text = orjson.dumps(orjson.loads(encode(manifest)), option=orjson.OPT_INDENT_2)
        try:
            folder = self.library.new_folder(created, settings.room)
            change_about(folder, lambda _: description.model_dump() if description else {})
            writer = RecordingWriter(folder, text, xdf.file_header(self._epoch, created))
        except OSError as error:
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
            problem = describe_disk_error(error)
            raise InputError(
                f"Cannot record in {self.library.root}, since {problem}, or choose another --data-dir."
            ) from None
        encoder = RecordingEncoder(writer.backlog, RecordedConfig(folder.name, settings), self._epoch)
        return LiveRecording(folder, writer, encoder)

    def start(self, recording: LiveRecording) -> None:
        """Before the first pass, any thread may call this; the recording then begins with that pass."""
        self._require_idle()
        self._forward_events()
        self.current = recording
        if self._t is not None:
            self._begin(recording, self._t)

    def stop(self) -> LiveRecording:
        """Queued data are still written afterwards; the result's ``writer.saved`` says when that is done."""
        if not (recording := self.current) or self._t is None:
            raise Conflict("Nothing is being recorded.")
        self._forward_events()
        self._record_decisions(recording, self._t)
        self._engine.feedback.journal.keep(False)
        recording.maps_due = self._t
        self._record_changes(recording, self._t)
        self.current, recording.until = None, self._t
        self._unsaved = [*self._unsaved, recording]
        recording.encoder.finish(self._t)
        log.info("The recording %s has stopped.", recording.folder.name)
        return recording

    def unsaved(self, name: str) -> LiveRecording | None:
        """The recording of this name, if it has been stopped but still waits for the disk."""
        return next((recording for recording in self._unsaved if recording.folder.name == name), None)

    def close(self) -> None:
        if self.current and self.current.since is None:
            self.current.discard()
        elif self.current:
            self.stop()
        deadline = time.monotonic() + _CLOSING_S
        for recording in self._unsaved:
            if not recording.writer.saved.wait(max(deadline - time.monotonic(), 0)):
                missing = (recording.until or 0) - max(recording.writer.written_until, recording.since or 0)
                log.error("The disk has not taken the last %.0f s of %s.", missing, recording.folder.name)
                recording.writer.abandon()

    def on_events(self, events: list[Event], now: float) -> None:
        self._forward_events()
        self._pending, self._t = events, float(now + self._epoch)
        if self.current and self.current.since is None:
            self._begin(self.current, self._t)
        # If a stream has opened, the events wait until the engine has run and can tell whose stream it is.
        if Opened not in map(type, events):
            self._forward_events()

    def amend(self, messages: list[Message]) -> None:
        for message in messages:
            if message["kind"] == "status":
                message["recording"] = self._status()
                messages += self._alerts(message)
            elif message["kind"] == "isc":
                self._frozen = message["frozen"]

    def publish(self, messages: Batch) -> None:
        self._forward_events()
        if (recording := self.current) and self._t is not None:
            recording.encoder.messages(self._t, messages)
            self._record_decisions(recording, self._t)
            if any(message["kind"] == "status" for message in messages):
                self._record_changes(recording, self._t)

    def on_action(self, action: dict[str, Any]) -> None:
        if action["action"] in ("load_filters", "freeze_filters"):
            self._frozen = action.get("frozen", True)
        if (recording := self.current) and self._t is not None:
            recording.encoder.action(self._t, action)
            self._record_changes(recording, self._t)

    def _require_idle(self) -> None:
        if recording := self.current:
            raise Conflict(f"{recording.folder.name} is already being recorded. Stop it first.")
        if sum(not recording.writer.saved.is_set() for recording in self._unsaved) >= _MOST_UNSAVED:
            raise Conflict(f"{_MOST_UNSAVED} recordings still wait for the disk. Make room, or delete one.")

    def _begin(self, recording: LiveRecording, t: float) -> None:
        recording.since, self._allowed = t, {}
        self._engine.feedback.journal.keep(True)
        recording.encoder.action(t, {"action": "start_recording", "version": RECORDING_FORMAT.version})
        self._record_changes(recording, t)
        log.info("Recording to %s", recording.folder)

    def _forward_events(self) -> None:
        events, self._pending = self._pending, []
        rare = [event for event in events if type(event) is not Chunk]
        opened = [event.info for event in rare if isinstance(event, Opened)]
        for info in opened:
            self._offsets.pop(info.uid, None)
            if self._engine.wanted(info) is None:
                self._open[info.uid] = (info, bool(self._engine.settings.options_for(info).exclude))
        if events and (recording := self.current) and self._t is not None:
            if opened:
                self._allow(recording, self._t)
            recording.encoder.events(self._t, events)
        self._track_streams(rare)

    def _track_streams(self, events: list[Event]) -> None:
        """Keep the open streams and their latest offsets, for a recording that starts later."""
        closed = set()
        for event in events:
            if isinstance(event, ClockOffset) and event.uid in self._open:
                self._offsets[event.uid] = event
            elif isinstance(event, Closed):
                closed.add(event.uid)
            elif isinstance(event, Opened):
                closed.discard(event.uid)
        for uid in closed:
            self._open.pop(uid, None)
            self._offsets.pop(uid, None)

    def _allow(self, recording: LiveRecording, t: float) -> None:
        for note in recording.seating.changes(self._engine.devices):
            recording.encoder.action(t, note)
        allowed = consent.recordable(self._open.values(), self._engine.devices)
        for uid, (info, device) in allowed.items():
            if device and (wearer := recording.seating.wearers.get(device, device)) != device:
                allowed[uid] = (replace(info, wearer=wearer), device)
        if allowed != self._allowed:
            self._allowed = allowed
            recording.encoder.allow(t, allowed, dict(self._offsets))

    def _record_decisions(self, recording: LiveRecording, t: float) -> None:
        if decisions := self._engine.feedback.journal.take():
            room = {"room": self._engine.settings.room}
            recording.encoder.messages(t, Batch([each | room for each in decisions]))

    def _record_changes(self, recording: LiveRecording, t: float) -> None:
        self._allow(recording, t)
        if strayed := [device.info.uid for device in self._engine.devices if device.stamps_strayed]:
            recording.encoder.note_arrivals(t, strayed)
        before = recording.choices
        recording.choices = choices_of(self._engine, self._frozen, recording.seating.wearers)
        if recording.choices != before:
            recording.encoder.choices(t, recording.choices)
        if before and recording.choices.maps != before.maps:
            recording.maps_since = recording.maps_due = t
        if t >= recording.maps_due:
            recording.maps_due = t + _MAPS_S
            since = {} if recording.maps_since is None else {"since": recording.maps_since}
            recording.encoder.maps(t, self._engine.microstates.describe() | since)

    def _status(self) -> dict[str, Any] | None:
        if not (recording := self.current):
            return None
        disk = recording.writer.disk_problem()
        problems = [disk and disk.text, recording.losses()]
        problem = ". ".join(text for text in problems if text) or None
        return {"name": recording.folder.name, "since": recording.since, "problem": problem}

    def _alerts(self, status: Message) -> list[Message]:
        """An alert when a disk problem begins, changes its kind or ends."""
        self._unsaved = [recording for recording in self._unsaved if not recording.writer.saved.is_set()]
        recordings = [*self._unsaved, self.current] if self.current else self._unsaved
        found = next(
            ((problem, each) for each in recordings if (problem := each.writer.disk_problem())), None
        )
        before, self._alerted = self._alerted, found and (found[0].kind, found[1])
        if found and self._alerted != before:
            text = f"The recording is at risk, since {found[0].text}."
        elif before and not found:
            text = f"The recording is no longer at risk; {before[1].losses() or 'nothing was lost'}."
        else:
            return []
        log.warning("%s", text)
        return [alert_message(ALERT, bool(found), status["t"], text) | {"room": status["room"]}]
