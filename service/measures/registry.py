"""The one place where measures are registered: a settings section each, and how it is built."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, Self

from pydantic import model_validator

from neurochorus.dsp import bands, complexity, eyes, isc
from neurochorus.service.measures import connectivity, microstates
from neurochorus.service.measures.bands import Bands, BandsSettings
from neurochorus.service.measures.base import Measure, Person
from neurochorus.service.measures.connectivity import Connectivity, ConnectivitySettings
from neurochorus.service.measures.eyes import EyeRemoval, EyeSettings
from neurochorus.service.measures.isc import GroupIsc, IscSettings
from neurochorus.service.measures.isc.audience import AudienceIsc
from neurochorus.service.measures.lzc import Lzc, LzcSettings
from neurochorus.service.measures.microstates import Microstates, MicrostateSettings
from neurochorus.service.measures.state import State, StateSettings
from neurochorus.service.measures.traces import Traces
from neurochorus.service.protocol import Message
from neurochorus.service.section import Section


class MeasureSettings(Section):
    isc: IscSettings = IscSettings()
    lzc: LzcSettings = LzcSettings()
    microstates: MicrostateSettings = MicrostateSettings()
    bands: BandsSettings = BandsSettings()
    eyes: EyeSettings = EyeSettings()
    state: StateSettings = StateSettings()
    connectivity: ConnectivitySettings = ConnectivitySettings()

    @model_validator(mode="after")
    def _model_sees_what_it_learnt(self) -> Self:
        if self.state.model and self.eyes.remove == "all":
            raise ValueError('a model is trained on signal with its blinks: set eyes.remove to "isc"')
        return self

    @property
    def tick_s(self) -> float:
        """Every window ends on a multiple of this."""
        steps = (Lzc(self.lzc).step_s, self.bands.step_s)
        return 0.05 if any(round(step / 0.05) % 2 for step in steps) else 0.1


class Measures:
    """``people`` gives those now in the room."""

    def __init__(
        self,
        settings: MeasureSettings,
        people: Callable[[], Iterable[Person]],
        background: Executor,
        extra: Sequence[Measure],
    ) -> None:
        self.isc = (AudienceIsc if settings.isc.audience else GroupIsc)(settings.isc, people)
        self.microstates = Microstates(settings.microstates, background, people)
        self.connectivity = Connectivity(
            settings.connectivity, settings.microstates, lambda: self.microstates.maps, background
        )
        self.traces = Traces()
        self.seconds: defaultdict[str, float] = defaultdict(float)
        personal: list[tuple[bool, Measure]] = [
            (settings.bands.enabled, Bands(settings.bands)),
            (settings.microstates.enabled, self.microstates),
            (
                settings.eyes.remove == "all" or (settings.eyes.remove == "isc" and settings.isc.enabled),
                EyeRemoval(settings.eyes, background),
            ),
            (True, self.connectivity),
            (True, self.traces),
        ]
        if settings.state.model:
            personal.append((True, State(settings.state.model, settings.state.step_s)))
        self._first = [Lzc(settings.lzc)] if settings.lzc.enabled else []
        self._waiting: dict[Person, None] = {}
        self._waiting_since = 0.0
        self._personal = [measure for enabled, measure in personal if enabled] + list(extra)
        self._group = [self.isc] if settings.isc.enabled else []

    def step(self, advanced: list[Person], now: float, patience_s: float = 0.0) -> list[Message]:
        """The messages that are due, now that these people have new samples.

        All but LZc may wait ``patience_s`` for more people, since one batch costs less than many.
        """
        messages = []
        again = any(person in self._waiting for person in advanced)  # a ring holds only so much
        if advanced:
            for first in self._first:
                messages += self._timed(first, advanced)
            self._waiting_since = self._waiting_since if self._waiting else now
            self._waiting |= dict.fromkeys(advanced)
        if self._waiting and (again or not patience_s or now >= self._waiting_since + patience_s):
            people, self._waiting = list(self._waiting), {}
            for measure in self._personal:
                messages += self._timed(measure, people)
        for group_measure in self._group:
            messages += self._timed(group_measure, now)
        return messages

    def _timed(self, measure: Any, argument: object) -> list[Message]:
        began = time.perf_counter()
        messages = measure.step(argument)
        self.seconds[type(measure).__name__.lower()] += time.perf_counter() - began
        return messages


def warm_up() -> None:
    for kernels in (bands, complexity, eyes, isc, microstates, connectivity):
        kernels.warm_up()
