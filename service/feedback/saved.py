"""Protocols that users have saved under a name."""

import json
import threading
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StringConstraints, field_validator

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import make_private_folder, put_whole
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.core.validation import validated
from neurochorus.service.feedback.settings import PRESETS, LoopSettings

PROTOCOLS_FORMAT = StoredFormat("neurochorus-protocols", 1, "file of protocols", "Mend it, or move it away.")
MOST_PROTOCOLS = 200
_PERSONAL = {"device", "sham_of", "sham_log", "study", "peak_hz", "protocol"}
_TITLES = {"smr": "SMR", "theta/beta": "Theta/beta", "alpha": "Alpha", "alpha/theta": "Alpha/theta"}


def _of_anyone(settings: dict[str, Any]) -> dict[str, Any]:
    loop = validated(LoopSettings, settings | {"device": "_"})
    return loop.model_dump(mode="json", exclude=_PERSONAL)


class NamedProtocol(Settings):
    name: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=80)]
    settings: dict[str, Any] = Field(description="A loop's settings. Those of one person are left out.")

    @field_validator("settings")
    @classmethod
    def _of_a_loop(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return _of_anyone(settings)


class _Document(Settings):
    protocols: dict[str, dict[str, Any]]

    @field_validator("protocols")
    @classmethod
    def _of_loops(cls, protocols: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        for name, settings in protocols.items():
            try:
                _of_anyone(settings)
            except InputError as error:
                if not str(error).startswith("measure:"):  # it may be that of a plug-in which is not loaded
                    raise ValueError(f"in {name[:80]!r}, {error}") from None
        return protocols


class SavedProtocols:
    """Every call reads the file, so a damaged or newer one is refused and never written over."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()

    def all(self) -> list[dict[str, Any]]:
        """The presets, then those saved."""
        presets = [
            {"name": _TITLES[name], "preset": True, "settings": _of_anyone({"protocol": name})}
            for name in PRESETS
        ]
        return presets + [
            {"name": name, "preset": False, "settings": each} for name, each in self._read().items()
        ]

    def save(self, protocol: NamedProtocol) -> None:
        if protocol.name.casefold() in PRESETS:
            raise InputError("name: a preset has this name. Choose another.")
        with self._lock:
            self._write(self._read() | {protocol.name: protocol.settings})

    def delete(self, name: str) -> bool:
        with self._lock:
            protocols = self._read()
            if protocols.pop(name, None) is None:
                return False
            self._write(protocols)
        return True

    def _read(self) -> dict[str, dict[str, Any]]:
        if not self._path.exists():
            return {}
        return PROTOCOLS_FORMAT.read(
            self._path, lambda found: PROTOCOLS_FORMAT.check(found, _Document).protocols
        )

    def _write(self, protocols: dict[str, dict[str, Any]]) -> None:
        if len(protocols) > MOST_PROTOCOLS:
            raise InputError(
                f"name: {MOST_PROTOCOLS} protocols are saved, which is the limit. Delete one first."
            )
        try:
            make_private_folder(self._path.parent)
            put_whole(
                self._path, json.dumps(PROTOCOLS_FORMAT.document(protocols=protocols)).encode(), sync=True
            )
        except OSError as error:
            raise InputError(f"Cannot save the protocols: {error.strerror}. Check the data folder.") from None
