"""The recorder's part on the engine's thread: it decides what is recorded, and hands it on."""

import logging
import math
import shutil
import time
from dataclasses import dataclass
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
from neurochorus.service.outputs.batch import Batch, encode
from neurochorus.service.recording import consent, xdf
from neurochorus.service.recording.choices import Choices, RecordedConfig, choices_of, settings_of
from neurochorus.service.recording.encoder import Allowed, RecordingEncoder
from neurochorus.service.recording.library import RECORDING_FORMAT, Conflict, Library
from neurochorus.service.recording.writer import DiskProblem, RecordingWriter, describe_disk_error

log = logging.getLogger(__name__)

ALERT = "recording_at_risk"
_MOST_UNSAVED = 3
_CLOSING_S = 1.1
_MAPS_S = 5.0


@dataclass
class Take:
    """One recording, from the making of its folder until it is saved."""

    folder: Path
    writer: RecordingWriter
    encoder: RecordingEncoder
    since: float | None = None
    until: float | None = None
    choices: Choices | None = None
    maps_since: float | None = None
    maps_due: float = -math.inf

    def discard(self) -> None:
        """For one that never began."""
        self.encoder.finish(0.0)
        self.writer.abandon()
        self.writer.saved.wait(_CLOSING_S)
        shutil.rmtree(self.folder, ignore_errors=True)

    def losses(self) -> str | None:
        if seconds := self.writer.backlog.lost_s:
            return (
                f"{max(seconds, 1):.0f} s of signal and measures were lost, since the disk did not take them"
            )
        return "some data may be missing: see the service's log" if self.writer.backlog.faults else None


class Recorder:
    """``hear``, ``amend``, ``publish`` and ``note`` are the engine_thread's four hooks.

    They, ``start`` and ``stop`` run on the engine's thread, and never touch the disk.
    """

    dropped = 0

    def __init__(self, engine: Engine, epoch: float, root: Path) -> None:
        self.library = Library(root)
        self.take: Take | None = None
        self._engine, self._epoch = engine, epoch
        self._unsaved: list[Take] = []
        self._open: dict[str, tuple[StreamInfo, bool]] = {}
        self._offsets: dict[str, ClockOffset] = {}
        self._allowed: Allowed = {}
        self._heard: list[Event] = []
        self._t: float | None = None
        self._frozen = engine.settings.isc.filters is not None
        self._alerted: tuple[str, Take] | None = None

    def prepare(self) -> Take:
        """Make a recording's folder and files. This waits for the disk."""
        self._require_idle()
        settings, created, folder = self._engine.settings, datetime.now().astimezone(), None
        plugins = [
            each
            for each in self._engine.measures.values()
            if each.enabled and isinstance(each, PluginMeasure)
        ]
        manifest = RECORDING_FORMAT.document(
            neurochorus=RELEASE, created=created.isoformat(), epoch=self._epoch
        )
        manifest |= {"settings": settings_of(settings), "plugins": list(map(describe_measure, plugins))}
        text = orjson.dumps(orjson.loads(encode(manifest)), option=orjson.OPT_INDENT_2)
        try:
            folder = self.library.new_folder(created, settings.room)
            writer = RecordingWriter(folder, text, xdf.file_header(self._epoch, created))
        except OSError as error:
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
            problem = describe_disk_error(error)
            raise InputError(
                f"Cannot record in {self.library.root}, since {problem}, or choose another --data-dir."
            ) from None
        return Take(
            folder,
            writer,
            RecordingEncoder(writer.backlog, RecordedConfig(folder.name, settings), self._epoch),
        )

    def start(self, take: Take) -> None:
        """Before the first pass, any thread may call this; the recording then begins with that pass."""
        self._require_idle()
        self._hand_on()
        self.take = take
        if self._t is not None:
            self._begin(take, self._t)

    def stop(self) -> Take:
        """What the disk has not yet taken is still written afterwards; see ``take.writer.saved``."""
        if not (take := self.take) or self._t is None:
            raise Conflict("Nothing is being recorded.")
        self._hand_on()
        take.maps_due = self._t
        self._review(take, self._t)
        self.take, take.until = None, self._t
        self._unsaved = [*self._unsaved, take]
        take.encoder.finish(self._t)
        log.info("The recording %s has stopped.", take.folder.name)
        return take

    def unsaved(self, name: str) -> Take | None:
        """The recording of this name, if it has been stopped but still waits for the disk."""
        return next((take for take in self._unsaved if take.folder.name == name), None)

    def close(self) -> None:
        if self.take and self.take.since is None:
            self.take.discard()
        elif self.take:
            self.stop()
        deadline = time.monotonic() + _CLOSING_S
        for take in self._unsaved:
            if not take.writer.saved.wait(max(deadline - time.monotonic(), 0)):
                missing = (take.until or 0) - max(take.writer.written_until, take.since or 0)
                log.error("The disk has not taken the last %.0f s of %s.", missing, take.folder.name)
                take.writer.abandon()

    def hear(self, events: list[Event], now: float) -> None:
        self._hand_on()
        self._heard, self._t = events, float(now + self._epoch)
        if self.take and self.take.since is None:
            self._begin(self.take, self._t)
        # A new stream waits for this pass to end, since only the engine can tell whose it is.
        if Opened not in map(type, events):
            self._hand_on()

    def amend(self, messages: list[Message]) -> None:
        for message in messages:
            if message["kind"] == "status":
                message["recording"] = self._status()
                messages += self._alerts(message)
            elif message["kind"] == "isc":
                self._frozen = message["frozen"]

    def publish(self, messages: Batch) -> None:
        self._hand_on()
        if (take := self.take) and self._t is not None:
            take.encoder.messages(self._t, messages)
            if any(message["kind"] == "status" for message in messages):
                self._review(take, self._t)

    def note(self, action: dict[str, Any]) -> None:
        if action["action"] in ("load_filters", "freeze_filters"):
            self._frozen = action.get("frozen", True)
        if (take := self.take) and self._t is not None:
            take.encoder.action(self._t, action)
            self._review(take, self._t)

    def _require_idle(self) -> None:
        if take := self.take:
            raise Conflict(f"{take.folder.name} is already being recorded. Stop it first.")
        if sum(not take.writer.saved.is_set() for take in self._unsaved) >= _MOST_UNSAVED:
            raise Conflict(f"{_MOST_UNSAVED} recordings still wait for the disk. Make room, or delete one.")

    def _begin(self, take: Take, t: float) -> None:
        take.since, self._allowed = t, {}
        take.encoder.action(t, {"action": "start_recording", "version": RECORDING_FORMAT.version})
        self._review(take, t)
        log.info("Recording to %s", take.folder)

    def _hand_on(self) -> None:
        events, self._heard = self._heard, []
        rare = [event for event in events if type(event) is not Chunk]
        opened = [event.info for event in rare if isinstance(event, Opened)]
        for info in opened:
            self._offsets.pop(info.uid, None)
            if self._engine.wanted(info) is None:
                self._open[info.uid] = (info, bool(self._engine.settings.options_for(info).exclude))
        if events and (take := self.take) and self._t is not None:
            if opened:
                self._allow(take, self._t)
            take.encoder.events(self._t, events)
        self._follow(rare)

    def _follow(self, events: list[Event]) -> None:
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

    def _allow(self, take: Take, t: float) -> None:
        allowed = consent.recordable(self._open.values(), self._engine.devices)
        if allowed != self._allowed:
            self._allowed = allowed
            take.encoder.allow(t, allowed, dict(self._offsets))

    def _review(self, take: Take, t: float) -> None:
        self._allow(take, t)
        before, take.choices = take.choices, choices_of(self._engine, self._frozen)
        if take.choices != before:
            take.encoder.choices(t, take.choices)
        if before and take.choices.maps != before.maps:
            take.maps_since = take.maps_due = t
        if t >= take.maps_due:
            take.maps_due = t + _MAPS_S
            since = {} if take.maps_since is None else {"since": take.maps_since}
            take.encoder.maps(t, self._engine.microstates.describe() | since)

    def _status(self) -> dict[str, Any] | None:
        if not (take := self.take):
            return None
        trouble = take.writer.trouble()
        problems = [trouble and _described(trouble), take.losses()]
        problem = ". ".join(text for text in problems if text) or None
        return {"name": take.folder.name, "since": take.since, "problem": problem}

    def _alerts(self, status: Message) -> list[Message]:
        """One when a trouble begins or changes its kind, and one when it ends."""
        self._unsaved = [take for take in self._unsaved if not take.writer.saved.is_set()]
        takes = [*self._unsaved, self.take] if self.take else self._unsaved
        found = next(((trouble, take) for take in takes if (trouble := take.writer.trouble())), None)
        before, self._alerted = self._alerted, found and (found[0].kind, found[1])
        if found and self._alerted != before:
            text = f"The recording is at risk, since {_described(found[0])}."
        elif before and not found:
            text = f"The recording is no longer at risk; {before[1].losses() or 'nothing was lost'}."
        else:
            return []
        log.warning("%s", text)
        return [alert_message(ALERT, bool(found), status["t"], text) | {"room": status["room"]}]


def _described(trouble: DiskProblem) -> str:
    return trouble.text if trouble.kind == "low" else f"{trouble.text}. New data wait in memory meanwhile"
