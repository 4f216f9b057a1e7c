"""What ``doctor`` finds out about each stream from a few seconds of its events."""

import time
from collections import deque
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Literal

import numpy as np

from neurochorus.drivers.events import (
    Chunk,
    ClockOffset,
    Closed,
    Event,
    Opened,
    Refused,
    StreamInfo,
    TextChunk,
)
from neurochorus.drivers.lsl import Acquisition, local_clock
from neurochorus.drivers.profiles import Layout, NotEeg
from neurochorus.drivers.profiles.recognition import NO_UNIT
from neurochorus.drivers.profiles.volts import TAKEN_AS_VOLTS, VoltsWatch
from neurochorus.drivers.timing import RESTAMPED, ClockReport, RateMeter, Restamper, StreamClock
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc.spectra import supported_hz
from neurochorus.service.engine.device import layout_of
from neurochorus.service.engine.markers import is_marker_stream
from neurochorus.service.engine.settings import EngineSettings
from neurochorus.service.engine.stream import rate_problem
from neurochorus.service.measures.isc.settings import PRECISE_MS

Verdict = Literal["usable", "limited", "not usable", "markers", "ignored"]

_SILENT_S = 2.5
_NOTABLE_LOSS = 0.02


@dataclass
class Finding:
    info: StreamInfo
    verdict: Verdict = "usable"
    problems: list[str] = field(default_factory=list)  # each with its remedy
    notes: list[str] = field(default_factory=list)
    layout: Layout | None = None
    samples: int = 0
    rate: float | None = None  # as measured
    clock: ClockReport | None = None

    @property
    def is_headset(self) -> bool:
        return self.verdict not in ("markers", "ignored")

    def add(self, problem: str, verdict: Verdict) -> None:
        self.problems.append(problem[:1].upper() + problem[1:].rstrip(".") + ".")
        if self.verdict != "not usable":
            self.verdict = verdict


@dataclass(frozen=True, slots=True)
class _Timing:
    stamps: np.ndarray
    counter: np.ndarray | None
    arrival: float


class Doctor:
    """Checks each stream. ``epoch`` is Unix time less the service's clock, for live streams."""

    def __init__(self, settings: EngineSettings, epoch: float | None = None) -> None:
        self._settings, self._epoch = settings, epoch
        self._streams: dict[str, _StreamCheck] = {}

    def add_event(self, event: Event) -> None:
        if isinstance(event, Opened | Refused):
            self._streams[event.uid] = _StreamCheck(event, self._settings)
        else:
            self._streams[event.uid].add_event(event)

    def findings(self, now: float) -> list[Finding]:
        """Headsets first. Call it once, at the end."""
        found = [stream.conclude(now, self._epoch) for stream in self._streams.values()]
        return sorted(found, key=lambda each: (not each.is_headset, each.info.name))


def listen(settings: EngineSettings, seconds: float) -> list[Finding]:
    """Examine each stream for ``seconds``. Streams that appear late extend the wait up to threefold."""
    doctor = Doctor(settings, time.time() - local_clock())
    start = latest = local_clock()
    with Acquisition(settings.streams.refusal) as acquisition:
        while (now := local_clock()) < min(latest, start + 2 * seconds) + seconds:
            for event in acquisition.poll():
                doctor.add_event(event)
                if isinstance(event, Opened | Refused):
                    latest = now
            time.sleep(0.005)
    return doctor.findings(now)


class _StreamCheck:
    def __init__(self, opening: Opened | Refused, settings: EngineSettings) -> None:
        info = opening.info
        self._finding = finding = Finding(info)
        self._options = settings.options_for(info)
        self._max_uncertainty_ms = settings.isc.timing_limit_ms()
        self._timings: list[_Timing | ClockOffset] = []
        self._restamper, self._volts_watch = Restamper(info.rate), VoltsWatch()
        self._closed: str | None = None
        if reason := settings.streams.refusal(info):
            finding.add(reason, "ignored")
        elif isinstance(opening, Refused):
            finding.add(opening.reason, "not usable")
        elif is_marker_stream(info):
            finding.verdict = "markers"
        else:
            try:
                finding.layout = layout_of(info, self._options, settings)
            except InputError as error:
                finding.add(str(error), "ignored" if isinstance(error, NotEeg) else "not usable")
        n_channels = len(finding.layout.labels) if finding.layout else 0
        self._low, self._high = np.full(n_channels, np.inf), np.full(n_channels, -np.inf)
        self._invalid = 0

    def add_event(self, event: Chunk | TextChunk | ClockOffset | Closed) -> None:
        if isinstance(event, Closed):
            self._closed = event.reason
        elif isinstance(event, ClockOffset):
            self._timings.append(event)
        else:
            self._finding.samples += len(event.stamps)
            if isinstance(event, Chunk) and (layout := self._finding.layout):
                eeg, counter = layout.split(event.samples)
                self._add_timing(event, counter)
                self._volts_watch.update(eeg)
                valid = np.isfinite(eeg)
                self._invalid += int(np.count_nonzero(~valid.all(axis=0)))
                self._low = np.minimum(self._low, eeg.min(axis=1, where=valid, initial=np.inf))
                self._high = np.maximum(self._high, eeg.max(axis=1, where=valid, initial=-np.inf))

    def _add_timing(self, chunk: Chunk, counter: np.ndarray | None) -> None:
        restamped = self._restamper.active
        stamps = self._restamper.mend(chunk.stamps, chunk.arrival)
        if self._restamper.active and not restamped:
            self._timings = [each for each in self._timings if isinstance(each, ClockOffset)]
        self._timings.append(_Timing(stamps, counter, chunk.arrival))

    def conclude(self, now: float, epoch: float | None) -> Finding:
        finding, chunks = self._finding, [each for each in self._timings if isinstance(each, _Timing)]
        if not (layout := finding.layout):
            return finding
        if self._closed:
            finding.add(self._closed, "not usable")
        elif not chunks or now > chunks[-1].arrival + _SILENT_S:
            finding.add("No samples are arriving. Check that the headset is on and connected", "not usable")
        if finding.info.problem:
            finding.add(finding.info.problem, "limited")
        notes = layout.notes if layout.named else layout.notes[:-1]
        volts = layout.unit_assumed and self._volts_watch.volts
        finding.notes += [TAKEN_AS_VOLTS if volts and note == NO_UNIT else note for note in notes]
        if not layout.named:
            unnamed = "Its channels have no electrode names, so it gets no ISC and no microstates"
            finding.add(f"{unnamed}. Name them with `channels` in a [[device]] table", "limited")
        if chunks:
            self._check_values(layout)
            if rate := self._check_rate(chunks):
                self._check_clock(layout, rate, now, epoch)
        return finding

    def _check_values(self, layout: Layout) -> None:
        finding = self._finding
        if (invalid := self._invalid / finding.samples) > _NOTABLE_LOSS:
            finding.add(
                f"{invalid:.0%} of its samples are not numbers, or were filled in by the sender. "
                "Move the headset nearer its receiver, or restart the sender",
                "not usable" if invalid > 0.5 else "limited",
            )
        if flat := list(compress(layout.labels, self._low == self._high)):
            verdict: Verdict = "not usable" if len(flat) == len(layout.labels) else "limited"
            finding.add(f"Flat channels: {' '.join(flat)}. Reseat them, or restart the sender", verdict)

    def _check_rate(self, chunks: list[_Timing]) -> float | None:
        """The rate that the service would use."""
        finding, declared = self._finding, self._options.rate or self._finding.info.rate
        meter = RateMeter(declared)
        for chunk in chunks:
            meter.update(chunk.stamps, chunk.counter, chunk.arrival)
        finding.rate = meter.measured
        if meter.wrong:
            sends = f" but sends {meter.measured:.0f} Hz" if meter.measured else ""
            remedy = "Correct that in its sender, or give `rate` in a [[device]] table"
            verdict: Verdict = "limited" if meter.steady_rate else "not usable"
            finding.add(f"It declares {declared:g} Hz{sends}. {remedy}", verdict)
        rate = meter.steady_rate if meter.wrong else declared
        if rate is not None and (problem := rate_problem(rate)):
            finding.add(problem, "not usable")
            return None
        return rate

    def _check_clock(self, layout: Layout, rate: float, now: float, epoch: float | None) -> None:
        finding = self._finding
        clock = StreamClock(finding.info, rate, layout.counter_modulus(rate), epoch=epoch)
        waiting: deque[_Timing] = deque()
        for event in self._timings:
            if isinstance(event, ClockOffset):
                clock.add_offset(event)
            else:
                waiting.append(event)
            while waiting:
                first, newest = waiting[0], (float(waiting[-1].stamps[-1]), waiting[-1].arrival)
                if clock.update(first.stamps, first.counter, first.arrival, event.arrival, newest) is None:
                    break
                waiting.popleft()
        report = clock.report(now)
        if self._restamper.active:
            report = replace(report, offset_s=None, reason=RESTAMPED)
        finding.clock = report
        if report.loss > _NOTABLE_LOSS:
            remedy = "Move the headset nearer its receiver, and that nearer the access point"
            finding.add(f"{report.loss:.0%} of its samples are lost. {remedy}", "limited")
        uncertainty, cause = (
            report.uncertainty_ms or 0.0,
            report.reason or "Listen for longer, or improve its link",
        )
        if uncertainty > self._max_uncertainty_ms:
            finding.add(f"Its timing is too uncertain for ISC. {cause}", "limited")
        elif uncertainty > PRECISE_MS:
            below = f"below about {supported_hz(uncertainty):.0f} Hz"
            finding.add(f"Its timing is uncertain, so ISC counts it {below}. {cause}", "limited")
        elif report.reason:
            finding.notes.append(report.reason)
