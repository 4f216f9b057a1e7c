"""A headset as the room knows it, across restarts of its stream."""

import math
from dataclasses import dataclass, field

from neurochorus.drivers.events import StreamInfo
from neurochorus.drivers.profiles import Layout, recognise
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.montage import Montage
from neurochorus.service.engine.settings import DeviceOptions, EngineSettings
from neurochorus.service.engine.stream import EegStream, StreamContext
from neurochorus.service.measures.headset import Headset, Wearer

_SILENT_S = 2.5  # EmotivPRO's chunks can be 2 s apart


def layout_of(info: StreamInfo, options: DeviceOptions, settings: EngineSettings) -> Layout:
    return recognise(
        info, settings.profile, profile=options.profile, channels=options.channels, unit=options.unit
    )


@dataclass(eq=False)
class Device:
    id: str
    info: StreamInfo  # of its latest stream
    chosen: DeviceOptions = field(default_factory=DeviceOptions)  # by the operator, over the configuration
    options: DeviceOptions = field(default_factory=DeviceOptions)  # in force
    wearer: Wearer = field(default_factory=Wearer)
    participant: str | None = None  # the id of whoever is seated at it
    handed_over: float | None = None  # when it last changed heads, on the messages' axis
    stream: EegStream | None = None
    problem: str | None = None  # why there is no stream
    closed: str | None = None  # why its stream has ended
    since: float = -math.inf  # when its stream was opened or closed, on the service's clock
    last_arrival: float = -math.inf
    listed: bool = True  # false while it is only remembered from an earlier run
    returnable: bool = True  # whether a new stream can be told to be this headset

    @property
    def headset(self) -> Headset | None:
        return self.stream.headset if self.stream and not self.options.exclude else None

    @property
    def stamps_strayed(self) -> bool:
        return bool(self.stream and self.stream.clock and self.stream.clock.strayed)

    def is_silent(self, now: float) -> bool:
        return now > max(self.since, self.last_arrival) + _SILENT_S

    def configure(self, settings: EngineSettings) -> None:
        chosen = self.chosen.model_dump(exclude_none=True)
        self.options = settings.options_for(self.info, self.id).model_copy(update=chosen)

    def start(self, settings: EngineSettings, context: StreamContext) -> None:
        """Begin to measure its stream afresh, or note in ``problem`` why it cannot be measured."""
        self.configure(settings)
        before, self.stream, self.problem = self.stream, None, None
        try:
            layout = layout_of(self.info, self.options, settings)
            channels = Montage.of(layout.labels, layout.named).labels
            if channels != self.wearer.channels:
                # LZc and band levels depend on the channels, so an old baseline would mislead.
                self.wearer = Wearer(channels)
            if settings.baseline_s and self.wearer.baseline.state == "none":
                self.wearer.baseline.begin(-math.inf, settings.baseline_s)
            self.stream = EegStream(self.id, self.info, layout, self.options, self.wearer, context)
        except InputError as error:
            self.problem = str(error)
        if (
            self.stream
            and before
            and before.info.uid == self.info.uid
            and before.last_offset
            and not self.closed
        ):
            self.stream.add_offset(before.last_offset)
