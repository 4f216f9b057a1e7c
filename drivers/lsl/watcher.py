"""Everything about one outlet that may have to wait: opening it, its clock, and whether it is still there."""

import logging
import queue
import threading
from collections import deque
from collections.abc import Callable
from ctypes import c_void_p
from dataclasses import dataclass, field

from neurochorus.drivers.events import Closed, Event, Refused, StreamInfo
from neurochorus.drivers.lsl.discovery import Discovery
from neurochorus.drivers.lsl.headers import Header
from neurochorus.drivers.lsl.inlet import Gone, Inlet, Unanswered
from neurochorus.drivers.lsl.library import local_clock, quick
from neurochorus.drivers.lsl.stream import Stream

STOPPED = "Its sender has stopped, or has dropped the connection. Start it again."
UNREACHABLE = "Its host cannot be reached. Check its Wi-Fi; it returns by itself."
NO_HEADER = (
    "It answers discovery but does not send its description. Restart its sender, and let TCP ports 16572 "
    "and up through the firewall on its host."
)
NO_DATA = "It sends its description but does not start its data. Restart its sender."

_FIRST_PATIENCE_S, _LATER_PATIENCE_S = 2.0, 10.0
_PAUSES_S = (0.5, 4.0)  # between attempts to open: the first and the longest
_LINGERS_S = 7.0  # how long discovery may still list an outlet that has gone
_SILENT_S = 4.0
# An idle sender keeps a thread and a socket for each connection that we drop, until it next sends. So spares
# are renewed ever more rarely, and only so often for missed time probes.
_SPARE_LIFE_S = 15.0
_MOST_RENEWALS = 20
_PROBE_MISSED_S = 3.0
_MAIN_TYPES = {"eeg", "data", "markers"}
_SPARE_LEAD_S = 1.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Swap:
    stream: Stream
    inlet: Inlet


@dataclass(slots=True)
class Shared:
    """What the watchers of one acquisition have in common."""

    wanted: Callable[[StreamInfo], str | None]
    capacity: int
    full: str  # the reason given to a stream for which there is no room
    discovery: Discovery = field(default_factory=Discovery)
    stop: threading.Event = field(default_factory=threading.Event)
    news: deque[Event | Stream | Swap] = field(default_factory=deque)  # for the polling thread
    discarded: "queue.SimpleQueue[c_void_p]" = field(default_factory=queue.SimpleQueue)
    threads: list[threading.Thread] = field(default_factory=list)
    connections: int = 0

    def spawn(self, work: Callable[..., object], *arguments: object) -> threading.Thread:
        thread = threading.Thread(target=work, args=arguments, name="lsl-wait", daemon=True)
        thread.start()
        self.threads.append(thread)
        return thread


class Watcher:
    """``step`` never waits: whatever might is done in a short-lived thread, during which it does nothing."""

    def __init__(self, found: Header, shared: Shared) -> None:
        self._shared, self._found = shared, found
        self._outline = found.outline()
        self._stream: Stream | None = None
        self._busy: threading.Thread | None = None
        self._follower: threading.Thread | None = None
        self._refusal: str | None = None
        self._unwanted = False
        self._patience, self._pause = _FIRST_PATIENCE_S, _PAUSES_S[0]
        self._retry = self._quiet_until = self._probed = self._next_probe = 0.0
        self._spare: Inlet | None = None
        self._spare_since = self._spare_heard = 0.0
        self._spare_failed = self._link_faltered = False
        self._renewals, self._spare_life = 0, _SPARE_LIFE_S
        # Motion, quality and the like must not take the last places from headsets.
        self._share = 1.0 if self._outline.type.casefold() in _MAIN_TYPES or not found.rate else 0.5
        if reason := found.beyond_limits():
            self._refuse(self._outline, reason)
            self._unwanted = True

    @property
    def connections(self) -> int:
        return bool(self._stream) + bool(self._spare or (self._busy and self._busy.is_alive()))

    def step(self, found: Header | None, now: float) -> bool:
        """Returns False once the outlet can be forgotten."""
        if found and (found.n_columns, found.format, found.rate) == self._shape():
            self._found = found
        if self._busy and not self._busy.is_alive():
            self._busy = None
        if stream := self._stream:
            self._watch(stream, found is not None, now)
        elif self._busy:
            pass
        elif found is None:
            self._withdraw("It has left the network.")
            return False
        elif not self._unwanted and now >= self._retry and not self._start(self._open):
            self._refuse(self._outline, self._shared.full)
        return True

    def _shape(self) -> tuple[int, int, float]:
        return self._found.n_columns, self._found.format, self._found.rate

    def _start(self, work: Callable[[], None]) -> bool:
        if self._shared.connections >= self._shared.capacity * self._share:
            return False
        self._shared.connections += 1
        self._busy = self._shared.spawn(work)
        return True

    def _open(self) -> None:
        shared, info, trouble = self._shared, self._outline, NO_HEADER
        self._retry = local_clock() + self._pause
        try:
            inlet = Inlet(self._found, shared.discarded)
            inlet.fresh_offset()
            info = inlet.header(self._patience, shared.stop).describe(self._outline)
            if reason := self._why_not(info):
                self._refuse(info, reason)
                self._unwanted = True
                return
            trouble = NO_DATA
            inlet.subscribe(self._patience, shared.stop)
        except (Gone, Unanswered):
            now = local_clock()
            if now >= self._quiet_until:
                self._refuse(info, trouble)
                self._patience = _LATER_PATIENCE_S
            self._retry, self._pause = now + self._pause, min(2 * self._pause, _PAUSES_S[1])
            return
        self._withdraw("It answers now.")
        self._patience, self._pause = _FIRST_PATIENCE_S, _PAUSES_S[0]
        self._probed = self._retry = 0.0
        self._spare_failed = False
        stream = Stream(info, inlet, local_clock())
        shared.news.append(stream)
        if stream.has_markers:
            self._follower = shared.spawn(stream.follow, shared.news.append, shared.stop)
        self._stream = stream

    def _why_not(self, info: StreamInfo) -> str | None:
        try:
            return self._shared.wanted(info)
        except Exception:
            log.exception("Could not judge the stream %r", info.name)
            return "Its description could not be understood. The log has the details."

    def _refuse(self, info: StreamInfo, reason: str) -> None:
        if reason != self._refusal:
            self._refusal = reason
            self._shared.news.append(Refused(info, reason))

    def _withdraw(self, reason: str) -> None:
        if self._refusal:
            self._refusal = None
            self._shared.news.append(Closed(self._outline.uid, reason))

    def _watch(self, stream: Stream, listed: bool, now: float) -> None:
        if stream.closed or (self._follower and not self._follower.is_alive()):
            return self._close(STOPPED, now)
        if now >= self._next_probe:
            try:
                if offset := stream.inlet.fresh_offset():
                    self._shared.news.append(offset)
                    self._link_faltered |= now - self._probed > _PROBE_MISSED_S
                    self._probed = now
            except Gone:  # a follower ends by itself, once it has handed over the last marker
                return None if self._follower else self._close(STOPPED, now)
            self._next_probe = now + (0.2 if self._probed else 0.0)
        if now - stream.heard < _SILENT_S:
            self._spare, self._spare_failed = None, False
            self._renewals, self._spare_life = 0, _SPARE_LIFE_S
        # Phones flicker in discovery, so answered time probes also show that a quiet sender is there.
        elif not listed and (now - self._probed > _SILENT_S or self._spare_failed):
            self._close(UNREACHABLE, now)
        elif not self._busy:
            self._keep_spare(stream, now)
        return None

    def _close(self, reason: str, now: float) -> None:
        self._shared.news.append(Closed(self._outline.uid, reason))
        self._stream = self._spare = self._follower = None
        self._quiet_until = now + _LINGERS_S

    def _keep_spare(self, stream: Stream, now: float) -> None:
        """A host that drops off the Wi-Fi for a moment may forget the connection without telling us.

        That looks just like a quiet sender. A second connection tells the two apart: if it gets samples
        and the first does not, it takes over.
        """
        if self._spare and quick().lsl_samples_available(self._spare.handle):
            self._spare_heard = self._spare_heard or now
            if now - self._spare_heard > _SPARE_LEAD_S:
                self._shared.news.append(Swap(stream, self._spare))
                self._spare, self._spare_since = None, now
        elif (age := now - self._spare_since) > _SILENT_S:
            if self._spare and age > self._spare_life:
                self._spare_life *= 2
            elif self._spare and not (self._link_faltered and self._renewals < _MOST_RENEWALS):
                return
            self._spare_since, self._link_faltered = now, False
            self._renewals += 1
            self._start(self._open_spare)

    def _open_spare(self) -> None:
        try:
            inlet = Inlet(self._found, self._shared.discarded)
            inlet.subscribe(_FIRST_PATIENCE_S, self._shared.stop)
        except (Gone, Unanswered):
            self._spare_failed = True
            return
        self._spare_failed = False
        if not (self._spare and quick().lsl_samples_available(self._spare.handle)):
            self._spare, self._spare_heard = inlet, 0.0
