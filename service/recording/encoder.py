"""The thread that turns the engine's passes into bytes. It never waits for the disk, so it keeps up."""

import logging
import threading
import zlib
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset, Column, Event, StreamInfo, TextChunk
from neurochorus.service.outputs.batch import Batch, encode
from neurochorus.service.recording.choices import Choices, RecordedConfig
from neurochorus.service.recording.library import MAPS_SHOWN
from neurochorus.service.recording.segments import Backlog, Segment
from neurochorus.service.recording.tracks import Track

log = logging.getLogger(__name__)

SEGMENT_S = 0.25
_GZIP = 31
# The sources of markers that are not streams. The pages use HTTP.
_ADDED_MARKERS = {
    source: StreamInfo(f"neurochorus-{source}", source, 0.0, (Column("Marker"),), "Markers", format="string")
    for source in ("http", "mqtt")
}
# What the live clock uses, and XDF has no place for. Each row is about another stream.
_ARRIVALS, _ROUND_TRIPS = (
    StreamInfo(
        f"neurochorus-{kind}",
        f"neurochorus {kind}",
        0.0,
        (Column("stream_id"), Column(column)),
        kind,
        format="double64",
    )
    for kind, column in (("Arrivals", "stamp"), ("RoundTrips", "round_trip"))
)

Allowed = dict[str, tuple[StreamInfo, str | None]]


class RecordingEncoder:
    """The public methods cost their caller one ``append``. Their ``t`` is on the messages' axis."""

    def __init__(self, backlog: Backlog, config: RecordedConfig, epoch: float) -> None:
        self._backlog, self._config, self._epoch = backlog, config, epoch
        self._inbox: deque[tuple[float, Callable[..., None], tuple[Any, ...]]] = deque()
        self._tracks: dict[str, Track] = {}
        self._allowed: Allowed = {}
        self._recorded: set[str] = set()
        self._maps = b""
        self._touched: dict[Track, None] = {}
        self._lines: list[bytes] = []
        self._segment: Segment | None = None
        self._stopping = threading.Event()
        threading.Thread(target=self._run, name="recording-pack", daemon=True).start()

    def allow(self, t: float, allowed: Allowed, offsets: dict[str, ClockOffset]) -> None:
        """From now on, record these streams and no others. ``offsets`` are their latest."""
        self._inbox.append((t, self._allow, (t, allowed, offsets)))

    def events(self, t: float, events: list[Event]) -> None:
        self._inbox.append((t, self._events, (events,)))

    def messages(self, t: float, batch: Batch) -> None:
        self._inbox.append((t, self._messages, (t, batch)))

    def action(self, t: float, action: dict[str, Any]) -> None:
        self._inbox.append((t, self._action, (t, action)))

    def choices(self, t: float, choices: Choices) -> None:
        self._inbox.append((t, self._choose, (choices,)))

    def maps(self, t: float, description: dict[str, Any]) -> None:
        self._inbox.append((t, self._keep_maps, (description,)))

    def finish(self, t: float) -> None:
        self.events(t, [])
        self._stopping.set()

    def _run(self) -> None:
        stopping = False
        while not stopping:
            stopping = self._stopping.wait(SEGMENT_S)
            for _ in range(len(self._inbox)):
                t, step, arguments = self._inbox.popleft()
                segment = self._segment = self._segment or Segment(t, t)
                if t > segment.end > segment.start + 2 * SEGMENT_S:  # readers tell the time by the order
                    segment = self._seal(segment)
                segment.end = t
                self._guarded(step, *arguments)
            if self._segment:
                self._seal(self._segment)
        self._backlog.close()

    def _guarded(self, step: Callable[..., None], *arguments: object) -> None:
        try:
            step(*arguments)
        except Exception:
            self._backlog.faults += 1
            if self._backlog.faults == 1:
                log.exception("Something could not be recorded. The rest of the recording goes on.")

    def _seal(self, segment: Segment) -> Segment:
        while self._touched:
            touched, self._touched = self._touched, {}
            for track in touched:
                self._guarded(self._pack, track, segment)
        if self._lines:
            segment.measures = zlib.compress(b"\n".join([*self._lines, b""]), 3, _GZIP)
        self._lines = []
        self._backlog.put(segment)
        self._segment = Segment(segment.end, segment.end)
        return self._segment

    def _pack(self, track: Track, segment: Segment) -> None:
        segment.pieces.append(track.take())
        if noted := track.arrival(segment.end - self._epoch):
            self._note(_ARRIVALS, track, *noted)

    def _add_offset(self, track: Track, event: ClockOffset) -> None:
        track.add_offset(event)
        if event.round_trip and not track.info.local:
            self._note(_ROUND_TRIPS, track, event.arrival, event.round_trip)

    def _note(self, notes: StreamInfo, about: Track, arrival: float, value: float) -> None:
        row = np.array([[about.stream.number], [value]])
        self._own(notes, arrival).chunks.append(Chunk(notes.uid, row, np.array([arrival]), arrival))

    def _own(self, info: StreamInfo, now: float) -> Track:
        """A stream of the service's making, and so on its clock."""
        is_new, track = info.uid not in self._tracks, self._track(info)
        if is_new:
            track.add_offset(ClockOffset(info.uid, 0.0, 0.0, now))
        return track

    def _allow(self, t: float, allowed: Allowed, offsets: dict[str, ClockOffset]) -> None:
        before, self._allowed = self._allowed, allowed
        for uid, (info, device) in allowed.items():
            track = self._track(info)
            if uid not in before and uid in offsets:
                self._add_offset(track, offsets[uid])
            if uid not in before or before[uid][1] != device:
                details = {"stream_id": track.stream.number, "stream": info.name, "device": device}
                self._action(t, {"action": "record_stream"} | details)
            if device:
                self._recorded.add(device)

    def _track(self, info: StreamInfo) -> Track:
        """An outlet that is opened again goes on as the same stream; a restarted sender has a new uid."""
        if info.uid not in self._tracks:
            self._tracks[info.uid] = Track(len(self._tracks) + 1, info)
        self._touched[self._tracks[info.uid]] = None
        return self._tracks[info.uid]

    def _events(self, events: list[Event]) -> None:
        for event in events:
            if event.uid in self._allowed:
                track = self._tracks[event.uid]
                self._touched[track] = None
                if isinstance(event, Chunk | TextChunk):
                    track.chunks.append(event)
                elif isinstance(event, ClockOffset):
                    self._add_offset(track, event)

    def _messages(self, t: float, batch: Batch) -> None:
        for message, payload in zip(batch, batch.payloads, strict=True):
            if message["kind"] != "traces":
                self._lines.append(payload)
            if message["kind"] == "marker" and message["source"] in _ADDED_MARKERS:
                self._add_marker(message["source"], message["label"], message["t"], t - self._epoch)

    def _add_marker(self, source: str, label: str, t: float, now: float) -> None:
        info, stamp = _ADDED_MARKERS[source], t - self._epoch
        self._own(info, now).chunks.append(TextChunk(info.uid, ((label,),), np.array([stamp]), stamp))

    def _action(self, t: float, action: dict[str, Any]) -> None:
        assert self._segment
        self._segment.actions += encode({"t": t, "action": action["action"]} | action) + b"\n"

    def _keep_maps(self, description: dict[str, Any]) -> None:
        """For the report. They are described on the headsets in the room, so an empty room has none."""
        assert self._segment
        if description["montages"] and (text := encode(description)) != self._maps:
            self._maps = self._segment.files[MAPS_SHOWN] = text

    def _choose(self, choices: Choices) -> None:
        assert self._segment
        self._segment.files |= self._config.update(choices, self._recorded)
