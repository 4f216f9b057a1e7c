"""What ``doctor`` finds out about each stream. An engine judges them, so ``serve`` will agree."""

import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

from neurochorus.drivers import timing
from neurochorus.drivers.events import Chunk, Event, Opened, Refused, StreamInfo, TextChunk
from neurochorus.drivers.lsl import Acquisition, local_clock
from neurochorus.drivers.profiles import Layout
from neurochorus.dsp import signal
from neurochorus.dsp.isc.spectra import supported_hz
from neurochorus.service.engine import Engine
from neurochorus.service.engine.device import Device
from neurochorus.service.engine.settings import EngineSettings
from neurochorus.service.engine.status import shortcomings
from neurochorus.service.measures.isc.settings import PRECISE_MS
from neurochorus.service.offline.pipeline import without_measures

Verdict = Literal["usable", "limited", "not usable", "markers", "ignored"]

_VERDICTS: dict[str, Verdict] = {"no_clock": "limited", "starting": "limited", "excluded": "ignored"}


@dataclass
class Finding:
    info: StreamInfo
    verdict: Verdict = "usable"
    problems: list[str] = field(default_factory=list)  # each with its remedy
    notes: list[str] = field(default_factory=list)
    layout: Layout | None = None
    samples: int | None = None  # if they were counted
    rate: float | None = None  # as measured
    clock: timing.ClockReport | None = None

    @property
    def is_headset(self) -> bool:
        return self.verdict not in ("markers", "ignored")

    def add(self, problem: str, verdict: Verdict = "limited") -> None:
        self.problems.append(_sentence(problem))
        if self.verdict == "usable":
            self.verdict = verdict


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:].rstrip(".") + "."


class Doctor:
    """``epoch`` is Unix time less the service's clock, for live streams."""

    def __init__(self, settings: EngineSettings, epoch: float | None = None) -> None:
        off = {"enabled": False}
        parts = {name: getattr(settings, name).model_copy(update=off) for name in ("isc", "artifacts")}
        self._engine = Engine(without_measures(settings).model_copy(update=parts), epoch or 0.0, bool(epoch))
        self._streams: dict[str, StreamInfo] = {}
        self._samples: Counter[str] = Counter()
        self._status: dict[str, Any] = {"devices": {}}

    def add(self, events: list[Event], now: float) -> None:
        for event in events:
            if isinstance(event, Opened | Refused):
                self._streams[event.uid] = event.info
            elif isinstance(event, Chunk | TextChunk):
                self._samples[event.uid] += len(event.stamps)
        for message in self._engine.process(events, now):
            self._status = message if message["kind"] == "status" else self._status

    def findings(self, now: float) -> list[Finding]:
        """Headsets first. Call it once, at the end."""
        self._engine.close()
        found = {each.info.uid: each for each in findings_of(self._engine, self._status, now)}
        for uid, info in self._streams.items():
            if uid not in found:
                found[uid] = Finding(info)
                unseen = "It came too late or left too soon to be judged. Listen for longer"
                found[uid].add(self._engine.wanted(info) or unseen, "ignored")
            found[uid].samples = self._samples[uid]
        return sorted(found.values(), key=lambda each: (not each.is_headset, each.info.name))


def findings_of(engine: Engine, status: dict[str, Any], now: float) -> list[Finding]:
    """About each stream that an engine knows. ``status`` is its latest such message."""
    found = []
    for device in engine.devices:
        if entry := status["devices"].get(device.id):
            found.append(Finding(device.info))
            _examine(found[-1], device, entry, now)
    for info, why in engine.other_streams:
        found.append(Finding(info, "markers" if why is None else "ignored", [_sentence(why)] if why else []))
    return found


def _examine(finding: Finding, device: Device, status: dict[str, Any], now: float) -> None:
    if status["state"] != "streaming":
        finding.add(status["reason"], _VERDICTS.get(status["state"], "not usable"))
    if not (stream := device.stream):
        return
    finding.layout, finding.rate, finding.clock = stream.layout, stream.meter.measured, stream.report(now)
    lacks = shortcomings(device, finding.clock)
    if not stream.layout.named:
        lacks.append(f"{stream.layout.notes[-1]} Name them with `channels` in a [[device]] table")
    states = status["quality"]["channels"] if status["quality"] else {}
    if bad := [f"{label} ({state})" for label, state in states.items() if state != "good"]:
        lacks.append(f"Channels without a good signal: {', '.join(bad)}")
    if (
        status["state"] == "streaming"
        and finding.clock
        and (ms := finding.clock.uncertainty_ms or 0) > PRECISE_MS
    ):
        cause = finding.clock.reason or "Listen for longer, or improve its link"
        lacks.append(
            f"Its timing is uncertain, so ISC counts it below about {supported_hz(ms):.0f} Hz. {cause}"
        )
    for lack in lacks:
        finding.add(lack)
    told = " ".join(finding.problems)
    finding.notes = [each for each in map(_sentence, status["notes"]) if each not in told]


def listen(settings: EngineSettings, seconds: float) -> list[Finding]:
    """Examine each stream for ``seconds``. Streams that appear late extend the wait up to threefold."""
    signal.warm_up()
    timing.warm_up()
    doctor = Doctor(settings, time.time() - local_clock())
    start = latest = now = local_clock()
    with Acquisition(settings.streams.refusal) as acquisition:
        while now < min(latest, start + 2 * seconds) + seconds:
            time.sleep(0.005)
            events, now = acquisition.poll(), local_clock()
            doctor.add(events, now)
            if any(isinstance(event, Opened | Refused) for event in events):
                latest = now
    return doctor.findings(now)
