"""Sorts each stream into headsets, marker streams and ones to ignore, and passes its events on."""

import logging
import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, field

from neurochorus.drivers.events import (
    Chunk,
    ClockOffset,
    Closed,
    Event,
    Opened,
    Refused,
    StreamInfo,
)
from neurochorus.drivers.profiles import NotEeg
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.messages import Message
from neurochorus.service.engine.device import Device, layout_of
from neurochorus.service.engine.identity import id_for_file, id_for_stream, look_alike, returning, unused_id
from neurochorus.service.engine.markers import MarkerStream, RepeatFilter, is_marker_stream, is_our_output
from neurochorus.service.engine.motion import motion_in, owner_of
from neurochorus.service.engine.settings import EngineSettings
from neurochorus.service.engine.signal_path import put_on_clock, take_in
from neurochorus.service.engine.stream import EegStream, StreamContext
from neurochorus.service.measures.headset import Headset

MOST_DEVICES = 512
_MOST_LOST = 512
_LINGER_S = 12.0  # a closed stream's last samples stay this long, for the ISC windows that still wait
_TWIN_WAIT_S = 8.0
_SET_ASIDE = (
    "the computer is overloaded, so it is not measured for now, though a recording holds it: "
    "turn off a measure, or use fewer headsets"
)
_REPLACED = "it has fallen silent, and a new stream of the same headset has taken its place"

log = logging.getLogger(__name__)


class UnknownDevice(InputError):
    """No device has this id."""


@dataclass
class _Newcomer:
    """A stream that looks like an open one: either that has died and this is its restart, or a twin."""

    opening: Opened | Refused
    id_hint: str
    source_id_changes: bool
    since: float
    events: list[Event] = field(default_factory=list)


class Roster:
    def __init__(self, settings: EngineSettings, context: StreamContext) -> None:
        self.devices: dict[str, Device] = {}  # in order of joining
        self.ignored: dict[str, tuple[StreamInfo, str]] = {}
        self.marker_streams: dict[str, MarkerStream] = {}
        self._busy: dict[EegStream, Device] = {}  # those with samples that wait
        self._settings, self._context = settings, context
        self._open: dict[str, Device] = {}
        self._newcomers: dict[str, _Newcomer] = {}
        self._replaced: dict[str, Device] = {}  # by the uid of a silent stream, the device that it was
        self._markers: list[Message] = []
        self._repeats = RepeatFilter()
        self._sensors: dict[str, list[int]] = {}  # the columns of each ignored stream that carries motion
        self._owners: dict[str, Device | None] = {}  # of those; found anew whenever a headset comes or goes

    def device(self, device_id: str) -> Device:
        if device_id not in self.devices or not self.devices[device_id].listed:
            raise UnknownDevice(f"device: there is no {device_id!r}. The status message lists the ids.")
        return self.devices[device_id]

    def listed(self) -> dict[str, Device]:
        return {id_: device for id_, device in self.devices.items() if device.listed}

    def headsets(self) -> Iterator[Headset]:
        return (headset for device in self.devices.values() if (headset := device.headset))

    def headset_of(self, device_id: str) -> Headset | None:
        return device.headset if (device := self.devices.get(device_id)) else None

    def take(self, event: Event, now: float) -> None:
        uid = event.uid
        if type(event) is Chunk and (device := self._open.get(uid)):  # nearly all are
            self._deliver(device, event)
        elif isinstance(event, Opened | Refused):
            self._close(uid, "it was opened again", now)
            self._classify(event, now)
        elif uid in self._newcomers:
            self._newcomers[uid].events.append(event)
        elif isinstance(event, Closed):
            self._close(uid, event.reason, now)
        elif device := self._open.get(uid):
            if isinstance(event, ClockOffset) and device.stream:
                device.stream.add_offset(event)
        elif uid in self._replaced and isinstance(event, Chunk):
            self._give_back(uid, now)
            self.take(event, now)
        elif markers := self.marker_streams.get(uid):
            if isinstance(event, ClockOffset):
                markers.offset = event.offset if math.isfinite(event.offset) else markers.offset
            elif len(event.stamps):
                markers.receive(event)
        elif uid in self._sensors and isinstance(event, Chunk):
            device = self._owner(uid)
            if device and device.stream and device.headset and len(event.stamps):
                device.stream.add_motion(uid, event.samples[self._sensors[uid]], event.stamps)

    def settle(self, now: float) -> list[Message]:
        """Admit the newcomers whose identity has become clear, and return the markers that are ready."""
        for uid, newcomer in list(self._newcomers.items()):
            if self._admit(newcomer, now):
                del self._newcomers[uid]
                for event in newcomer.events:
                    self.take(event, now)
        markers, self._markers = self._markers, []
        for stream in self.marker_streams.values():
            markers += self._repeats.first_of(stream.take(now), stream.info)
        return markers

    def measure_only(self, share: float, fewest: int, spared: Container[str]) -> None:
        """Keep a share of the headsets, those that joined first, and set the others aside."""
        able = [d for d in self.devices.values() if not d.closed and (d.stream or d.problem == _SET_ASIDE)]
        kept = max(math.ceil(share * len(able)), fewest)
        for place, device in enumerate(able):
            if place >= kept and device.id not in spared:
                device.stream, device.problem = None, _SET_ASIDE
            elif not device.stream:
                device.start(self._settings, self._context)

    def place_samples(self, now: float) -> list[EegStream]:
        """Put the samples that wait on the clock, and return the streams that have some."""
        self._busy = {
            each: device for each, device in self._busy.items() if device.stream is each and each.waiting
        }
        if streams := list(self._busy):
            take_in(streams, self._context.limits.sender_faults, self._restart_after_fault)
            put_on_clock(streams, now, self._context.epoch, self._restart_after_fault)
        return [stream for stream, device in self._busy.items() if device.stream is stream]

    def tidy(self, now: float) -> None:
        """Free the buffers of closed streams, and forget the longest lost of too many."""
        lost = sorted((device for device in self.devices.values() if device.closed), key=lambda d: d.since)
        for device in lost:
            if device.stream and now > device.since + _LINGER_S:
                device.stream.headset = None
        for device in lost[:-_MOST_LOST]:
            del self.devices[device.id]

    def _owner(self, uid: str) -> Device | None:
        if uid not in self._owners:
            info = owner_of(self.ignored[uid][0], (device.info for device in self._open.values()))
            self._owners[uid] = self._open[info.uid] if info else None
        return self._owners[uid]

    def _restart_after_fault(self, stream: EegStream) -> None:
        """Call in an ``except`` block. A fault that one stream brings out must not stop the others."""
        if not self._context.live:
            raise
        for device in [device for device in self.devices.values() if device.stream is stream]:
            log.exception("Could not process %s; starting it afresh", device.id)
            device.start(self._settings, self._context)

    def _deliver(self, device: Device, chunk: Chunk) -> None:
        if not len(chunk.stamps):
            return
        device.last_arrival = chunk.arrival
        if (stream := device.stream) and not device.options.exclude:
            try:
                if stream.receive(chunk):
                    self._busy[stream] = device
            except InputError:
                self._restart_after_fault(stream)

    def _classify(self, opening: Opened | Refused, now: float) -> None:
        info = opening.info
        reason = self._settings.streams.refusal(info)
        if not reason and isinstance(opening, Refused) and info.type.upper() != "EEG":
            reason = opening.reason
        if not reason and is_marker_stream(info):
            self.marker_streams[info.uid] = MarkerStream(info, self._context.epoch)
            return
        if not reason and len(self._open) + len(self._newcomers) >= MOST_DEVICES:
            reason = f"the limit of {MOST_DEVICES} headsets is reached: narrow streams.include, or add a room"
        newcomer = _Newcomer(opening, info.device_id or info.name, False, now)
        try:
            layout = layout_of(info, self._settings.options_for(info), self._settings)
            newcomer.id_hint = info.wearer or layout.id_hint
            newcomer.source_id_changes = layout.source_id_is == "changing"
        except NotEeg as error:
            reason = reason or str(error)
        except InputError:
            pass  # It is a headset all the same; its status will give the reason.
        if reason and is_our_output(info):
            return
        if reason:
            self.ignored[info.uid] = (info, reason)
            if columns := motion_in(info):
                self._sensors[info.uid] = columns
        elif not self._admit(newcomer, now):
            self._newcomers[info.uid] = newcomer

    def _admit(self, newcomer: _Newcomer, now: float) -> bool:
        info = newcomer.opening.info
        device = next((device for device in self.devices.values() if device.info.uid == info.uid), None)
        if device is None and info.device_id and not self._context.live:  # two files are always two people
            device = Device(unused_id(id_for_file(info.device_id), self.devices), info)
        if device is None:
            alike = look_alike(info, newcomer.source_id_changes, self.devices.values())
            if len(alike) == 1 and not alike[0].closed and alike[0].is_silent(now):
                old = alike[0].info
                self._close(old.uid, _REPLACED, now)
                self.ignored[old.uid], self._replaced[old.uid] = (old, _REPLACED), alike[0]
            in_doubt = any(
                not other.closed and other.last_arrival <= newcomer.since and other.since < newcomer.since - 1
                for other in alike
            )
            if in_doubt and now < newcomer.since + _TWIN_WAIT_S:
                return False
            device = returning(alike) or Device(
                unused_id(id_for_stream(newcomer.id_hint), self.devices), info
            )
        self._attach(device, info, newcomer.since)
        if isinstance(newcomer.opening, Refused):
            device.stream, device.problem = None, newcomer.opening.reason
        return True

    def _attach(self, device: Device, info: StreamInfo, since: float) -> None:
        self.devices[device.id] = self._open[info.uid] = device
        self._owners.clear()
        device.info, device.since = info, since
        device.returnable = device.listed = True
        device.start(self._settings, self._context)
        device.closed, device.last_arrival = None, -math.inf

    def _give_back(self, uid: str, now: float) -> None:
        """A stream that was replaced sends again, so the other was no restart, but a twin."""
        device, (info, _) = self._replaced.pop(uid), self.ignored.pop(uid)
        twin, offset = device.info, device.stream and device.stream.last_offset
        still_open = self._open.pop(twin.uid, None)
        self._attach(device, info, now)
        if still_open:
            self._attach(Device(unused_id(device.id, self.devices), twin), twin, now)
            if offset:
                self.take(offset, now)

    def _close(self, uid: str, reason: str, now: float) -> None:
        self._replaced.pop(uid, None)
        self.ignored.pop(uid, None)
        self._sensors.pop(uid, None)
        self._owners.clear()
        self._newcomers.pop(uid, None)
        if markers := self.marker_streams.pop(uid, None):
            self._markers += self._repeats.first_of(markers.take(math.inf), markers.info)
        if device := self._open.pop(uid, None):
            device.closed, device.since = reason, now
            if device.stream:
                device.stream.ended = True
