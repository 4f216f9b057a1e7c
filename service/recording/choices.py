"""The configuration file with which ``analyze`` measures a recording as the live service did."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from neurochorus.drivers.events import StreamInfo
from neurochorus.dsp.errors import InputError
from neurochorus.service.config import CONFIG_FORMAT
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.engine.settings import DeviceOptions
from neurochorus.service.outputs.batch import encode
from neurochorus.service.recording import library

Document = dict[str, Any]


class OperatorChoices(NamedTuple):
    """A snapshot of the device options, maps and filters, which another thread may read."""

    devices: dict[str, tuple[StreamInfo, DeviceOptions]]
    maps: Document | None
    filters: Document | None


def choices_of(engine: Engine, frozen: bool, wearers: Mapping[str, str]) -> OperatorChoices:
    """``wearers`` has the recording's id for whoever wears each device now."""
    devices = {}
    for device in engine.devices:
        wearer, options = wearers.get(device.id, device.id), device.options
        if wearer != device.id and not options.name:  # or the first wearer's table would name this one too
            options = options.model_copy(update={"name": wearer})
        devices[wearer] = (device.info, options)
    frozen = frozen and not engine.settings.isc.audience  # an audience's file holds its own filters
    filters = _exported(engine.isc.export) if frozen else None
    return OperatorChoices(devices, _exported(engine.microstates.export), filters)


def _exported(export: Callable[[], Document]) -> Document | None:
    try:
        return export()
    except InputError:
        return None


def settings_of(settings: EngineSettings) -> Document:
    """As JSON, with absolute paths. A plug-in's unchanged table is left out, since it needs the plug-in."""
    changed = settings.model_dump(exclude_defaults=True).keys() | EngineSettings.model_fields.keys()
    values = {key: value for key, value in settings.for_results("python").items() if key in changed}
    return json.loads(json.dumps(values, default=lambda path: str(path.absolute())))


class RecordedConfig:
    """A recording's ``analyze.toml``. The operator's latest choices apply to the whole recording."""

    def __init__(self, name: str, settings: EngineSettings) -> None:
        self._name = name
        self._settings = settings_of(settings) | {"streams": None, "feedback": None}
        self._devices: dict[str, tuple[StreamInfo, DeviceOptions]] = {}
        self._models: dict[str, list[Document]] = {"maps": [], "filters": []}
        self._text = ""

    def update(self, choices: OperatorChoices, recorded: set[str]) -> dict[str, bytes]:
        """The files that are new or have changed. ``recorded`` are the devices in the recording."""
        files: dict[str, bytes] = {}
        self._devices |= {id: device for id, device in choices.devices.items() if id in recorded}
        settings: Document = {"version": CONFIG_FORMAT.version, **self._settings}
        settings["device"] = list(self._rules())
        for table, key, model in (("microstates", "maps", choices.maps), ("isc", "filters", choices.filters)):
            settings[table] = settings[table] | {key: model and self._file_of(key, model, files)}
        command = f"neurochorus analyze {self._name}.xdf --config {library.CONFIG} --out results"
        text = f"# The settings and the operator's last choices. In this folder, run:\n#   {command}\n\n"
        text += "\n".join(_toml(settings)) + "\n"
        if text != self._text:
            self._text, files[library.CONFIG] = text, text.encode(errors="replace")
        return files

    def _file_of(self, kind: str, model: Document, files: dict[str, bytes]) -> str:
        saved = self._models[kind]
        if not saved or model != saved[-1]:
            saved.append(model)
            files[f"{kind}-{len(saved)}.json"] = encode(model)
        return f"{kind}-{len(saved)}.json"

    def _rules(self) -> Iterator[Document]:
        """The ``[[device]]`` tables. They omit ``exclude``, since excluded signal was never recorded."""
        for id, (info, options) in sorted(self._devices.items()):
            if rule := options.model_dump(mode="json", exclude={"exclude"}, exclude_none=True):
                yield {"match": self._pattern(id, info)} | rule

    def _pattern(self, id: str, info: StreamInfo) -> str:
        if len(self._devices) == 1:
            return "*"  # analyze names a lone headset after the file
        others = {
            text.casefold()
            for other, (stream, _) in self._devices.items()
            for text in (other, stream.name, stream.source_id, stream.hostname)
            if other != id
        }
        own = (text for text in (id, info.source_id, info.hostname) if text and text.casefold() not in others)
        return next(own, id)


def _toml(settings: Document) -> Iterator[str]:
    """TOML has no null: such keys are left out."""
    tables = [(f"[{key}]", value) for key, value in settings.items() if isinstance(value, dict)]
    tables += [
        (f"[[{key}]]", table) for key, value in settings.items() if isinstance(value, list) for table in value
    ]
    plain = {key: value for key, value in settings.items() if not isinstance(value, dict | list)}
    yield from _pairs(plain)
    for title, table in tables:
        yield from ("", title, *_pairs(table))


def _pairs(table: Document) -> Iterator[str]:
    for key, value in table.items():
        if value is not None:
            yield f"{key if key.isascii() and key.isidentifier() else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(_pairs(value))}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
