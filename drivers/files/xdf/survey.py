"""One pass through an XDF stream: its span, its markers and what is wrong with it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from neurochorus.drivers.events import StreamInfo
from neurochorus.drivers.files.markers import MAX_MARKERS, MarkerColumns, is_typed_as_markers
from neurochorus.drivers.files.stream import Marker
from neurochorus.drivers.files.xdf.clock import (
    Placed,
    TrackClock,
)

RECORDER = "the recorder's clock"


@dataclass
class Survey:
    """What one pass through a stream finds. Times are on the recorder's clock, as far as it is known."""

    clock: TrackClock
    is_eeg: bool
    n_samples: int = 0
    first: float = math.inf
    last: float = -math.inf
    waypoints: list[tuple[int, float]] = field(default_factory=list)  # some (position, time)
    markers: list[Marker] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    group: object = RECORDER  # streams of one group are in their true relation

    @property
    def info(self) -> StreamInfo:
        return self.clock.track.info

    def shift(self, seconds: float) -> None:
        self.clock.shift = seconds
        self.first, self.last = self.first + seconds, self.last + seconds
        self.markers = [(time + seconds, label) for time, label in self.markers]


def is_markers(info: StreamInfo) -> bool:
    texts = info.format == "string" and info.rate == 0 and info.manufacturer.lower() != "neurochorus"
    return texts or is_typed_as_markers(info)


def take_survey(clock: TrackClock, is_eeg: bool) -> Survey:
    info = clock.track.info
    survey = Survey(clock, is_eeg)
    each_sample = is_markers(info) and (info.format == "string" or info.rate == 0)
    columns = [replace(c, type="stim") for c in info.columns] if is_markers(info) else info.columns
    finder = MarkerColumns(() if info.format == "string" or each_sample else columns)
    n_damaged, restarted = 0, False
    for placed in clock.placed():
        samples, times = placed.samples, placed.times
        n_damaged += samples.n_damaged
        if not len(times) or np.isnan(times[0]):
            continue
        restarted |= bool(placed.restarts.any())
        survey.n_samples += len(times)
        survey.first, survey.last = min(survey.first, times.min()), max(survey.last, times.max())
        ends = np.flatnonzero(np.diff(samples.positions, append=-1))  # the last sample of each chunk
        survey.waypoints += [(samples.positions[i], times[i]) for i in ends[:: 1 + len(ends) // 16]]
        with np.errstate(invalid="ignore"):
            finder.add(samples.values[finder.picks].astype(float) if finder.picks else times, times)
        if each_sample and len(survey.markers) <= MAX_MARKERS:
            survey.markers += _labels(placed)
    survey.markers = survey.markers[:MAX_MARKERS] + finder.markers
    survey.warnings += finder.warnings
    if each_sample and survey.n_samples > MAX_MARKERS:
        survey.warnings.append(f"Only its first {MAX_MARKERS} markers are read.")
    if n_damaged:
        survey.warnings.append(f"{n_damaged} of its chunks are cut short or damaged.")
    if restarted:
        survey.warnings.append(
            "Its stamps jump, and no clock offset says why. What follows the jump is put straight after "
            "what precedes it, and is left out of ISC."
        )
    return survey


def _labels(placed: Placed) -> list[Marker]:
    rows = placed.samples.values.T.tolist()
    texts = (" ".join(v if isinstance(v, str) else f"{v:.10g}" for v in row).strip() for row in rows)
    return [(float(time), text) for time, text in zip(placed.times, texts, strict=True) if text]
