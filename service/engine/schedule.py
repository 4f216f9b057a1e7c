"""What runs when in one pass of the engine, and what may wait.

1. Events go to their streams, and markers get their time.
2. Each stream's samples are put on the clock, filtered and cleaned, in rounds of a second, oldest first.
   ``signal_path`` does each of these for the whole room at once.
3. After each round the urgent measures run at once, and then the other stages. In a crowded live room those
   wait for the end of the burst of chunks, since one batch costs less than many; but not for people in a
   feedback loop.
4. Each measure is polled. ISC scores a second once everyone has delivered it, or at its deadline. It,
   fitting, connectivity and plug-ins work on other threads when live, and hand in their results here.
5. The status is made. Feedback, alerts and event averages then act on the messages so far.

``overload`` says what is given up when the computer cannot keep pace.
"""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, Protocol

from neurochorus.drivers.events import Event
from neurochorus.service.core.messages import Message
from neurochorus.service.engine.overload import Overload, newest_samples
from neurochorus.service.engine.roster import Roster
from neurochorus.service.engine.signal_path import advance
from neurochorus.service.engine.status import StatusReporter
from neurochorus.service.engine.stream import StreamContext
from neurochorus.service.measures.base import Measure, Stage
from neurochorus.service.measures.headset import Headset, Thinning
from neurochorus.service.measures.windows import WindowMeasure

_ROUND_S = 1.0  # so that no ring overflows, however many samples wait
# A large room's ISC and status take milliseconds each. Live, they run in the lulls between two windows' ends.
_POLL_LAG_S, STATUS_LAG_S = 0.04, 0.54
# Everyone's windows end together, and complete within about one chunk's time.
_CROWD, _BURST_S = 20, 0.035
_WHOLE = Thinning()


class Consumer(Protocol):
    def step(self, messages: Sequence[Message], now: float) -> list[Message]: ...


def tick_of(measures: Iterable[Measure]) -> float:
    """Every window ends on a multiple of this, so nothing falls due in between."""
    steps = [measure.step_s for measure in measures if isinstance(measure, WindowMeasure)]
    return 0.05 if any(round(step / 0.05) % 2 for step in steps) else 0.1


class Schedule:
    """``consumers`` get each pass's messages."""

    def __init__(
        self,
        context: StreamContext,
        roster: Roster,
        measures: Iterable[Measure],
        status: StatusReporter,
        consumers: Sequence[Consumer],
    ) -> None:
        self.now = -math.inf
        self.seconds: defaultdict[str, float] = defaultdict(float)  # spent in each stage so far
        self._context, self._roster, self._status, self._consumers = context, roster, status, consumers
        self._measures = [measure for measure in measures if measure.enabled or measure.on_request]
        self.urgent: list[Stage] = [measure for measure in self._measures if measure.urgent]
        self.patient: list[Stage] = [measure for measure in self._measures if not measure.urgent]
        self._waiting: dict[Headset, None] = {}  # for the patient stages
        self._waiting_since = 0.0
        self.overload = Overload(self._measures)
        self.in_feedback: Collection[str] = ()  # the ids of the devices

    def run_pass(
        self, events: Iterable[Event], now: float, added_markers: Sequence[Message]
    ) -> list[Message]:
        live, t = self._context.live, now + self._context.epoch
        crowded = live and len(self._roster.devices) >= _CROWD and now - self.now < _BURST_S
        self.now = now
        if live:
            self.overload.note_pass(now)
        if self.overload.overloaded:
            self._roster.measure_only(self.overload.share_measured, _CROWD, self.in_feedback)
        for event in newest_samples(list(events)) if self.overload.dropping else events:
            self._roster.take(event, now)
        messages = self._roster.settle(now) + [{"t": round(t, 6)} | marker for marker in added_markers]
        for measure in self._measures if messages else ():
            measure.hear(messages)
        for advanced in itertools.chain(self._filter_in_rounds(now), [[]]):
            messages += self._run_stages(advanced, now, crowded)
            for measure in self._measures:
                messages += self._timed(measure.name, measure.poll, t - _POLL_LAG_S if live else t)
        messages += self._status.step(now, self.overload.overloaded)
        for consumer in self._consumers:
            messages += consumer.step(messages, t)
        return messages

    def note_work(self, seconds: float) -> None:
        """In a small room, it is not the measures that hold a computer up."""
        if self._context.live:
            crowded = len(self._roster.devices) >= _CROWD
            self.overload.note_work(self.now, seconds * crowded, bool(self.in_feedback))

    def _filter_in_rounds(self, now: float) -> Iterator[list[Headset]]:
        """After each round, the headsets that have new signal."""
        began, streams = time.perf_counter(), self._roster.place_samples(now)
        for stream in streams:
            if headset := stream.headset:
                headset.thinning = _WHOLE if headset.id in self.in_feedback else self.overload.thinning
            if self.overload.dropping:
                stream.skip_to_newest()
        while (oldest := min([stream.next_time for stream in streams], default=math.inf)) < math.inf:
            due = [stream for stream in streams if stream.next_time <= oldest + _ROUND_S]
            advance(due, oldest + _ROUND_S)
            self.seconds["signal"] += time.perf_counter() - began
            yield [stream.headset for stream in due if stream.headset]
            began = time.perf_counter()

    def _run_stages(self, advanced: list[Headset], now: float, crowded: bool) -> list[Message]:
        messages = []
        # A ring holds only so much, so a headset that is already waiting cannot wait through another round.
        again = not self._waiting.keys().isdisjoint(advanced)
        if advanced:
            for stage in self.urgent:
                messages += self._timed(stage.name, stage.step, advanced)
            self._waiting_since = self._waiting_since if self._waiting else now
            self._waiting |= dict.fromkeys(advanced)
        if again or not crowded or now >= self._waiting_since + _BURST_S:
            ready = list(self._waiting)
        else:
            ready = [headset for headset in advanced if headset.id in self.in_feedback]
        for headset in ready:
            del self._waiting[headset]
        for stage in self.patient if ready else ():
            messages += self._timed(stage.name, stage.step, ready)
        return messages

    def _timed(self, name: str, step: Callable[[Any], list[Message]], argument: object) -> list[Message]:
        began = time.perf_counter()
        messages = step(argument)
        self.seconds[name] += time.perf_counter() - began
        return messages
