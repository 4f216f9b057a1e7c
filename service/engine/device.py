"""A headset as the room knows it, across restarts of its stream."""

import math
from dataclasses import dataclass, field

from neurochorus.drivers.events import StreamInfo
from neurochorus.drivers.profiles import Layout, recognise
from neurochorus.dsp.errors import InputError
from neurochorus.service.engine.feed import Feed, Room, montage_of
from neurochorus.service.engine.settings import DeviceOptions, EngineSettings
from neurochorus.service.measures.base import Person, Traits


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
    traits: Traits = field(default_factory=Traits)
    feed: Feed | None = None
    problem: str | None = None  # why there is no feed
    closed: str | None = None  # why its stream has ended
    since: float = -math.inf  # when its stream was opened or closed, on the service's clock
    last_arrival: float = -math.inf
    listed: bool = True  # false while it is only remembered from an earlier run
    returnable: bool = True  # whether a new stream can be told to be this headset

    @property
    def person(self) -> Person | None:
        return self.feed.person if self.feed and not self.options.exclude else None

    def configure(self, settings: EngineSettings) -> None:
        chosen = self.chosen.model_dump(exclude_none=True)
        self.options = settings.options_for(self.info, self.id).model_copy(update=chosen)

    def start(self, settings: EngineSettings, room: Room) -> None:
        """Begin to measure its stream afresh, or note why that cannot be."""
        self.configure(settings)
        before, self.feed, self.problem = self.feed, None, None
        try:
            layout = layout_of(self.info, self.options, settings)
            channels = montage_of(layout).labels
            if channels != self.traits.channels:
                # LZc and band levels depend on the channels, so an old baseline would mislead.
                self.traits = Traits(channels)
            if settings.baseline_s and self.traits.baseline.state == "none":
                self.traits.baseline.begin(-math.inf, settings.baseline_s)
            self.feed = Feed(self.id, self.info, layout, self.options, self.traits, room)
        except InputError as error:
            self.problem = str(error)
        if (
            self.feed
            and before
            and before.info.uid == self.info.uid
            and before.last_offset
            and not self.closed
        ):
            self.feed.add_offset(before.last_offset)
