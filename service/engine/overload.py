"""What is given up when the computer cannot keep pace, in this order. A recording keeps every sample.

1. The slower measures give two values a second, not ten.
2. They give one, LZc gives two, and samples are taken in twice a second.
3. Ever more headsets are set aside, so that the others keep whole windows.

People in a feedback loop are spared these. Apart from them, while passes take very long, only the newest
windows are measured, and old samples are dropped. ISC scores every second throughout.
"""

import logging
import math
from collections.abc import Iterator, Sequence

from neurochorus.drivers.events import Chunk, Event
from neurochorus.service.measures.base import Measure
from neurochorus.service.measures.headset import Thinning

_JUDGED_S = 2.0
_BUSY, _IDLE = 0.85, 0.45  # shares of the time; below the second, twice the work would fit
# Short passes may fill the time, since they grow fewer and cheaper with the work. Feedback minds the wait.
_LONG_PASS_S, _LONG_FOR_FEEDBACK_S = 0.25, 0.03
_FIRST_REST_S, _LONGEST_REST_S = 6.0, 120.0
_STILL_MEASURED, _MOST_LEVELS = 0.7, 12  # of the headsets, after each further step
_SLOW_PASS_S = 0.6
_SLOW_IN_A_ROW = 3  # one pause of the whole computer is no overload
_CALM_S = 5.0
_KEPT_S = 2.5  # of each stream in one pass; more than the longest chunk that a sender pushes

log = logging.getLogger(__name__)


class Overload:
    def __init__(self, measures: Sequence[Measure]) -> None:
        slower = [each.name for each in measures if each.thinned and not each.urgent]
        urgent = [each.name for each in measures if each.thinned and each.urgent]
        self._thinnings = (
            Thinning(),
            Thinning(dict.fromkeys(slower, 0.5)),
            Thinning(dict.fromkeys(slower, 1.0) | dict.fromkeys(urgent, 0.5), tick_s=0.5),
        )
        self._level = 0
        self._judged = self._changed = self._eased = -math.inf
        self._busy_s = self._long_s = 0.0
        self._strained, self._rest_s = False, _FIRST_REST_S
        self.dropping = False
        self._last_pass, self._last_slow = math.inf, -math.inf
        self._slow_passes = 0

    @property
    def thinning(self) -> Thinning:
        return self._thinnings[min(self._level, len(self._thinnings) - 1)]

    @property
    def share_measured(self) -> float:
        return _STILL_MEASURED ** max(self._level + 1 - len(self._thinnings), 0)

    @property
    def overloaded(self) -> bool:
        return self.dropping or self._level > 0

    def note_work(self, now: float, seconds: float, with_feedback: bool) -> None:
        """The pass at ``now`` took so long. It takes two busy spans in a row to thin the measures."""
        self._busy_s += seconds
        self._long_s += seconds * (seconds > (_LONG_FOR_FEEDBACK_S if with_feedback else _LONG_PASS_S))
        if (span := now + seconds - self._judged) < _JUDGED_S:
            return
        strained = self._busy_s > _BUSY * span and self._long_s > span / 2
        if strained and self._strained and self._level < _MOST_LEVELS:
            if now < self._eased + _LONGEST_REST_S:  # it was too soon
                self._rest_s = min(2 * self._rest_s, _LONGEST_REST_S)
            self._level += 1
            what = "some headsets are set aside" if self.share_measured < 1 else "measures give fewer values"
            log.warning("Overloaded: %s. Turn off a measure, or use fewer headsets.", what)
        if self._busy_s > _IDLE * span:
            self._changed = now
        elif self._level and now > self._changed + self._rest_s:
            self._level, self._changed, self._eased = self._level - 1, now, now
            log.info("Less overloaded." if self._level else "No longer overloaded.")
        self._strained, self._judged, self._busy_s, self._long_s = strained, now + seconds, 0.0, 0.0

    def note_pass(self, now: float) -> None:
        slow, self._last_pass = now - self._last_pass > _SLOW_PASS_S, now
        self._slow_passes = self._slow_passes + 1 if slow else 0
        if slow:
            self._last_slow = now
        if not self.dropping and self._slow_passes >= _SLOW_IN_A_ROW:
            self.dropping = True
            log.warning("Overloaded: windows are skipped. Turn off a measure, or use fewer headsets.")
        elif self.dropping and now > self._last_slow + _CALM_S:
            self.dropping = False
            log.info("Windows are no longer skipped.")


def newest_samples(events: list[Event]) -> Iterator[Event]:
    """The events, less all but the last seconds of each numeric stream."""
    newest = {
        event.uid: event.stamps[-1] for event in events if isinstance(event, Chunk) and len(event.stamps)
    }
    for event in events:
        if isinstance(event, Chunk) and event.uid in newest:
            kept = event.stamps >= newest[event.uid] - _KEPT_S
            event = Chunk(event.uid, event.samples[:, kept], event.stamps[kept], event.arrival)
        yield event
