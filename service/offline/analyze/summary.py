"""What a run amounts to, gathered from its messages in bounded memory."""

import math
import re
import statistics
from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from neurochorus.service.core.messages import Message
from neurochorus.service.measures.base import Measure

_STATUS_EVERY_S = 1.0
_DESCRIPTION = ("name", "channels", "rate", "profile", "named", "simulated", "notes")


@dataclass
class _Measured:
    windows: int = 0
    total: float = 0.0
    missing: Counter[str] = field(default_factory=Counter)  # windows without a value, by reason

    def describe(self, with_mean: bool) -> dict[str, Any]:
        valid = self.windows - self.missing.total()
        mean = {"mean": round(self.total / valid, 5) if valid else None} if with_mean else {}
        return {"windows": self.windows, "valid": valid, "missing": dict(self.missing.most_common())} | mean


@dataclass
class _Device:
    status: dict[str, Any] = field(default_factory=dict)
    problem: str | None = None
    mains_hz: int | None = None
    artifacts: dict[str, float] | None = None
    checks: int = 0
    t: float = -math.inf
    present: bool = False
    present_s: float = 0.0
    judged_s: float = 0.0
    good_s: float = 0.0
    channel_faults: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    clock: defaultdict[str, array] = field(default_factory=lambda: defaultdict(lambda: array("d")))
    measures: defaultdict[str, _Measured] = field(default_factory=lambda: defaultdict(_Measured))

    def add_status(self, t: float, status: dict[str, Any]) -> None:
        step, self.t = min(t - self.t, _STATUS_EVERY_S), t
        was_present, self.present = self.present, status["state"] not in ("lost", "excluded")
        self.present_s += step if was_present or self.present else 0
        if self.present and status["state"] != "starting":
            self.judged_s += step
            self.good_s += step * status["quality"]["good"] if status["quality"] else 0
        if status["state"] != "lost" or not self.status:
            self.status = status
        if status["state"] not in ("lost", "starting"):
            self.problem = status["reason"] or self.problem
        if found := status.get("artifacts"):  # older recordings have none
            self.artifacts = {name: share for name, share in found.items() if name != "now"}
        if status["quality"] and status["state"] != "starting":
            self.checks += 1
            self.mains_hz = status["quality"]["mains_hz"] or self.mains_hz
            for label, state in status["quality"]["channels"].items():
                if state != "good":
                    self.channel_faults[label][state] += 1
        for name, figure in (status["clock"] or {}).items():
            if figure is not None:
                self.clock[name].append(figure)

    def _good(self) -> float | None:
        """A status judges the samples that came, and can miss a dropout that the clock has counted."""
        if not self.judged_s:
            return None
        return round(min(self.good_s / self.judged_s, 1 - statistics.fmean(self.clock.get("loss") or [0])), 4)

    def describe(self, averaged: Collection[str]) -> dict[str, Any]:
        return {name: self.status.get(name) for name in _DESCRIPTION} | {
            "problem": self.problem,
            "present_s": round(self.present_s, 1),
            "good": self._good(),
            "mains_hz": self.mains_hz,
            "artifacts": self.artifacts,
            "channel_faults": {
                label: {state: round(count / self.checks, 3) for state, count in faults.most_common()}
                for label, faults in self.channel_faults.items()
            },
            "clock": {
                name: round((statistics.fmean if name == "loss" else statistics.median)(figures), 4)
                for name, figures in self.clock.items()
            },
            "measures": {kind: each.describe(kind in averaged) for kind, each in self.measures.items()},
        }


def _natural_order(item: tuple[str, object]) -> str:
    """So that person-10 follows person-9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), item[0].casefold())


class Summary:
    def __init__(self, measures: Iterable[Measure]) -> None:
        self.failures: list[str] = []  # of plug-ins
        self._measures = {measure.name: measure for measure in measures}
        self._devices: defaultdict[str, _Device] = defaultdict(_Device)
        self._isc: list[tuple[float, float, float]] = []
        self._last_isc: Message = {}
        self._no_isc: str | None = None
        self._frozen = 0
        self._sustained: list[bool] = []
        self.end = -math.inf  # the latest ``t``

    def add(self, message: Message) -> None:
        kind = message["kind"]
        if kind != "marker":  # a sender chooses a marker's time
            self.end = max(self.end, message["t"])
        if kind == "status":
            for device, status in message["devices"].items():
                self._devices[device].add_status(message["t"], status)
        elif kind in self._measures:
            self._add_values(kind, message["devices"])
        elif kind == "alert" and message["alert"].removesuffix("_failed") in self._measures:
            self.failures.append(message["text"])
        if kind == "isc" and message["isc"]:
            self._isc.append((message["isc"][0], message["chance"], message["p"] < 0.05))
            self._last_isc = message
            self._frozen += bool(message.get("frozen"))
            self._sustained += [message["sustained"]["p"] < 0.05] if message.get("sustained") else []
        elif kind == "isc":
            self._no_isc = message.get("reason")

    def describe(self) -> dict[str, Any]:
        isc: dict[str, Any] = {"windows": len(self._isc), "reason": None if self._isc else self._no_isc}
        for at, name in enumerate(("mean", "mean_chance", "share_above_chance")):
            isc[name] = round(statistics.fmean(row[at] for row in self._isc), 5) if self._isc else None
        isc |= {name: self._last_isc.get(name) for name in ("channels", "patterns")}
        isc["frozen_windows"] = self._frozen
        isc["method"] = (
            self._last_isc.get("method", "classic") if self._isc else None
        )  # older recordings name none
        isc["sustained_above_chance"] = (
            round(statistics.fmean(self._sustained), 5) if self._sustained else None
        )
        averaged = [name for name, measure in self._measures.items() if len(measure.quantities) == 1]
        devices = {
            id_: device.describe(averaged)
            for id_, device in sorted(self._devices.items(), key=_natural_order)
        }
        return {"devices": devices, "isc": isc}

    def devices_from(self, source_ids: Collection[str]) -> list[str]:
        return [id_ for id_, device in self._devices.items() if device.status.get("source_id") in source_ids]

    def _add_values(self, kind: str, devices: dict[str, Any]) -> None:
        for device, value in devices.items():
            measured, number = self._devices[device].measures[kind], value[self._measures[kind].main_field]
            measured.windows += 1
            if number is None:
                measured.missing[value.get("reason") or "no value"] += 1
            elif isinstance(number, float):
                measured.total += number
