"""Recordings as live streams: all start together, with their stamps moved onto this computer's clock."""

import heapq
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from operator import itemgetter

from neurochorus.drivers.events import Chunk, ClockOffset, Closed, Event, Opened, TextChunk
from neurochorus.drivers.files import FileStream, Recording
from neurochorus.drivers.lsl.library import local_clock
from neurochorus.drivers.lsl.outlets import Publisher
from neurochorus.drivers.timing.offsets import ProbeFit

_CHUNK_S = 1 / 32
_LISTENER_S = 4.0  # how long the start waits for a listener, which would otherwise miss the first seconds
_LINGER_S = 0.5  # a listener loses whatever it has not read when an outlet closes
_EARLY_S = 2.0


def play(recordings: Sequence[Recording], loop: bool, stopped: Callable[[], bool]) -> None:
    """Send the recordings in real time, until they end or ``stopped()``."""
    streams = [stream for recording in recordings for stream in recording.streams]
    publisher = Publisher(len(streams))
    try:
        for stream in streams:
            if (stream.first < _EARLY_S or not stream.info.rate) and not stopped():
                publisher.publish([Opened(stream.info)])
        headsets = [stream.info.uid for recording in recordings for stream in recording.headsets]
        _wait(local_clock() + _LISTENER_S, lambda: stopped() or publisher.heard(headsets))
        for due, events in schedule(recordings, local_clock() + 0.1, loop):
            _wait(due, stopped)
            if stopped():
                return
            publisher.publish(events)
        _wait(local_clock() + _LINGER_S, stopped)
    finally:
        publisher.close()


def schedule(
    recordings: Sequence[Recording], start: float, loop: bool
) -> Iterator[tuple[float, list[Event]]]:
    """When to send what. Each round of a loop lasts as long as the longest recording."""
    period = max(recording.duration for recording in recordings)
    for number in count() if loop else [0]:
        rounds = [_restamped(recording, start + number * period, period, loop) for recording in recordings]
        yield from heapq.merge(*rounds, key=itemgetter(0))


def _restamped(
    recording: Recording, start: float, period: float, loop: bool
) -> Iterator[tuple[float, list[Event]]]:
    exact = {stream.info.uid for stream in recording.streams if stream.info.exact}
    ending = {stream.info.uid for stream in recording.headsets if _ends(stream, recording, period, loop)}
    fits: dict[str, ProbeFit] = {}
    for now, events in recording.events(start, _CHUNK_S):
        out: list[Event] = []
        for event in events:
            if isinstance(event, ClockOffset):
                if (fit := fits.get(event.uid)) and fit.explains(event):
                    fit.add(event)
                else:
                    fits[event.uid] = ProbeFit(event)
            elif isinstance(event, Chunk | TextChunk) and event.uid not in exact:
                if event.uid not in fits:
                    guess = event.arrival - float(event.stamps[-1])
                    fits[event.uid] = ProbeFit(ClockOffset(event.uid, guess, 0.0, event.arrival))
                out.append(replace(event, stamps=event.stamps + fits[event.uid].at(event.arrival)))
            elif not isinstance(event, Closed) or event.uid in ending:
                out.append(event)
        if loop and now > start + period + 2 * _CHUNK_S:
            return  # markers after the end must not hold up the next round
        yield now, out


def _ends(stream: FileStream, recording: Recording, period: float, loop: bool) -> bool:
    """Whether its outlet closes with it. One that lasts stays, unless an earlier run replaces it."""
    runs = [other for other in recording.headsets if other.info.source_id == stream.info.source_id]
    return stream.last < period - _EARLY_S or (loop and len(runs) > 1 and stream.first >= _EARLY_S)


def _wait(until: float, done: Callable[[], bool]) -> None:
    while (left := until - local_clock()) > 0 and not done():
        time.sleep(min(left, 0.05))
