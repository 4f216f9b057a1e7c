"""The engine: its parts, and the commands that it takes. ``schedule`` says what runs when."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

from pydantic import ValidationError

from neurochorus.drivers import electrodes, profiles, timing
from neurochorus.drivers.events import Event, StreamInfo
from neurochorus.dsp import artifacts, signal
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.background import Background
from neurochorus.service.core.messages import Message
from neurochorus.service.core.validation import explain
from neurochorus.service.engine import people
from neurochorus.service.engine.device import Device, layout_of
from neurochorus.service.engine.eyes import EyeRemoval
from neurochorus.service.engine.markers import LONGEST_LABEL, is_our_output
from neurochorus.service.engine.roster import Roster
from neurochorus.service.engine.schedule import STATUS_LAG_S, Schedule, tick_of
from neurochorus.service.engine.settings import DeviceOptions, GivenSettings, checked_settings
from neurochorus.service.engine.status import StatusReporter
from neurochorus.service.engine.stream import StreamContext, Tap
from neurochorus.service.feedback.alerts import Alerts
from neurochorus.service.feedback.averages import EventAverages
from neurochorus.service.feedback.loops import FeedbackLoops
from neurochorus.service.measures.base import Room, Stage
from neurochorus.service.measures.connectivity import Connectivity
from neurochorus.service.measures.headset import Wearer
from neurochorus.service.measures.isc.measure import Isc
from neurochorus.service.measures.microstates import Microstates
from neurochorus.service.measures.pair_synchrony import PairSynchrony
from neurochorus.service.measures.registry import make_measures, registered
from neurochorus.service.measures.state import State
from neurochorus.service.measures.traces import Traces

_CORRECTABLE = 20_000  # markers; as many as a page keeps


def warm_up_steps() -> list[Callable[[], object]]:
    """Functions that together call every kernel of the live path. A first start runs them side by side."""
    measures = (measure.warm_up for measure in registered().values())
    # The short ones come last, so that no core is left alone with a long one.
    return [signal.warm_up, artifacts.warm_up, *measures, timing.warm_up, profiles.warm_up, electrodes.names]


def warm_up() -> None:
    """Compile every kernel of the live path, or load it from the cache."""
    for step in warm_up_steps():
        step()


class Engine:
    """Turns events into messages. It is synchronous, and not thread-safe: call everything from one thread.

    Parameters
    ----------
    settings : mapping, optional
        The keys of the configuration file that bear on the measures.
    epoch : float
        A message's ``t`` is the service's time plus this, in seconds.
    live : bool
        If true, slow work runs in the background. Otherwise it runs at once, so that results are repeatable.
    """

    def __init__(self, settings: GivenSettings = None, epoch: float = 0.0, live: bool = False) -> None:
        self.settings = settings = checked_settings(settings)
        self.measures = measures = make_measures(settings)
        limits = signal.GateLimits(**settings.quality.model_dump())
        self._context = context = StreamContext(
            epoch, live, limits, tick_of(measures.values()), settings.artifacts.enabled
        )
        self._roster = Roster(settings, context)
        self._background = Background(live, "fitting")
        for measure in measures.values():
            measure.start(
                Room(self._roster.headsets, measures, self._background, live, settings.eyes.remove != "off")
            )
        self.isc = cast(Isc, measures["isc"]).scorer
        self.microstates = cast(Microstates, measures["microstates"])
        self.connectivity = cast(Connectivity, measures["connectivity"])
        self.pair_synchrony = cast(PairSynchrony, measures["pair_synchrony"])
        self.state = cast(State, measures["state"])
        self.feedback = FeedbackLoops(settings.feedback, self._roster.headset_of, settings.removes_blinks)
        self.alerts = Alerts(settings.alerts, self.feedback.unfinished)
        self.event_averages = EventAverages(settings.events)
        status = StatusReporter(self._roster, self.isc, self.state, epoch, STATUS_LAG_S * live)
        consumers = (self.feedback, self.alerts, self.event_averages)
        self._schedule = Schedule(context, self._roster, measures.values(), status, consumers)
        self._schedule.urgent.append(self.feedback.protocols)
        self._schedule.in_feedback = self.feedback.devices
        self.seconds = self._schedule.seconds
        self._added_markers: list[Message] = []
        self._corrections: list[Message] = []
        self._marked: deque[tuple[float, str, float]] = deque(maxlen=_CORRECTABLE)  # t, label, when it came
        if settings.eyes.remove == "all" or (settings.eyes.remove == "isc" and settings.isc.enabled):
            self.add_stage(EyeRemoval(settings.eyes, self._background, self.isc, live))

    def add_stage(self, stage: Stage) -> None:
        """Give the clean signal to one more reader, after the measures."""
        self._schedule.patient.append(stage)

    def add_tap(self, tap: Tap) -> None:
        """Show the samples to one more reader once they have their times, before any filter."""
        self._context.taps.append(tap)

    def process(self, events: Iterable[Event], now: float) -> list[Message]:
        """Run one pass. Call it often, also with no events.

        Parameters
        ----------
        events : iterable
            What a source has given since the last pass: streams that open and close, chunks, clock offsets.
        now : float
            The time in seconds, on the service's clock.

        Returns
        -------
        list of dict
            The messages that have become due, as the WebSocket would send them.
        """
        markers, self._added_markers = self._added_markers, []
        messages = self._schedule.run_pass(events, now, markers)
        messages, self._corrections = self._corrections + messages, []
        for message in messages:
            if message["kind"] == "marker":
                self._marked.append((message["t"], message["label"], now + self._context.epoch))
            message["room"] = self.settings.room
        return messages

    def note_work(self, seconds: float) -> None:
        """Say how long the last pass took, with its outputs. If there is no time to spare, less is done."""
        self._schedule.note_work(seconds)

    def wanted(self, info: StreamInfo) -> str | None:
        """Why a stream should not be opened at all, or None. This one may be called from any thread."""
        return (
            "it is an output of neurochorus" if is_our_output(info) else self.settings.streams.refusal(info)
        )

    def close(self) -> None:
        """Stop background work."""
        self._background.shutdown()
        for measure in self.measures.values():
            measure.close()

    @property
    def devices(self) -> list[Device]:
        """Also those that are only remembered from an earlier run."""
        return list(self._roster.devices.values())

    @property
    def other_streams(self) -> list[tuple[StreamInfo, str | None]]:
        """Those that are no headset, each with the reason, or with None if it carries markers."""
        markers = [(stream.info, None) for stream in self._roster.marker_streams.values()]
        return [*self._roster.ignored.values(), *markers]

    @property
    def device_ids(self) -> list[str]:
        return list(self._roster.listed())

    def rename(self, device_id: str, name: str) -> None:
        """Give a person a name; an empty one takes it away."""
        self._choose(self._roster.device(device_id), name=name.strip() or None)

    def seat(self, device_id: str, participant: str | None, name: str | None = None) -> None:
        """Hand a headset to a participant, or to nobody. What was learnt of its last wearer is dropped."""
        device = self._roster.devices.get(device_id) or self._roster.device(device_id)
        self._choose(device, name=name)
        if participant and participant == device.participant:
            return
        device.participant, device.wearer = participant, Wearer()
        if math.isfinite(self._schedule.now):
            device.handed_over = self._schedule.now + self._context.epoch
        self.feedback.stop(device_id)
        for part in (self.isc, self.state, self.alerts, self.event_averages):
            part.forget(device_id)
        if device.closed and device.stream:
            device.stream.headset = None
        self._restart(device)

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
            device.wearer.baseline.begin(self._schedule.now + self._context.epoch, duration_s)

    def calibrate(self, device_id: str, guided: bool = True) -> None:
        """Begin to teach a model of this person's own: with our task, or with stretches marked by hand."""
        if (headset := self._roster.device(device_id).headset) is None:
            raise InputError("device: this headset is not streaming. Connect it first.")
        self.state.calibrate(headset, self._schedule.now + self._context.epoch, guided)

    def add_marker(self, label: str, source: str, t: float | None = None) -> None:
        """Publish a marker with the next pass. ``t`` is on the messages' axis, and now by default."""
        if not label.strip() or len(label) > LONGEST_LABEL:
            raise InputError(
                f"label: a marker has 1 to {LONGEST_LABEL} characters, not {len(label.strip())}."
            )
        self._added_markers.append(
            {"kind": "marker", "label": label, "source": source} | ({} if t is None else {"t": t})
        )

    def correct_marker(self, of: dict[str, Any], to: dict[str, Any] | None) -> float | None:
        """Give a marker another ``t`` and ``label``, or remove it. Returns when it came, if it is known."""
        found = next((each for each in self._marked if each[:2] == (of["t"], of["label"])), None)
        if found is None:
            return None
        self._marked.remove(found)
        if to:
            self._marked.append((to["t"], to["label"], found[2]))
        now = self._schedule.now + self._context.epoch
        self.event_averages.correct(of, to, now)
        self._corrections.append({"kind": "correction", "t": max(now, of["t"]), "of": of, "to": to})
        return found[2]

    def watch_traces(self, device_ids: Iterable[str]) -> None:
        """Publish ``traces`` for these devices, and for no others."""
        cast(Traces, self.measures["traces"]).watched = frozenset(device_ids)

    def remembered(self) -> dict[str, Any]:
        """Names, the operator's choices and baselines, for ``recall`` in a later run."""
        return people.remember(self._roster.devices.values(), self.settings)

    def recall(self, document: object, t: float) -> None:
        """Call before the first pass, at ``t`` on the messages' axis."""
        self._roster.devices = {device.id: device for device in people.recall(document, self.settings, t)}

    def _choose(self, device: Device, **options: object) -> None:
        try:
            device.chosen = DeviceOptions.model_validate(device.chosen.model_dump() | options)
        except ValidationError as error:
            raise InputError(f"{explain(error.errors())[0]}.") from None
        device.configure(self.settings)

    def _restart(self, device: Device) -> None:
        if not device.closed:
            device.since = self._schedule.now
            device.last_arrival = -math.inf
            device.start(self.settings, self._context)
