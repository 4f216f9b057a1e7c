"""Messages as CSV files: one for each measure, and one for markers and for changes of state."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from neurochorus.service.analysis.sheets import Sheet
from neurochorus.service.engine import EngineSettings
from neurochorus.service.measures.base import Value
from neurochorus.service.protocol import Message

TEXT_COLUMNS = ("device", "labels", "label", "source", "state", "reason", "phase")
_BANDS = ("delta", "theta", "alpha", "beta", "gamma", "workload", "drowsiness")
_ISC = ("t", "isc1", "isc2", "isc3", "chance", "p", "n")
NAMES = ("isc", "isc_devices", "lzc", "lzc_channels", "bands", "microstates", "feedback", "markers", "status")


def _personal_columns(settings: EngineSettings, letters: str) -> dict[str, dict[str, tuple[str, ...]]]:
    """For each kind of message, its columns, and the keys that lead to each in a person's value."""
    lzc: dict[str, tuple[str, ...]] = {"lzc": ("lzc",)}
    bands: dict[str, tuple[str, ...]] = {band: (band,) for band in _BANDS}
    if settings.lzc.lz76:
        lzc["lz76"] = ("lz76",)
    if settings.baseline_s:
        lzc["change"] = ("change",)
        bands |= {f"{band}_change": ("change", band) for band in _BANDS}
    return {
        "isc": {"isc": ("isc",)},
        "lzc": lzc,
        "bands": bands,
        "microstates": {"labels": ("labels",)}
        | {f"coverage_{letter}": ("coverage", letter) for letter in letters},
        "feedback": {name: (name,) for name in ("value", "reward", "phase")},
    }


def _cell(value: Value, keys: tuple[str, ...]) -> object:
    cell = value.get(keys[0])
    if isinstance(cell, dict):
        return cell.get(keys[1])
    if isinstance(cell, bool):
        return int(cell)
    return None if isinstance(cell, str) and not cell.strip("-") else cell


class Tables:
    """``letters`` are the microstate classes. ``origin`` is the ``t`` that becomes zero."""

    def __init__(self, folder: Path, settings: EngineSettings, letters: str, origin: float = 0.0) -> None:
        self._folder, self._origin = folder, origin
        self._columns = _personal_columns(settings, letters)
        self._sheets: dict[str, Sheet] = {}
        self._states: dict[str, str] = {}
        self._markers: set[tuple[float, str]] = set()
        self._sheet("markers", ("t", "label", "source"))
        if settings.isc.enabled:
            self._sheet("isc", _ISC)
        for kind in ("isc", "lzc", "bands", "microstates"):
            if getattr(settings, kind).enabled:
                self._personal_sheet(kind)

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            kind, t = message["kind"], round(message["t"] - self._origin, 4)
            if kind in self._columns:
                self._add_personal(kind, t, message["devices"])
            for name, header, row in self._other_rows(kind, t, message):
                self._sheet(name, header).add(row)

    def close(self) -> None:
        for sheet in self._sheets.values():
            sheet.close()

    def _add_personal(self, kind: str, t: float, devices: dict[str, Value]) -> None:
        sheet, columns = self._personal_sheet(kind), self._columns[kind].values()
        for device, value in devices.items():
            sheet.add([t, device, *[_cell(value, keys) for keys in columns]])
            if kind == "lzc" and value.get("channels"):
                for label, lzc in value["channels"].items():
                    self._sheet("lzc_channels", ("t", "device", "label", "lzc")).add([t, device, label, lzc])

    def _other_rows(
        self, kind: str, t: float, message: Message
    ) -> Iterator[tuple[str, tuple[str, ...], list[object]]]:
        if kind == "isc":
            components = [*(message["isc"] or []), None, None, None][:3]
            yield "isc", _ISC, [t, *components, message["chance"], message["p"], message["n"]]
        elif kind == "marker" and (t, message["label"]) not in self._markers:  # aligned files repeat theirs
            self._markers.add((t, message["label"]))
            yield "markers", (), [t, message["label"], message["source"]]
        elif kind == "status":
            for device, status in message["devices"].items():
                if self._states.get(device) != status["state"]:
                    self._states[device] = status["state"]
                    yield (
                        "status",
                        ("t", "device", "state", "reason"),
                        [t, device, status["state"], status["reason"]],
                    )

    def _personal_sheet(self, kind: str) -> Sheet:
        return self._sheet("isc_devices" if kind == "isc" else kind, ("t", "device", *self._columns[kind]))

    def _sheet(self, name: str, header: tuple[str, ...]) -> Sheet:
        if name not in self._sheets:
            self._sheets[name] = Sheet(self._folder / f"{name}.csv", header)
        return self._sheets[name]
