"""The thread that turns the engine's passes into bytes. It never waits for the disk."""

import itertools
import logging
import threading
import zlib
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset, Column, Event, StreamInfo, TextChunk
from neurochorus.service.outputs.batch import Batch, encode
from neurochorus.service.recording.choices import OperatorChoices, RecordedConfig
from neurochorus.service.recording.consent import Allowed
from neurochorus.service.recording.library import MAPS_SHOWN
from neurochorus.service.recording.segments import Segment, SegmentQueue
from neurochorus.service.recording.stream_buffer import StreamBuffer
from neurochorus.service.recording.xdf import NOTES

log = logging.getLogger(__name__)

SEGMENT_S = 0.25
_GZIP = 31  # zlib's wbits for a gzip member
# Markers sent by HTTP, as the pages do, or by MQTT are recorded as streams of their own.
_ADDED_MARKERS = {
    source: StreamInfo(f"neurochorus-{source}", source, 0.0, (Column("Marker"),), "Markers", format="string")
    for source in ("http", "mqtt")
}
# Timing that the live clock uses and XDF has no field for. Each row names the stream that it is about.
_ARRIVALS, _ROUND_TRIPS = (
    StreamInfo(
        f"neurochorus-{kind}",
        f"neurochorus {kind}",
        0.0,
        (Column("stream_id"), Column(column)),
        kind,
        format="double64",
    )
    for kind, column in zip(NOTES, ("stamp", "round_trip"), strict=True)
)


class RecordingEncoder:
    """The public methods only queue work for the thread. Their ``t`` is Unix time, as in messages."""

    def __init__(self, backlog: SegmentQueue, config: RecordedConfig, epoch: float) -> None:
        self._backlog, self._config, self._epoch = backlog, config, epoch
        self._inbox: deque[tuple[float, Callable[..., None], tuple[Any, ...]]] = deque()
        self._buffers: dict[str, StreamBuffer] = {}
        self._numbers = itertools.count(1)
        self._allowed: Allowed = {}
        self._recorded: set[str] = set()
        self._maps = b""
        self._changed: dict[StreamBuffer, None] = {}
        self._lines: list[bytes] = []
        self._segment: Segment | None = None
        self._stopping = threading.Event()
        threading.Thread(target=self._run, name="recording-encode", daemon=True).start()

    def allow(self, t: float, allowed: Allowed, offsets: dict[str, ClockOffset]) -> None:
        """From now on, record these streams and no others. ``offsets`` are their latest clock offsets."""
        self._inbox.append((t, self._allow, (t, allowed, offsets)))

    def events(self, t: float, events: list[Event]) -> None:
        self._inbox.append((t, self._events, (events,)))

    def note_arrivals(self, t: float, uids: list[str]) -> None:
        """These streams' stamps have left their clock, so only their arrivals can place them."""
        self._inbox.append((t, self._note_arrivals, (uids,)))

    def messages(self, t: float, batch: Batch) -> None:
        self._inbox.append((t, self._messages, (t, batch)))

    def action(self, t: float, action: dict[str, Any]) -> None:
        self._inbox.append((t, self._action, (t, action)))

    def choices(self, t: float, choices: OperatorChoices) -> None:
        self._inbox.append((t, self._update_config, (choices,)))

    def maps(self, t: float, description: dict[str, Any]) -> None:
        self._inbox.append((t, self._update_maps, (description,)))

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
                # Readers infer arrival times from the order of chunks, so a segment must stay short.
                if t > segment.end > segment.start + 2 * SEGMENT_S:
                    segment = self._finish_segment(segment)
                segment.end = t
                self._guarded(step, *arguments)
            if stopping:
                self._changed |= {buffer: None for buffer in self._buffers.values() if buffer.offsets}
            if self._segment:
                self._finish_segment(self._segment, final=stopping)
        self._backlog.close()

    def _guarded(self, step: Callable[..., None], *arguments: object) -> None:
        try:
            step(*arguments)
        except Exception:
            self._backlog.faults += 1
            if self._backlog.faults == 1:
                log.exception("Something could not be recorded. The rest of the recording goes on.")

    def _finish_segment(self, segment: Segment, final: bool = False) -> Segment:
        while self._changed:
            changed, self._changed = self._changed, {}
            for buffer in changed:
                self._guarded(self._flush, buffer, segment, final)
        if self._lines:
            segment.measures = zlib.compress(b"\n".join([*self._lines, b""]), 3, _GZIP)
        self._lines = []
        self._backlog.put(segment)
        self._segment = Segment(segment.end, segment.end)
        return self._segment

    def _flush(self, buffer: StreamBuffer, segment: Segment, final: bool) -> None:
        segment.streams.append(buffer.flush(final))
        for quickest in buffer.quickest_arrivals(segment.end - self._epoch):
            self._add_timing(_ARRIVALS, buffer, *quickest)

    def _note_arrivals(self, uids: list[str]) -> None:
        for uid in self._buffers.keys() & uids:
            self._buffers[uid].strayed = True

    def _add_offset(self, buffer: StreamBuffer, event: ClockOffset) -> None:
        buffer.offsets.append(event)
        if event.round_trip and not buffer.info.local:
            self._add_timing(_ROUND_TRIPS, buffer, event.arrival, event.round_trip)

    def _add_timing(self, info: StreamInfo, about: StreamBuffer, arrival: float, value: float) -> None:
        row = np.array([[about.stream.number], [value]])
        self._own_buffer(info, arrival).chunks.append(Chunk(info.uid, row, np.array([arrival]), arrival))

    def _own_buffer(self, info: StreamInfo, now: float) -> StreamBuffer:
        """The buffer of a stream that the service makes itself, whose clock offset is therefore zero."""
        is_new, buffer = info.uid not in self._buffers, self._buffer(info)
        if is_new:
            buffer.offsets.append(ClockOffset(info.uid, 0.0, 0.0, now))
        return buffer

    def _allow(self, t: float, allowed: Allowed, offsets: dict[str, ClockOffset]) -> None:
        before, self._allowed = self._allowed, allowed
        for uid, (info, device) in allowed.items():
            earlier, buffer = self._buffers.get(uid), self._buffer(info)
            is_new = uid not in before or buffer is not earlier
            if is_new and uid in offsets:
                self._add_offset(buffer, offsets[uid])
            if is_new or before[uid][1] != device:
                details = {"stream_id": buffer.stream.number, "stream": info.name, "device": device}
                details |= {"wearer": info.wearer} if info.wearer else {}
                self._action(t, {"action": "record_stream"} | details)
            if device:
                self._recorded.add(info.wearer or device)

    def _buffer(self, info: StreamInfo) -> StreamBuffer:
        """An outlet that is opened again goes on as the same stream; a restarted sender has a new uid.

        Each wearer has a stream of their own, so that no reader takes two people for one.
        """
        if info.uid not in self._buffers or self._buffers[info.uid].info.wearer != info.wearer:
            self._buffers[info.uid] = StreamBuffer(next(self._numbers), info)
        self._changed[self._buffers[info.uid]] = None
        return self._buffers[info.uid]

    def _events(self, events: list[Event]) -> None:
        for event in events:
            if event.uid in self._allowed:
                buffer = self._buffers[event.uid]
                self._changed[buffer] = None
                if isinstance(event, Chunk | TextChunk):
                    buffer.chunks.append(event)
                elif isinstance(event, ClockOffset):
                    self._add_offset(buffer, event)

    def _messages(self, t: float, batch: Batch) -> None:
        for message, payload in zip(batch, batch.payloads, strict=True):
            if message["kind"] not in ("traces", "correction"):  # corrections go to about.json
                self._lines.append(payload)
            if message["kind"] == "marker" and message["source"] in _ADDED_MARKERS:
                self._add_marker(message["source"], message["label"], message["t"], t - self._epoch)

    def _add_marker(self, source: str, label: str, t: float, now: float) -> None:
        info, stamp = _ADDED_MARKERS[source], t - self._epoch
        self._own_buffer(info, now).chunks.append(TextChunk(info.uid, ((label,),), np.array([stamp]), stamp))

    def _action(self, t: float, action: dict[str, Any]) -> None:
        assert self._segment
        self._segment.actions += encode({"t": t, "action": action["action"]} | action) + b"\n"

    def _update_maps(self, description: dict[str, Any]) -> None:
        """Save the maps for the report. An empty room has no montage to show them on, and is skipped."""
        assert self._segment
        if description["montages"] and (text := encode(description)) != self._maps:
            self._maps = self._segment.files[MAPS_SHOWN] = text

    def _update_config(self, choices: OperatorChoices) -> None:
        assert self._segment
        self._segment.files |= self._config.update(choices, self._recorded)
