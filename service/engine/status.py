"""Each device's state, with its cause and remedy, and the status message."""

import logging
import math
from typing import Any

import numpy as np

from neurochorus.drivers.timing import ClockReport
from neurochorus.dsp.artifacts import ARTIFACTS
from neurochorus.dsp.signal import FAULTS, GRID_RATE, STARTING_S, main_fault
from neurochorus.service.core.messages import Message
from neurochorus.service.engine.device import Device
from neurochorus.service.engine.markers import MOST_A_SECOND
from neurochorus.service.engine.roster import Roster
from neurochorus.service.engine.stream import EegStream, rate_problem
from neurochorus.service.measures.bands import Bands, BandsHistory, why_no_workload
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.isc.group import GroupIsc
from neurochorus.service.measures.state import State
from neurochorus.service.measures.windows import MIN_GOOD

_CHECKS_A_SECOND = 5
_RECENT_S = 2
_POOR_BELOW = 0.6
_WINDOW, _SPOILT_WINDOWS = round(1.5 * GRID_RATE), 3
_LONGEST_TEXT = 200
_NOTABLE_LOSS, _NOTABLE_DRIFT = 0.02, 0.02
_ADVICE = {
    "loss": "samples are missing or are not numbers: move nearer the receiver, or restart the sender",
    "flat": "the signal is flat: check the headset and restart the sender; if it sends V or mV, set its unit",
    "railed": "the amplifier is saturated: reseat the reference electrodes",
    "spike": "the signal jumps: steady the headset and reseat its electrodes",
    "off_head": "there is no EEG in the signal: put the headset on and wet its electrodes",
    "noisy": "the signal is too large to be EEG: reseat the electrodes, and check the stream's unit",
    "hum": "mains hum drowns the signal: wet the electrodes, and keep away from chargers and cables",
    "muscle": "muscle or noise drowns the signal: relax the jaw and forehead, and reseat the headset",
    "bridged": "its channels carry one and the same signal: dry the hair between the electrodes, check the "
    "reference, and see that the sender fills each column with its own channel",
    "tiny": "the signal is far too small for EEG: check the stream's unit, and that it is scaled only once",
    "repeating": "the sender repeats the same samples, as from a buffer that is stuck: restart it",
    "scrambled": "each chunk is laid out channel by channel: have the sender push samples x channels",
}

log = logging.getLogger(__name__)


class StatusReporter:
    """Publishes once a second, and sooner when a state changes. It also decides whose timing is too poor."""

    def __init__(self, roster: Roster, isc: GroupIsc, state: State, epoch: float, lag_s: float) -> None:
        self._roster, self._isc, self._state = roster, isc, state
        self._epoch, self._lag_s = epoch, lag_s
        self._check = -math.inf
        self._states: dict[str, str] = {}

    def step(self, now: float, overloaded: bool) -> list[Message]:
        check = math.floor((now + self._epoch - self._lag_s) * _CHECKS_A_SECOND)
        if check <= self._check:
            return []
        new_second = not check // _CHECKS_A_SECOND <= self._check / _CHECKS_A_SECOND
        self._check = check
        self._roster.tidy(now)
        devices = self._roster.listed()
        clocks = {
            id_: self._check_clock(device, now)
            for id_, device in devices.items()
            if new_second or self._states.get(id_) != "streaming"
        }
        verdicts = {id_: _verdict(device, now) for id_, device in devices.items()}
        before, self._states = self._states, {id_: state for id_, (state, _) in verdicts.items()}
        for id_, (state, reason) in verdicts.items():
            if state != before.get(id_):
                log.info("%s is %s%s", id_, state, f": {reason!r}" if reason else "")
        if not new_second and before == self._states:
            return []
        entries = {
            id_: self._describe(device, *verdicts[id_], clocks.get(id_) or self._check_clock(device, now))
            for id_, device in devices.items()
        }
        simulated = any(device.info.simulated for device in devices.values())
        t = round(check / _CHECKS_A_SECOND + self._lag_s, 3)
        room = {"ignored": self._ignored(), "simulated": simulated, "overloaded": overloaded}
        return [{"kind": "status", "t": t, "devices": entries} | room]

    def _check_clock(self, device: Device, now: float) -> ClockReport | None:
        headset = device.headset
        if device.closed or not headset or not device.stream or not (report := device.stream.report(now)):
            return None
        headset.timing_problem, headset.uncertainty_ms = None, report.uncertainty_ms or 0.0
        if headset.uncertainty_ms > self._isc.timing_limit_ms:
            cause = report.reason or "wait a few seconds, or improve its link"
            headset.timing_problem = (
                f"its timing is too uncertain for ISC ({report.uncertainty_ms:.0f} ms): {cause}"
            )
        return report

    def _describe(
        self, device: Device, state: str, reason: str | None, clock: ClockReport | None
    ) -> dict[str, Any]:
        info, stream, headset = device.info, device.stream, device.headset
        measuring = state in ("starting", "streaming", "poor_signal", "no_clock")
        rate = headset.signal.rate if headset else stream.declared_rate if stream else info.rate
        isc_reason = self._isc.reasons.get(device.id) if measuring else reason
        notes = [*_notes(device, clock, isc_reason), *(self._isc.notes_on(headset) if headset else ())]
        return {
            "name": device.options.name or _short(info.device_id or info.name),
            "source_id": _short(info.source_id),
            "state": state,
            "channels": list(stream.layout.labels) if stream else [],
            "reason": reason,
            "notes": notes if not device.closed else [],
            "stream": _short(info.name),
            "host": _short(info.hostname),
            "profile": stream.layout.profile if stream else "",
            "rate": rate if 0 < rate < math.inf else None,
            "simulated": info.simulated,
            "named": bool(stream and stream.layout.named),
            "quality": _quality(headset) if headset and measuring and headset.signal.own.end else None,
            "clock": _clock(clock) if clock else None,
            "baseline": device.wearer.baseline.state,
            "isc_reason": isc_reason,
            "workload_reason": why_no_workload(headset.montage) if headset else None,
            "artifacts": _artifacts(headset) if headset and measuring else None,
            "calibration": self._state.status_of(device.id),
            "participant": device.participant,
            "handed_over": device.handed_over,
        }

    def _ignored(self) -> list[dict[str, str]]:
        streams = list(self._roster.ignored.values()) + [
            (
                stream.info,
                f"{stream.dropped} of its markers were dropped: the limit is {MOST_A_SECOND} a second",
            )
            for stream in self._roster.marker_streams.values()
            if stream.dropped
        ]
        return [
            {"stream": _short(info.name), "host": _short(info.hostname), "reason": why}
            for info, why in streams
        ]


def _verdict(device: Device, now: float) -> tuple[str, str | None]:
    stream, headset = device.stream, device.headset
    if device.closed:
        return "lost", device.closed
    if device.options.exclude:
        return "excluded", "it is excluded, so nothing is measured: include it again to measure it"
    if stream is None:
        return "unusable", device.problem
    if device.is_silent(now):
        return "silent", "no samples are arriving: check that the headset is on, its app running and Wi-Fi up"
    if headset is None and (stream.meter.wrong or device.last_arrival > -math.inf):
        return _rate_verdict(stream)
    if headset is None or headset.signal.own.end < (1 + _RECENT_S / 2) * headset.signal.rate:
        return "starting", "its first samples are being checked"
    faults = _recent_faults(headset, headset.signal.resumed)
    n_bad = np.count_nonzero(faults)
    if n_bad > (1 - _POOR_BELOW) * len(faults) or (n_bad and _always_spoilt(headset)):
        return "poor_signal", _ADVICE[headset.explain(main_fault(faults), math.inf)] + _other_columns(stream)
    return ("no_clock", headset.timing_problem) if headset.timing_problem else ("streaming", None)


def _other_columns(stream: EegStream) -> str:
    """Without labels, motion, battery and counter are taken for EEG."""
    assert stream.headset is not None
    labels, faults = stream.headset.montage.labels, stream.headset.signal.gate.channel_faults
    bad = [label for label, fault in zip(labels, faults, strict=True) if fault]
    if stream.layout.named or not 0 < len(bad) < len(labels):
        return ""
    return f". If channels {', '.join(bad[:32])} are not EEG, give them empty names to leave them out"


def _rate_verdict(stream: EegStream) -> tuple[str, str | None]:
    meter = stream.meter
    if not meter.wrong and meter.measured is None:
        return "starting", "its rate is being measured"
    if not meter.wrong or meter.steady_rate:
        return "unusable", rate_problem(meter.steady_rate or stream.declared_rate)
    sends = f" but sends about {meter.measured:.0f} Hz" if meter.measured else ""
    remedy = "the true rate is used once it is steady; better, correct it in the sender"
    return "wrong_rate", f"it declares a rate of {stream.declared_rate:g} Hz{sends}: {remedy}"


def _recent_faults(headset: Headset, since: float) -> np.ndarray:
    grid = headset.signal.grid
    since_start = round((headset.signal.time - since - STARTING_S) * GRID_RATE)
    return grid.read(grid.end - min(max(since_start, 1), _RECENT_S * GRID_RATE), grid.end)[1]


def _always_spoilt(headset: Headset) -> bool:
    """Whether faults, though few, have come so often of late that no window had a value."""
    signal, n = headset.signal, _SPOILT_WINDOWS * _WINDOW
    if (signal.time - signal.resumed - STARTING_S) * GRID_RATE < n:
        return False
    bad = np.cumsum(signal.grid.read(signal.grid.end - n, signal.grid.end)[1] > 0)
    return bool((bad[_WINDOW:] - bad[:-_WINDOW]).min() > (1 - MIN_GOOD) * _WINDOW)


def _quality(headset: Headset) -> dict[str, Any]:
    faults, gate = _recent_faults(headset, headset.signal.began), headset.signal.gate
    return {
        "good": round(1 - int(np.count_nonzero(faults)) / len(faults), 3),
        "channels": dict(zip(headset.montage.labels, [FAULTS[f] for f in gate.channel_faults], strict=True)),
        "mains_hz": gate.mains_hz,
    }


def _artifacts(headset: Headset) -> dict[str, Any] | None:
    if not (cleaner := headset.cleaner):
        return None
    counts, bands = cleaner.counts.tolist(), headset.state.get(Bands.name) or BandsHistory()
    worst = cleaner.worst(headset.signal.time - _RECENT_S, headset.signal.time)
    shares = {name: round(counts[code] / (sum(counts) or 1), 3) for code, name in ARTIFACTS.items()}
    return {"now": ARTIFACTS.get(worst), **shares, "blinks": round(bands.blinks / (bands.windows or 1), 3)}


def _clock(report: ClockReport) -> dict[str, float | None]:
    digits = {"offset_s": 6, "drift_ppm": 1, "jitter_ms": 2, "loss": 4, "uncertainty_ms": 2}
    figures = {name: getattr(report, name) for name in digits}
    return {
        name: None if value is None else round(float(value), digits[name]) for name, value in figures.items()
    }


def shortcomings(device: Device, clock: ClockReport | None) -> list[str]:
    """Those notes that say why its values are worse than they could be."""
    stream, headset = device.stream, device.headset
    notes = [device.info.problem] if device.info.problem else []
    if stream and headset and headset.signal.rate != stream.declared_rate:
        notes.append(
            f"it declares a rate of {stream.declared_rate:g} Hz; "
            f"the measured {headset.signal.rate:g} Hz is used"
        )
    if clock and clock.loss > _NOTABLE_LOSS:
        notes.append(
            f"{clock.loss:.0%} of its samples are lost, which biases band power and LZc: "
            "move the headset nearer its receiver, and that nearer the access point"
        )
    if clock and abs(drift := (clock.drift_ppm or 0.0) / 1e6) > _NOTABLE_DRIFT:
        notes.append(
            f"it sends {abs(drift):.0%} {'faster' if drift > 0 else 'more slowly'} than its rate says, which "
            "biases band power: correct the rate, mend any loss, or have a script pace itself by the clock"
        )
    return notes


def _notes(device: Device, clock: ClockReport | None, isc_reason: str | None) -> list[str]:
    stream, headset = device.stream, device.headset
    notes = shortcomings(device, clock) + (stream.intake.notes if stream else [])
    if stream and stream.motion:
        notes.append("its motion sensor helps to find movement")
    if device.wearer.eye_filter:
        where = "all measures" if device.wearer.eye_filter_in_signal else "ISC"
        notes.append(f"eye artifacts are removed from {where}")
    if clock and clock.reason and headset and not headset.timing_problem:
        notes.append(clock.reason)
    if isc_reason and isc_reason.startswith("duplicate"):
        notes.append(isc_reason)
    return notes


def _short(text: str) -> str:
    return text[:_LONGEST_TEXT]
