"""The engine."""

import math
import time
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import ValidationError

from neurochorus.drivers import electrodes, timing
from neurochorus.drivers.events import Event, StreamInfo
from neurochorus.dsp import signal
from neurochorus.dsp.errors import InputError
from neurochorus.service.engine import memory
from neurochorus.service.engine.background import Background
from neurochorus.service.engine.device import Device, layout_of
from neurochorus.service.engine.feed import Room
from neurochorus.service.engine.load import Load, newest_samples
from neurochorus.service.engine.markers import LONGEST_LABEL, is_our_output
from neurochorus.service.engine.roster import Roster
from neurochorus.service.engine.settings import DeviceOptions, EngineSettings
from neurochorus.service.engine.status import StatusReporter
from neurochorus.service.loops import Alerts, EventAverages, FeedbackLoops
from neurochorus.service.measures import registry
from neurochorus.service.measures.base import Measure
from neurochorus.service.protocol import Message

_ROUND_S = 1.0  # samples are taken in rounds, oldest first, so that no ring overflows however many wait
# A large room's ISC and status take milliseconds each. Live, they run in the lulls between two windows' ends.
_LAGS_S = (0.04, 0.54)
# Everyone's windows end together, and complete within one chunk's time. In a crowd, LZc goes out at once,
# and the other measures run after that burst.
_CROWD, _BURST_S = 20, 0.035


def warm_up() -> None:
    """Compile every kernel of the live path, or load it from the cache."""
    signal.warm_up()
    timing.warm_up()
    registry.warm_up()
    electrodes.electrode("Cz")


class Engine:
    """Synchronous, and not thread-safe: call everything from one thread.

    A message's ``t`` is the service's time plus ``epoch``. With ``live``, fitting runs in the background;
    without, it runs at once, so that results are repeatable.
    """

    def __init__(
        self,
        settings: EngineSettings | None = None,
        epoch: float = 0.0,
        live: bool = False,
        extra_measures: Sequence[Measure] = (),
    ) -> None:
        self.settings = settings = settings or EngineSettings()
        self._room = Room(epoch, live, signal.GateLimits(**settings.quality.model_dump()), settings.tick_s)
        self._roster = Roster(settings, self._room)
        self._background = Background(live)
        self._measures = registry.Measures(settings, self._roster.people, self._background, extra_measures)
        self.isc, self.microstates = self._measures.isc, self._measures.microstates
        self.connectivity = self._measures.connectivity
        self.feedback = FeedbackLoops(settings.feedback)
        self.alerts = Alerts(settings.alerts)
        self.event_averages = EventAverages(settings.events)
        self._isc_lag_s, status_lag_s = _LAGS_S if live else (0.0, 0.0)
        self._status = StatusReporter(
            self._roster, self.isc, settings.isc.max_uncertainty_ms, epoch, status_lag_s
        )
        self._added: list[Message] = []
        self._load = Load()
        self.seconds = self._measures.seconds  # spent in each stage so far
        self._now = -math.inf

    def process(self, events: Iterable[Event], now: float) -> list[Message]:
        """Take what has arrived by ``now``, on the service's clock. Call it often, also with no events."""
        crowded = self._room.live and len(self._roster.devices) >= _CROWD and now - self._now < _BURST_S
        self._now = now
        t = now + self._room.epoch
        if self._room.live:
            self._load.note_pass(now)
        for event in newest_samples(list(events)) if self._load.overloaded else events:
            self._roster.take(event, now)
        messages = self._roster.settle(now) + [{"t": round(t, 6)} | marker for marker in self._added]
        self._added.clear()
        self.isc.hear(messages)
        messages += self._measure(now, t - self._isc_lag_s, _BURST_S if crowded else 0.0)
        messages += [status | {"overloaded": self._load.overloaded} for status in self._status.step(now)]
        messages += self.feedback.step(messages, t)
        messages += self.alerts.step(messages, t)
        messages += self.event_averages.step(messages, t)
        for message in messages:
            message["room"] = self.settings.room
        return messages

    def _measure(self, now: float, t: float, patience_s: float) -> list[Message]:
        roster, messages = self._roster, []
        for device in roster.busy:
            try:
                if device.feed:
                    device.feed.place(now, final=bool(device.closed))
            except Exception:
                roster.fail(device)
        feeds = [device.feed for device in roster.busy if device.feed]
        if self._load.overloaded:
            for feed in feeds:
                feed.skip_to_newest()
        while (oldest := min((feed.next_time for feed in feeds), default=math.inf)) < math.inf:
            due = [feed for feed in feeds if feed.next_time <= oldest + _ROUND_S]
            began = time.perf_counter()
            for feed in due:
                feed.advance(oldest + _ROUND_S)
            self.seconds["signal"] += time.perf_counter() - began
            messages += self._measures.step([feed.person for feed in due if feed.person], t, patience_s)
        roster.busy = {device: None for device in roster.busy if device.feed and device.feed.waiting}
        return messages + self._measures.step([], t, patience_s)

    def wanted(self, info: StreamInfo) -> str | None:
        """Why a stream should not be opened at all, or None. This one may be called from any thread."""
        return (
            "it is an output of neurochorus" if is_our_output(info) else self.settings.streams.refusal(info)
        )

    def close(self) -> None:
        """Stop background work."""
        self._background.shutdown()

    @property
    def devices(self) -> list[Device]:
        """Also those that are only remembered from an earlier run."""
        return list(self._roster.devices.values())

    @property
    def device_ids(self) -> list[str]:
        return list(self._roster.listed())

    def rename(self, device_id: str, name: str) -> None:
        """Give a person a name; an empty one takes it away."""
        self._choose(self._roster.device(device_id), name=name.strip() or None)

    def exclude(self, device_id: str, excluded: bool) -> None:
        device = self._roster.device(device_id)
        if excluded != bool(device.options.exclude):
            self._choose(device, exclude=excluded)
            self._restart(device)

    def name_channels(self, device_id: str, labels: Sequence[str]) -> None:
        """Name the EEG columns, or all columns, in stream order. An empty name leaves one out."""
        device = self._roster.device(device_id)
        channels = tuple(labels) or None
        if channels:
            layout_of(device.info, device.options.model_copy(update={"channels": channels}), self.settings)
        self._choose(device, channels=channels)
        self._restart(device)

    def take_baseline(self, device_ids: Sequence[str] | None = None, duration_s: float = 60.0) -> None:
        """Take the next ``duration_s`` of good signal as these people's baseline; by default, everyone's."""
        if not 1 <= duration_s <= 600:
            raise InputError(f"duration_s: a baseline takes from 1 to 600 s, not {duration_s:g}.")
        if device_ids is None:
            device_ids = [device.id for device in self._roster.devices.values() if not device.closed]
        if not device_ids:
            raise InputError("devices: there is no headset to take a baseline of. Connect one first.")
        for device in [self._roster.device(device_id) for device_id in device_ids]:
            device.traits.baseline.begin(self._now + self._room.epoch, duration_s)

    def add_marker(self, label: str, source: str, t: float | None = None) -> None:
        """Publish a marker with the next pass. ``t`` is on the messages' axis, and now by default."""
        if not label.strip() or len(label) > LONGEST_LABEL:
            raise InputError(
                f"label: a marker has 1 to {LONGEST_LABEL} characters, not {len(label.strip())}."
            )
        self._added.append(
            {"kind": "marker", "label": label, "source": source} | ({} if t is None else {"t": t})
        )

    def watch_traces(self, device_ids: Iterable[str]) -> None:
        """Publish ``traces`` for these devices, and for no others."""
        self._measures.traces.watch(device_ids)

    def remembered(self) -> dict[str, Any]:
        """Names, the operator's choices and baselines, for ``recall`` in a later run."""
        return memory.remember(self._roster.devices.values(), self.settings)

    def recall(self, document: object, t: float) -> None:
        """Call before the first pass, at ``t`` on the messages' axis."""
        self._roster.devices = {device.id: device for device in memory.recall(document, self.settings, t)}

    def _choose(self, device: Device, **options: object) -> None:
        try:
            device.chosen = DeviceOptions.model_validate(device.chosen.model_dump() | options)
        except ValidationError as error:
            raise InputError(f"{', '.join(options)}: {error.errors()[0]['msg']}.") from None
        device.configure(self.settings)

    def _restart(self, device: Device) -> None:
        if not device.closed:
            device.since = self._now
            device.last_arrival = -math.inf
            device.start(self.settings, self._room)
