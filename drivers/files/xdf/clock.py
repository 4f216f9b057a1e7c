"""Put one XDF stream's stamps on the recorder's clock."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from neurochorus.drivers.files.stream import Block, Offset
from neurochorus.drivers.files.timeline import JUMP_S, carried_forward, interleave, plausible, steady_offsets
from neurochorus.drivers.files.xdf.chunks import Track
from neurochorus.drivers.files.xdf.samples import Samples, read_samples

_RESET_S = 1.0  # an offset that changes by more has been reset: the sender rebooted or slept
_MAX_SEGMENTS = 200
_ARRIVAL_NEIGHBOURS = 8
_LONGEST_GAP_S = 6 * 3600.0
_UNKNOWN_ROUND_TRIP_S = 2.0


class Anchors(NamedTuple):
    """The recorder's time at some places in the file, which was written as time went by."""

    positions: np.ndarray
    times: np.ndarray

    def at(self, positions: np.ndarray) -> np.ndarray:
        return np.interp(positions, self.positions, self.times)


class Segment(NamedTuple):
    """Clock offsets between two resets, and when they were measured, on the sender's clock."""

    times: np.ndarray
    values: np.ndarray


class Placed(NamedTuple):
    samples: Samples
    segments: np.ndarray
    restarts: np.ndarray  # seconds added to each time because stamps jumped and no offset says why
    times: np.ndarray  # on the recorder's clock; a wild stamp gets the time before it


def segments_of(track: Track) -> list[Segment]:
    return _segments(np.array(track.offset_times), np.array(track.offset_values))


def segments_from_arrivals(stamps: np.ndarray, arrivals: np.ndarray) -> list[Segment]:
    """Offsets from neurochorus's notes of when a stamp arrived.

    Delay is never negative, so the least of arrival minus stamp among neighbours is nearest to the offset.
    """
    lags = np.pad(arrivals - stamps, _ARRIVAL_NEIGHBOURS, mode="edge")
    return _segments(stamps, sliding_window_view(lags, 2 * _ARRIVAL_NEIGHBOURS + 1).min(axis=1))


def read_notes(path: Path, track: Track) -> dict[int, np.ndarray]:
    """From a stream about other streams: by their number, a row of values and a row of times."""
    blocks = [np.vstack([samples.values, samples.stamps]) for samples in read_samples(path, track)]
    notes = np.hstack([np.empty((3, 0)), *blocks])
    notes = notes[:, (np.abs(notes) < 1e11).all(axis=0)]
    return {int(number): notes[1:, notes[0] == number] for number in np.unique(notes[0])[:5000]}


def _segments(times: np.ndarray, values: np.ndarray) -> list[Segment]:
    lone = np.zeros(len(times), bool)
    lone[1:-1] = (np.abs(np.diff(values)[1:]) > _RESET_S) & (np.abs(values[2:] - values[:-2]) <= _RESET_S)
    times, values = times[~lone], values[~lone]
    cuts = np.flatnonzero((np.abs(np.diff(values)) > _RESET_S) | (np.diff(times) < -_RESET_S)) + 1
    parts = zip(np.split(times, cuts), np.split(values, cuts), strict=True)
    return [Segment(np.maximum.accumulate(t), v) for t, v in parts if len(t)][:_MAX_SEGMENTS]


class TrackClock:
    """Without ``segments``, time = stamp + ``shift``. ``round_trip`` is twice the doubt about that."""

    def __init__(self, path: Path, track: Track, segments: list[Segment], anchors: Anchors | None) -> None:
        self._path, self.track, self._anchors = path, track, anchors
        self.segments = segments
        self.shift = self.round_trip = 0.0
        self.probes: np.ndarray | None = None  # round trips and their times, where the file notes them
        self.arrivals: np.ndarray | None = None  # likewise stamps and their arrivals, if the stamps strayed
        info = track.info
        self._irregular = info.rate == 0 and info.type.lower() != "eeg"
        self._jump_s = max(JUMP_S, 3 / info.rate) if info.rate else JUMP_S

    def placed(self) -> Iterator[Placed]:
        before, segment, restart = math.nan, 0.0, 0.0
        for samples in read_samples(self._path, self.track):
            stamps = np.where(np.abs(samples.stamps) < 1e12, samples.stamps, np.nan)
            segments = self._choose_segments(stamps, samples.positions)
            times = stamps + self._offsets(stamps, segments)
            good = ~np.isnan(times) if self._irregular else plausible(times, self._jump_s, before)
            if math.isnan(before) and good.any():
                before, segment = times[good][0], segments[good][0]
            times = carried_forward(times, good, before)
            segments = carried_forward(segments, good, segment)
            steps = np.diff(np.r_[before, times])
            jumped = ((steps < -self._jump_s) | (steps > _LONGEST_GAP_S)) & (not self._irregular)
            restarts = restart + np.cumsum(np.where(jumped, _RESET_S - steps, 0.0))
            if len(times):
                before, segment, restart = times[-1], segments[-1], restarts[-1]
            yield Placed(samples, segments.astype(int), restarts, times + restarts)

    def _choose_segments(self, stamps: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """For each stamp, the segment that is nearest to it and that best fits its place in the file."""
        best, least = np.zeros(len(stamps)), np.full(len(stamps), np.inf)
        if len(self.segments) < 2:
            return best
        anchors, chunks = self._anchors, self.track.positions
        interleaved = anchors and ((chunks[0] < anchors.positions) & (anchors.positions < chunks[-1])).any()
        for number, (times, values) in enumerate(self.segments):
            cost = np.abs(stamps - np.clip(stamps, times[0], times[-1]))
            if anchors and interleaved:
                cost += 2 * np.abs(stamps + values[0] - anchors.at(positions))
            best[cost < least] = number
            least = np.fmin(least, cost)
        return best

    def _offsets(self, stamps: np.ndarray, segments: np.ndarray) -> np.ndarray:
        offsets = np.full(len(stamps), self.shift)
        for number in np.unique(segments) if self.segments else ():
            chosen = segments == number
            offsets[chosen] = np.interp(stamps[chosen], *self.segments[int(number)])
        return offsets

    def pieces(self, origin: float, end: float) -> Iterator[Block | Offset]:
        """Raw stamps, and the offsets that make ``origin`` time 0. Nothing arrives after ``end``."""
        reached, current = 0.0, None
        for samples, segments, restarts, times in self.placed():
            if not len(times) or np.isnan(times[0]):
                continue
            if self.arrivals is not None:
                times = self._arrived(samples.stamps, times)
            arrivals = np.maximum.accumulate(np.clip(times - origin, reached, end))
            block = Block(samples.values, samples.stamps, arrivals)
            cuts = np.flatnonzero((np.diff(segments) != 0) | (np.diff(restarts) != 0)) + 1
            for first, stop in pairwise([0, *cuts, len(times)]):
                segment, restart = int(segments[first]), float(restarts[first])
                if current != (segment, restart):
                    current, reached = (segment, restart), float(arrivals[first])
                    yield self._first_offset(segment, restart, origin, reached)
                until = float(arrivals[stop - 1])
                offsets = self._due(segment, restart, origin, reached, until)
                yield from interleave(block.part(first, stop), offsets)
                reached = until

    def _arrived(self, stamps: np.ndarray, times: np.ndarray) -> np.ndarray:
        """With these, the engine finds the stamps to stray, and mends them, as it did live."""
        assert self.arrivals is not None
        noted, arrivals = self.arrivals
        with np.errstate(invalid="ignore"):
            lags = np.interp(stamps, np.maximum.accumulate(noted), arrivals - noted, left=np.nan)
            return np.where(np.abs(stamps + lags - times) < _LONGEST_GAP_S, stamps + lags, times)

    def _first_offset(self, segment: int, restart: float, origin: float, arrival: float) -> Offset:
        """A recorder measures its first offset seconds after the first sample; that sample need not wait."""
        value, at = self.shift, arrival + origin
        if self.segments:
            times, values = self.segments[segment]
            value = float(np.interp(at, times + values, values))
            at = max(at, times[0] + values[0])
        return Offset(value + restart - origin, arrival, self._round_trip(restart, at))

    def _due(self, segment: int, restart: float, origin: float, after: float, until: float) -> list[Offset]:
        if not self.segments:
            return steady_offsets(self.shift + restart - origin, after, until, self._round_trip(restart, 0))
        times, values = self.segments[segment]
        arrivals = np.maximum.accumulate(times + values - origin)
        return [
            Offset(
                float(values[i]) + restart - origin,
                float(arrivals[i]),
                self._round_trip(restart, times[i] + values[i]),
            )
            for i in np.flatnonzero((after < arrivals) & (arrivals <= until))
        ]

    def _round_trip(self, restart: float, at: float) -> float:
        if restart:
            return _UNKNOWN_ROUND_TRIP_S
        if self.probes is None:
            return self.round_trip
        round_trips, times = self.probes
        return max(self.round_trip, float(np.interp(at, times, round_trips)))
