"""Messages as CSV files: one for each measure, and one each for markers, alerts and changes of state."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from neurochorus.service.analysis.courses import Courses
from neurochorus.service.analysis.sheets import Sheet, as_text, read_sheet
from neurochorus.service.engine import EngineSettings
from neurochorus.service.measures.base import Value
from neurochorus.service.protocol import Message

Columns = dict[str, tuple[str, ...]]  # for each column, the keys that lead to it in a person's value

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
)
_BANDS = ("delta", "theta", "alpha", "beta", "gamma", "workload", "drowsiness")
_PERSONAL = {"isc": "isc_devices"} | {kind: kind for kind in ("lzc", "bands", "microstates", "feedback")}
_HEADERS = {
    "isc": ("t", "isc1", "isc2", "isc3", "chance", "p", "n"),
    "lzc_channels": ("t", "device", "label", "lzc"),
    "markers": ("t", "label", "source"),
    "alerts": ("t", "device", "alert", "active", "text"),
    "status": ("t", "device", "state", "reason"),
}
NAMES = (*_PERSONAL.values(), *_HEADERS)


def read_table(folder: Path, name: str) -> dict[str, np.ndarray]:
    return read_sheet(folder / f"{name}.csv", TEXT_COLUMNS)


def _plain(*names: str) -> Columns:
    return {name: (name,) for name in names}


def _personal_columns(settings: EngineSettings, letters: str, changes: bool) -> dict[str, Columns]:
    lzc, bands = _plain("lzc", *["lz76"] * settings.lzc.lz76), _plain(*_BANDS)
    if changes:
        lzc |= _plain("change")
        bands |= {f"{band}_change": ("change", band) for band in _BANDS}
    return {
        "isc": _plain("isc"),
        "lzc": lzc,
        "bands": bands,
        "microstates": _plain("labels") | {f"coverage_{each}": ("coverage", each) for each in letters},
        "feedback": _plain("value", "reward", "phase"),
    }


def _cell(value: Value, keys: tuple[str, ...]) -> object:
    cell = value.get(keys[0])
    if isinstance(cell, dict):
        return cell.get(keys[1])
    if isinstance(cell, str):
        return as_text(cell) if cell.strip("-") else None
    return int(cell) if isinstance(cell, bool) else cell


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
        self._numeric = {kind for kind, each in self._columns.items() if each.keys().isdisjoint(TEXT_COLUMNS)}
        self._headers = _HEADERS | {_PERSONAL[k]: ("t", "device", *each) for k, each in self._columns.items()}
        self._sheets: dict[str, Sheet] = {}
        self._states: dict[str, str] = {}
        self._markers: set[tuple[float, str]] = set()
        for kind in self._numeric:
            self.courses.declare(kind, list(self._columns[kind]))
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
            elif kind == "status":
                self._add_status(t, message["devices"])
            elif kind == "alert":
                row = [t, message["device"], message["alert"], int(message["active"]), message["text"]]
                self._sheet("alerts").add(row)
            elif kind == "marker" and (t, message["label"]) not in self._markers:  # aligned files repeat them
                self._markers.add((t, message["label"]))
                self._sheet("markers").add([t, message["label"], message["source"]])

    def _add_personal(self, kind: str, t: float, devices: dict[str, Value]) -> None:
        paths, numeric, rows = self._columns[kind].values(), kind in self._numeric, []
        for device, value in devices.items():
            cells: list = [_cell(value, keys) for keys in paths]
            rows.append([t, as_text(device), *cells])
            if numeric:
                self.courses.add(kind, device, [t, *cells])
            if kind == "lzc" and value.get("channels"):
                for label, lzc in value["channels"].items():
                    self._sheet("lzc_channels").add([t, device, label, lzc])
        self._sheet(_PERSONAL[kind]).add_guarded(rows)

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
