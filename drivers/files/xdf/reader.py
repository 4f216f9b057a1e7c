"""XDF: each stream with its raw stamps and its clock offsets, as it was received."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from neurochorus.drivers.events import StreamInfo
from neurochorus.drivers.files.markers import MAX_MARKERS, MarkerColumns
from neurochorus.drivers.files.stream import Contents, FileStream, Marker
from neurochorus.drivers.files.xdf.chunks import Index, Track, scan
from neurochorus.drivers.files.xdf.clock import Anchors, Placed, TrackClock, segments_of
from neurochorus.drivers.profiles import recognise
from neurochorus.dsp.errors import InputError

_SAME_CLOCK_S = 300.0  # streams further apart than this are taken to be on different clocks
_UNIX = (1e9, 4e9)
_DOUBT_S = 0.5  # of a place found from the order of the file; LabRecorder writes twice a second
_RECORDER = "the recorder's clock"


@dataclass
class _Survey:
    """What one pass through a stream finds. Times are on the recorder's clock, as far as it is known."""

    clock: TrackClock
    is_eeg: bool
    n_samples: int = 0
    first: float = math.inf
    last: float = -math.inf
    waypoints: list[tuple[int, float]] = field(default_factory=list)  # some (position, time)
    markers: list[Marker] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    group: object = _RECORDER  # streams of one group are in their true relation

    @property
    def info(self) -> StreamInfo:
        return self.clock.track.info

    def shift(self, seconds: float) -> None:
        self.clock.shift = seconds
        self.first, self.last = self.first + seconds, self.last + seconds
        self.markers = [(time + seconds, label) for time, label in self.markers]


def read_xdf(path: Path) -> Contents:
    index = scan(path)
    tracks = list(index.tracks.values())
    anchors = _anchors(tracks)
    surveys = [_survey(TrackClock(path, t, segments_of(_offset_source(t, tracks)), anchors)) for t in tracks]
    notes = [f"{s.info.name!r} has no samples." for s in surveys if s.is_eeg and not s.n_samples]
    surveys = sorted((s for s in surveys if s.n_samples), key=lambda survey: not survey.is_eeg)
    if not surveys:
        return Contents([], {}, index.warnings)
    surveys = _relate(surveys, anchors, index.epoch)
    leading = [survey for survey in surveys if survey.is_eeg] or surveys
    origin = float(min(survey.first for survey in leading))
    end = float(max(survey.last for survey in leading)) - origin
    streams = [_stream(survey, origin, end) for survey in surveys if not _is_markers(survey.info)]
    markers: dict[str, list[Marker]] = {}
    for survey in surveys:
        name = survey.info.name if _is_markers(survey.info) else "Markers"
        markers.setdefault(name, []).extend((time - origin, label) for time, label in survey.markers)
        notes += [f"{survey.info.name!r}: {warning}" for warning in survey.warnings]
    return Contents(streams, markers, index.warnings + notes, _started(index, surveys, origin))


def _stream(survey: _Survey, origin: float, end: float) -> FileStream:
    first, last = (min(max(time - origin, 0.0), end) for time in (survey.first, survey.last))
    return FileStream(survey.info, survey.n_samples, first, last, partial(survey.clock.pieces, origin, end))


def _anchors(tracks: list[Track]) -> Anchors | None:
    if not any(track.offset_times for track in tracks):
        return None
    positions = np.concatenate([track.offset_positions for track in tracks])
    times = np.concatenate([np.add(track.offset_times, track.offset_values) for track in tracks])
    order = np.argsort(positions)
    return Anchors(positions[order], times[order])


def _offset_source(track: Track, tracks: list[Track]) -> Track:
    """Streams from one computer share its clock, so one without offsets can borrow them."""
    host = track.info.hostname
    if track.offset_times or host.lower() in ("", "localhost"):
        return track
    return next((other for other in tracks if other.offset_times and other.info.hostname == host), track)


def _is_markers(info: StreamInfo) -> bool:
    if info.type.lower() in ("markers", "marker", "events", "event", "trigger", "triggers"):
        return info.format == "string" or info.rate == 0
    return info.format == "string" and info.rate == 0 and info.manufacturer.lower() != "neurochorus"


def _is_eeg(info: StreamInfo) -> bool:
    try:
        return bool(recognise(info))
    except InputError:
        return False


def _survey(clock: TrackClock) -> _Survey:
    info = clock.track.info
    survey = _Survey(clock, _is_eeg(info))
    columns = [replace(c, type="stim") for c in info.columns] if info.type == "Markers" else info.columns
    finder = MarkerColumns(() if info.format == "string" or _is_markers(info) else columns)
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
        if _is_markers(info) and len(survey.markers) <= MAX_MARKERS:
            survey.markers += _labels(placed)
    survey.markers = survey.markers[:MAX_MARKERS] + finder.markers
    survey.warnings += finder.warnings
    if _is_markers(info) and survey.n_samples > MAX_MARKERS:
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


def _relate(surveys: list[_Survey], anchors: Anchors | None, epoch: float | None) -> list[_Survey]:
    """Place streams whose stamps are not on their LSL clock, such as Unix time, or that lack offsets."""
    if anchors is None:
        anchors = Anchors(*np.array(surveys[0].waypoints).T)
        low, high = surveys[0].first, surveys[0].last
    else:
        low, high = anchors.times.min(), anchors.times.max()
    shifts: dict[object, float] = {}
    related = []
    for survey in surveys:
        if survey.first > high + _SAME_CLOCK_S or survey.last < low - _SAME_CLOCK_S:
            survey = _place_by_order(survey, anchors, epoch, shifts)
        elif not survey.clock.segments and len({s.info.hostname for s in surveys if s.is_eeg}) > 1:
            survey.warnings.append("It has no clock offsets, so its stamps are taken to be synchronised.")
        related.append(survey)
    _mark_doubt(related)
    return related


def _place_by_order(
    old: _Survey, anchors: Anchors, epoch: float | None, shifts: dict[object, float]
) -> _Survey:
    local = any(np.abs(segment.values).max() < 0.005 for segment in old.clock.segments)
    survey = old
    if old.clock.segments:  # they relate the LSL clocks, which these stamps are not on
        old.clock.segments = []
        survey = _survey(old.clock)
    if not survey.n_samples:
        return survey
    positions, stamps = np.array(survey.waypoints).T
    estimate = float(np.median(anchors.at(positions) - stamps))
    is_unix = _UNIX[0] < survey.first < _UNIX[1]
    if is_unix and local and epoch is not None and abs(estimate + epoch) < _SAME_CLOCK_S:
        survey.shift(-epoch)
    else:
        survey.group = ("wall clock", survey.info.hostname) if is_unix else object()
        survey.shift(shifts.setdefault(survey.group, estimate))
    return survey


def _mark_doubt(surveys: list[_Survey]) -> None:
    """The largest group of headsets sets the time; the place of the others is known only roughly."""
    sizes = Counter(survey.group for survey in surveys if survey.is_eeg)
    main = max(sizes, key=lambda group: (sizes[group], group is _RECORDER), default=_RECORDER)
    for survey in surveys:
        if survey.group != main and (survey.is_eeg or survey.markers):
            survey.clock.round_trip = 2 * _DOUBT_S
            survey.warnings.append(
                "Its clock cannot be related to the others', so it is placed by its order in the file, to "
                f"about a second{', and left out of ISC' * survey.is_eeg}. Next time, have every sender "
                "stamp with the LSL clock (muselsl: --lsltime)."
            )


def _started(index: Index, surveys: list[_Survey], origin: float) -> float | None:
    if index.epoch is not None:
        return float(origin + index.epoch)
    for survey in surveys:
        if not survey.clock.segments and _UNIX[0] < origin - survey.clock.shift < _UNIX[1]:
            return float(origin - survey.clock.shift)
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(index.date).timestamp()
    return None
