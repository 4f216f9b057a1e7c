"""What a run amounts to, gathered from its messages in bounded memory."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from neurochorus.service.protocol import Message

FORMAT, VERSION = "neurochorus-analysis", 1
_FIELD = {"isc": "window", "lzc": "lzc", "bands": "alpha", "microstates": "coverage"}  # null without a value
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
    checks: int = 0
    channel_faults: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    clock: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    measures: defaultdict[str, _Measured] = field(default_factory=lambda: defaultdict(_Measured))

    def add_status(self, status: dict[str, Any]) -> None:
        if status["state"] != "lost" or not self.status:
            self.status = status
        if status["state"] not in ("lost", "starting"):
            self.problem = status["reason"] or self.problem
        if status["quality"] and status["state"] != "starting":
            self.checks += 1
            self.mains_hz = status["quality"]["mains_hz"] or self.mains_hz
            for label, state in status["quality"]["channels"].items():
                if state != "good":
                    self.channel_faults[label][state] += 1
        for name, figure in (status["clock"] or {}).items():
            if figure is not None:
                self.clock[name].append(figure)

    def describe(self) -> dict[str, Any]:
        return {name: self.status.get(name) for name in _DESCRIPTION} | {
            "problem": self.problem,
            "mains_hz": self.mains_hz,
            "channel_faults": {
                label: {state: round(count / self.checks, 3) for state, count in faults.most_common()}
                for label, faults in self.channel_faults.items()
            },
            "clock": {
                name: round((statistics.fmean if name == "loss" else statistics.median)(figures), 4)
                for name, figures in self.clock.items()
            },
            "measures": {kind: each.describe(kind in ("isc", "lzc")) for kind, each in self.measures.items()},
        }


class Summary:
    def __init__(self) -> None:
        self._devices: defaultdict[str, _Device] = defaultdict(_Device)
        self._isc: list[tuple[float, float, float]] = []
        self._last_isc: Message = {}
        self._no_isc: str | None = None

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            kind = message["kind"]
            if kind == "status":
                for device, status in message["devices"].items():
                    self._devices[device].add_status(status)
            elif kind in _FIELD:
                self._add_values(kind, message["devices"])
            if kind == "isc" and message["isc"]:
                self._isc.append((message["isc"][0], message["chance"], message["p"] < 0.05))
                self._last_isc = message
            elif kind == "isc":
                self._no_isc = message["reason"]

    def describe(self) -> dict[str, Any]:
        isc: dict[str, Any] = {"windows": len(self._isc), "reason": None if self._isc else self._no_isc}
        for at, name in enumerate(("mean", "mean_chance", "share_above_chance")):
            isc[name] = round(statistics.fmean(row[at] for row in self._isc), 5) if self._isc else None
        isc |= {name: self._last_isc.get(name) for name in ("channels", "patterns")}
        devices = {id_: device.describe() for id_, device in self._devices.items()}
        return {"format": FORMAT, "version": VERSION, "devices": devices, "isc": isc}

    def _add_values(self, kind: str, devices: dict[str, Any]) -> None:
        for device, value in devices.items():
            measured, number = self._devices[device].measures[kind], value[_FIELD[kind]]
            measured.windows += 1
            if number is None:
                measured.missing[value.get("reason") or "no value"] += 1
            elif isinstance(number, float):
                measured.total += number
