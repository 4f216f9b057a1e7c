"""Every stream on the network, as events."""

import atexit
import logging
import threading
import time
from collections.abc import Callable
from itertools import compress
from typing import Self

from neurochorus.drivers.events import Chunk, ClockOffset, Closed, Event, Opened, StreamInfo, TextChunk
from neurochorus.drivers.lsl.descriptors import raise_descriptor_limit, too_few
from neurochorus.drivers.lsl.inlet import Gone
from neurochorus.drivers.lsl.library import local_clock, quick, waiting
from neurochorus.drivers.lsl.stream import Stream
from neurochorus.drivers.lsl.watcher import STOPPED, Shared, Swap, Watcher

MAX_STREAMS = 512
_DESCRIPTORS_EACH = 16  # 11 while open, and more while the header is fetched
_DESCRIPTORS_KEPT = 128  # for clients, files and discovery
_STEP_S = 0.05
_EXIT_S = 1.5

log = logging.getLogger(__name__)


class Acquisition:
    """Finds, opens and reopens streams in the background. Call ``poll`` and ``close`` from one thread.

    ``wanted`` gives the reason why a stream must not be opened, or None. Other threads call it.
    """

    def __init__(self, wanted: Callable[[StreamInfo], str | None] = lambda info: None) -> None:
        self._available = quick().lsl_samples_available
        self.warning: str | None = None  # set where this computer allows fewer streams than we do
        limit = raise_descriptor_limit()
        capacity = max((limit - _DESCRIPTORS_KEPT) // _DESCRIPTORS_EACH, 1) if limit else MAX_STREAMS
        if limit and capacity < MAX_STREAMS:
            self.warning = too_few(limit, capacity)
        full = (
            f"Too many streams are open: the limit is {MAX_STREAMS}, and half that for side streams. "
            "Exclude those that are not needed."
        )
        self._shared = Shared(wanted, min(capacity, MAX_STREAMS), self.warning or full)
        self._keeper = threading.Thread(target=self._keep, name="lsl-keeper", daemon=True)
        self._streams: dict[str, Stream] = {}
        self._holding: set[Stream] = set()
        self._refused: set[str] = set()
        self._index()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        if self.warning:
            log.warning(self.warning)
        self._shared.spawn(self._shared.discovery.run, self._shared.stop)
        self._keeper.start()
        atexit.register(self._finish)

    def poll(self) -> list[Event]:
        """What has happened since the last call. It never waits, and never gives up the GIL."""
        events: list[Event] = []
        if self._shared.news:
            self._take_news(events)
        counts = list(map(self._available, self._handles))
        now = local_clock()
        for stream, count in compress(zip(self._order, counts, strict=True), counts):
            try:
                stream.read(count, now, events)
            except Gone:
                self._end(Closed(stream.info.uid, STOPPED), events)
            if stream.held:
                self._holding.add(stream)
        if self._holding:
            for stream in self._holding:
                stream.release(now, events)
            self._holding = {stream for stream in self._holding if stream.held}
        return events

    def close(self) -> None:
        """Returns at once; the connections are closed in the background."""
        self._shared.stop.set()
        self._streams.clear()
        self._holding.clear()
        self._index()

    def _take_news(self, events: list[Event]) -> None:
        news = self._shared.news
        while news and not self._shared.stop.is_set():
            match item := news.popleft():
                case ClockOffset():
                    if item.uid in self._streams:
                        events.append(item)
                case Chunk() | TextChunk():
                    if stream := self._streams.get(item.uid):
                        stream.unpolled = 0
                        events.append(item)
                case Stream():
                    self._streams[item.info.uid] = item
                    events.append(Opened(item.info))
                    self._index()
                case Swap():
                    item.stream.inlet = item.inlet
                    self._index()
                case Closed():
                    self._end(item, events)
                case _:
                    self._refused.add(item.uid)
                    events.append(item)

    def _end(self, closed: Closed, events: list[Event]) -> None:
        """Both this thread and a watcher can notice the end; it is told once."""
        if stream := self._streams.pop(closed.uid, None):
            stream.closed, stream.held = True, None
            self._index()
        if stream or closed.uid in self._refused:
            self._refused.discard(closed.uid)
            events.append(closed)

    def _index(self) -> None:
        self._order = [stream for stream in self._streams.values() if not stream.has_markers]
        self._handles = [stream.inlet.handle for stream in self._order]

    def _keep(self) -> None:
        shared = self._shared
        watchers: dict[str, Watcher] = {}
        while not shared.stop.wait(_STEP_S + 0.0005 * len(watchers)):
            try:
                self._step(watchers)
                self._free_discarded()
            except Exception:  # such as no thread to be had just now; open streams go on regardless
                log.exception("Could not look after the LSL streams; trying again")
                shared.stop.wait(1.0)
        watchers.clear()
        while shared.threads or shared.news or not shared.discarded.empty():
            shared.news.clear()
            self._free_discarded()
            time.sleep(0.01)
        atexit.unregister(self._finish)

    def _step(self, watchers: dict[str, Watcher]) -> None:
        shared, found, now = self._shared, self._shared.discovery.found, local_clock()
        for uid in found.keys() - watchers.keys():
            watchers[uid] = Watcher(found[uid], shared)
        shared.connections = sum(watcher.connections for watcher in watchers.values())
        for uid, watcher in list(watchers.items()):
            if not watcher.step(found.get(uid), now):
                del watchers[uid]

    def _free_discarded(self) -> None:
        shared = self._shared
        for ended in [thread for thread in shared.threads if not thread.is_alive()]:
            shared.threads.remove(ended)  # in place, since other threads append
        while not shared.discarded.empty():
            shared.spawn(waiting().lsl_destroy_inlet, shared.discarded.get())

    def _finish(self) -> None:
        """liblsl's threads must not be running while the process tears the library down."""
        self._shared.stop.set()
        self._keeper.join(_EXIT_S)
