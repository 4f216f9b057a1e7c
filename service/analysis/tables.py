"""Messages as CSV files: one for each measure, and one each for markers, alerts and changes of state."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.service.analysis.courses import Courses
from neurochorus.service.analysis.sheets import Sheet, as_cell, read_sheet
from neurochorus.service.engine import EngineSettings
from neurochorus.service.measures.base import Value
from neurochorus.service.protocol import Message

TEXT_COLUMNS = (
    "device",
    "labels",
    "label",
    "source",
    "state",
    "reason",
    "phase",
    "alert",
    "text",
    "from",
    "to",
    "measure",
    "band",
    "microstate",
    "first",
    "second",
    "event",
)
_BANDS = ("delta", "theta", "alpha", "beta", "gamma", "workload", "drowsiness")
_PERSONAL = {"isc": "isc_devices"} | {
    kind: kind for kind in ("lzc", "bands", "microstates", "state", "feedback")
}
_HEADERS = {
    "isc": ("t", "isc1", "isc2", "isc3", "chance", "p", "n"),
    "lzc_channels": ("t", "device", "label", "lzc"),
    "markers": ("t", "label", "source"),
    "alerts": ("t", "device", "alert", "active", "text"),
    "status": ("t", "device", "state", "reason"),
}
NAMES = (*_PERSONAL.values(), *_HEADERS)
_device_cell = lru_cache(maxsize=1024)(as_cell)


def read_table(folder: Path, name: str) -> dict[str, np.ndarray]:
    return read_sheet(folder / f"{name}.csv", TEXT_COLUMNS)


@dataclass(frozen=True)
class _Columns:
    """Of a person's value: the fields in ``plain``, then the ``keys`` of its field ``group``."""

    plain: Sequence[str]
    group: str = ""
    keys: Sequence[str] = ()
    title: str = "{}"  # of a key's column

    @property
    def names(self) -> list[str]:
        return [*self.plain, *map(self.title.format, self.keys)]

    def cells(self, value: Value) -> list[Any]:
        return [*map(value.get, self.plain), *map((value.get(self.group) or {}).get, self.keys)]


def _personal_columns(settings: EngineSettings, letters: str, changes: bool) -> dict[str, _Columns]:
    return {
        "isc": _Columns(["isc"]),
        "lzc": _Columns(["lzc", *["lz76"] * settings.lzc.lz76, *["change"] * changes]),
        "bands": _Columns(_BANDS, "change", _BANDS if changes else (), "{}_change"),
        "microstates": _Columns(["labels"], "coverage", letters, "coverage_{}"),
        "state": _Columns(["probability"]),
        "feedback": _Columns(["value", "reward", "phase"]),
    }


class Tables(ExitStack):
    """``letters`` are the microstate classes, and ``origin`` is the ``t`` that becomes zero.

    With ``changes``, there are columns for the change from a baseline. Numbers also go to ``courses``.
    """

    def __init__(
        self, folder: Path, settings: EngineSettings, letters: str, origin: float, changes: bool
    ) -> None:
        super().__init__()
        self.courses = Courses()
        self._folder, self._origin = folder, origin
        self._columns = _personal_columns(settings, letters, changes)
        self._numeric = {
            kind for kind, each in self._columns.items() if set(each.plain).isdisjoint(TEXT_COLUMNS)
        }
        self._headers = _HEADERS | {
            _PERSONAL[k]: ("t", "device", *each.names) for k, each in self._columns.items()
        }
        self._sheets: dict[str, Sheet] = {}
        self._states: dict[str, str] = {}
        self._markers: set[tuple[float, str]] = set()
        for kind in self._numeric:
            self.courses.declare(kind, self._columns[kind].names)
        self.courses.declare("status", ["good"])
        always = [kind for kind in ("isc", "lzc", "bands", "microstates") if getattr(settings, kind).enabled]
        for name in ["markers", "status", *always, *(_PERSONAL[kind] for kind in always)]:
            self._sheet(name)

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            kind, t = message["kind"], round(message["t"] - self._origin, 4) + 0.0
            if kind in self._columns:
                self._add_personal(kind, t, message["devices"])
            if kind == "isc":
                components = [*(message["isc"] or []), None, None, None][:3]
                self._sheet("isc").add([t, *components, message["chance"], message["p"], message["n"]])
            elif kind == "lzc":
                self._add_channels(t, message["devices"])
            elif kind == "status":
                self._add_status(t, message["devices"])
            elif kind == "alert":
                row = [t, message["device"], message["alert"], int(message["active"]), message["text"]]
                self._sheet("alerts").add(row)
            elif kind == "marker" and (t, message["label"]) not in self._markers:  # aligned files repeat them
                self._markers.add((t, message["label"]))
                self._sheet("markers").add([t, message["label"], message["source"]])

    def _add_personal(self, kind: str, t: float, devices: dict[str, Value]) -> None:
        sheet, rows = self._sheet(_PERSONAL[kind]), list(map(self._columns[kind].cells, devices.values()))
        starts = [f"{t},{_device_cell(device)}," for device in devices]
        if kind == "microstates":
            labels = [as_cell(text) if (text := row.pop(0)).strip("-") else "" for row in rows]
            sheet.add_numbers([f"{start}{text}," for start, text in zip(starts, labels, strict=True)], rows)
        elif kind in self._numeric:
            sheet.add_numbers(starts, rows)
            for device, row in zip(devices, rows, strict=True):
                self.courses.add(kind, device, [t, *row])
        else:
            for device, row in zip(devices, rows, strict=True):
                sheet.add([t, device, *(int(cell) if isinstance(cell, bool) else cell for cell in row)])

    def _add_channels(self, t: float, devices: dict[str, Value]) -> None:
        for device, value in devices.items():
            for label, lzc in value.get("channels", {}).items():
                self._sheet("lzc_channels").add([t, device, label, lzc])

    def _add_status(self, t: float, devices: dict[str, Value]) -> None:
        for device, status in devices.items():
            state = status["state"]
            if self._states.get(device) != state:
                self._states[device] = state
                self._sheet("status").add([t, device, state, status["reason"]])
            if state not in ("starting", "lost", "excluded"):
                self.courses.add("status", device, [t, status["quality"]["good"] if status["quality"] else 0])

    def _sheet(self, name: str) -> Sheet:
        if name not in self._sheets:
            self._sheets[name] = self.enter_context(Sheet(self._folder / f"{name}.csv", self._headers[name]))
        return self._sheets[name]
