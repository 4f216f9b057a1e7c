"""All running loops: routes windows to them, watches for silence and publishes their decisions."""

import math
from collections.abc import Callable, KeysView, Sequence
from dataclasses import replace
from typing import Any

from neurochorus.dsp.artifacts import ARTIFACTS, TENSION
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.messages import Entry, Message, alert_message
from neurochorus.service.feedback.arrivals import ArrivalTracker
from neurochorus.service.feedback.blinding import Allotment
from neurochorus.service.feedback.journal import Journal
from neurochorus.service.feedback.logs import DecisionLogs, LogFile
from neurochorus.service.feedback.loop import FINISHED, Decision, Loop
from neurochorus.service.feedback.protocols import Protocol, Protocols, why_unfit
from neurochorus.service.feedback.settings import LoopSettings
from neurochorus.service.feedback.sham import TrainingHistory
from neurochorus.service.measures.headset import Headset

MAX_LOOPS = 256
_NOTICE_EVERY_S = 0.5
_WATCH_EVERY_S = 0.05
_AFTER_ARTIFACT_S = 0.5
_ABSENT_STATES = ("silent", "lost", "unusable", "excluded")
_SILENT = "No signal is arriving in time. Check the headset and the network."


class _RunningLoop:
    """A loop, with its log and the watch on whether its windows arrive."""

    def __init__(self, loop: Loop, log: LogFile | None, protocol: Protocol | None, journal: Journal) -> None:
        self.loop, self.protocol = loop, protocol
        self.log, self._journal = log, journal
        self.arrivals = ArrivalTracker(loop.quantity.wait_s)
        loop.history.delay_s = self.arrivals.oldest_s
        self.started: float | None = None
        self.absent = False  # from the status message, which shows a dropout sooner than ISC does
        self.latest: Decision | None = None

    @property
    def published_t(self) -> float:
        return -math.inf if self.latest is None else self.latest.t

    def take(self, t: float, entry: Entry, now: float, headset: Headset | None) -> Decision | None:
        """The decision to publish for a window, if any."""
        loop = self.loop
        if t < loop.last_t + 1e-3 or not loop.quantity.is_due(entry):
            return None
        artifact = headset.cleaner.worst(t - _AFTER_ARTIFACT_S, t) if headset and headset.cleaner else 0
        if artifact and (artifact != TENSION or loop.quantity.feels_tension):
            entry = {"reason": "muscle" if artifact == TENSION else ARTIFACTS[artifact]}
        # A window from before the last notice of silence has been overtaken by it.
        fresh = self.arrivals.is_fresh(t, now) and t > self.published_t
        decision = loop.decide(t, entry, fresh)
        return self.record(decision, published=fresh)

    def watch(self, now: float) -> Decision | None:
        """A notice that there is no reward, if windows have stopped and one is due."""
        if self.started is None:
            self.started = now
        if now - self.published_t < _NOTICE_EVERY_S:
            return None
        if self.absent:
            return self.record(self.loop.idle(now, _SILENT))
        if not self.arrivals.is_silent(now, self.loop.step_s):
            return None
        if self.latest is None and now - self.started < self.arrivals.oldest_s:
            return None
        return self.record(self.loop.idle(now, self.loop.quantity.when_absent or _SILENT))

    def record(self, decision: Decision, published: bool = True) -> Decision | None:
        self._journal.add(self.loop, decision, published)
        if self.log is not None:  # the true value beside the one shown would tell a blinded sham
            self.log.write(replace(decision, measured=None) if self.loop.allotment else decision, published)
        if not published:
            return None
        self.latest = decision
        return decision

    def describe(self) -> dict[str, Any]:
        loop, latest = self.loop, self.latest
        waiting = latest is None or loop.last_t == -math.inf
        return {
            **loop.settings.model_dump(),
            "sham": None if loop.allotment else loop.settings.sham,
            "phase": "waiting" if waiting or latest is None else latest.phase,
            "remaining_s": None if waiting or latest is None else latest.entry()["remaining_s"],
            "block": None if latest is None else latest.block,
            "current_threshold": loop.threshold,
            "current_inhibits": loop.inhibits.describe(),
            "current_peak_hz": self.protocol and self.protocol.peak_hz,
            "unit": loop.quantity.unit,
            "reward_rate": round(loop.rewarded_s / loop.trained_s, 3) if loop.trained_s else None,
            "training_s": round(loop.trained_s, 1),
            "reason": None if latest is None else latest.reason,
            "log_file": None if self.log is None else self.log.name,
        }


class FeedbackLoops:
    """At most one loop for each device. Call every method on the engine's thread."""

    def __init__(
        self,
        loops: Sequence[LoopSettings] = (),
        headset_of: Callable[[str], Headset | None] = lambda _: None,
        removes_blinks: bool = False,
    ) -> None:
        self.protocols, self.journal = Protocols(), Journal()
        self._headset_of, self._removes_blinks = headset_of, removes_blinks
        self._running: dict[str, _RunningLoop] = {}
        self._by_kind: dict[str, dict[str, _RunningLoop]] = {}
        self._stopped: list[_RunningLoop] = []
        self._logs: DecisionLogs | None = None
        self._log_problem: str | None = None
        self._watched = -math.inf
        devices = [settings.device for settings in loops]
        if repeated := next((device for device in devices if devices.count(device) > 1), None):
            raise InputError(f"Two feedback loops name the device {repeated!r}. A device can have only one.")
        # Shams come after the loops that they follow, and a saved log cannot be read without its folder.
        self._need_logs = [settings for settings in loops if settings.sham_log is not None]
        for settings in sorted(loops, key=lambda settings: settings.sham):
            if settings.sham_log is None:
                self._start(settings)

    @property
    def devices(self) -> KeysView[str]:
        """Those that have a loop, now and whenever it is read."""
        return self._running.keys()

    def attach(self, logs: DecisionLogs) -> None:
        """Say where decision logs are kept, before the first pass. Without this, none is written or read."""
        self._logs = logs
        for running in self._running.values():
            running.log = self._open_log(running.loop.settings)
        while self._need_logs:
            self._start(self._need_logs.pop())

    def start(self, settings: LoopSettings, allotment: Allotment | None = None) -> dict[str, Any]:
        """Start a loop, in place of any that its device has. Returns its row of :meth:`describe`."""
        if self._logs is None and (settings.log or settings.sham_log is not None):
            raise InputError(
                "log and sham_log need a folder for decision logs. Give the service a --data-dir."
            )
        if (headset := self._headset_of(settings.device)) and (
            reason := why_unfit(settings, headset.montage)
        ):
            raise InputError(f"sites: {reason}.")
        return self._start(settings, allotment).describe()

    def stop(self, device: str) -> bool:
        """End a device's loop, if it has one. The next pass publishes that its reward is off."""
        running = self._running.pop(device, None)
        if running is None:
            return False
        del self._by_kind[running.loop.quantity.kind][device]
        self.protocols.running.pop(device, None)
        running.loop.history.ended = True
        self._stopped.append(running)
        return True

    def describe(self) -> list[dict[str, Any]]:
        """Each loop's settings and progress. It tells which are shams, so it is for the operator alone."""
        return [running.describe() for running in self._running.values()]

    def unfinished(self) -> list[LoopSettings]:
        loops = self._running.values()
        return [each.loop.settings for each in loops if not (each.latest and each.latest.phase == "finished")]

    def log_names(self) -> dict[str, str]:
        """By device."""
        return {id: each.log.name for id, each in self._running.items() if each.log and each.log.name}

    def step(self, messages: Sequence[Message], now: float) -> list[Message]:
        """The ``feedback`` messages that follow from one pass of the engine."""
        decided: dict[float, dict[str, Entry]] = {}
        if self._stopped:
            self._announce_stopped(now, decided)
        for message in (*messages, *self.protocols.take()):
            if message["kind"] == "status":
                self._note_absences(message["devices"])
            elif listeners := self._by_kind.get(message["kind"]):
                t, entries = message["t"], message["devices"]
                for device in entries if len(entries) < len(listeners) else listeners:
                    listener, entry = listeners.get(device), entries.get(device)
                    if (
                        listener
                        and entry is not None
                        and (decision := listener.take(t, entry, now, self._headset_of(device)))
                    ):
                        decided.setdefault(t, {})[device] = decision.entry()
        if self._running and now - self._watched >= _WATCH_EVERY_S:
            self._watched = now
            for device, running in self._running.items():
                if decision := running.watch(now):
                    decided.setdefault(now, {})[device] = decision.entry()
        out: list[Message] = [{"kind": "feedback", "t": t, "devices": decided[t]} for t in sorted(decided)]
        return out + self._log_alert(now)

    def _note_absences(self, statuses: dict[str, Entry]) -> None:
        for device, running in self._running.items():
            running.absent = device in statuses and statuses[device]["state"] in _ABSENT_STATES

    def _start(self, settings: LoopSettings, allotment: Allotment | None = None) -> _RunningLoop:
        if settings.study and not allotment:
            raise InputError("study: its loop needs a seated participant. Start it on the Training page.")
        if settings.device not in self._running and len(self._running) >= MAX_LOOPS:
            raise InputError(f"{MAX_LOOPS} feedback loops are running, which is the limit. Stop one first.")
        protocol = Protocol(settings, self._removes_blinks) if settings.has_own_bands else None
        loop = Loop(settings, self._sham_source(settings), allotment)
        running = _RunningLoop(loop, self._open_log(settings), protocol, self.journal)
        self.stop(settings.device)
        if protocol:
            self.protocols.running[settings.device] = protocol
        self._running[settings.device] = running
        self._by_kind.setdefault(running.loop.quantity.kind, {})[settings.device] = running
        return running

    def _sham_source(self, settings: LoopSettings) -> TrainingHistory | None:
        if settings.sham_log is not None and self._logs is not None:
            return self._logs.history(settings.sham_log)
        if settings.sham_of is None:
            return None
        donor = self._running.get(settings.sham_of)
        if donor and donor.loop.allotment:
            raise InputError("sham_of: that loop is part of a blinded study. Name another.")
        if donor is None or donor.loop.settings.sham:
            raise InputError(
                f"sham_of is {settings.sham_of!r}, which has no true feedback loop. Start that loop first."
            )
        return donor.loop.history

    def _open_log(self, settings: LoopSettings) -> LogFile | None:
        return self._logs.create(settings) if settings.log and self._logs is not None else None

    def _announce_stopped(self, now: float, decided: dict[float, dict[str, Entry]]) -> None:
        for running in self._stopped:
            device = running.loop.settings.device
            successor = self._running.get(device)
            t = max(now, running.published_t)
            if successor is None:
                decision = Decision(t, "finished", None, reason=FINISHED)
                running.record(decision)
            else:
                decision = successor.loop.idle(t, "A new loop is starting.")
                successor.record(decision)
            decided.setdefault(t, {})[device] = decision.entry()
            if running.log is not None:
                running.log.close()
        self._stopped.clear()

    def _log_alert(self, now: float) -> list[Message]:
        problem = None if self._logs is None else self._logs.problem
        if (problem is None) == (self._log_problem is None):
            return []
        self._log_problem = problem
        text = problem or "Feedback decisions are being logged again."
        return [alert_message("feedback_log_failed", problem is not None, now, text)]
