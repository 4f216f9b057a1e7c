"""The folder of recordings: what each one holds, and making, listing, reading and deleting them."""

import gzip
import io
import itertools
import re
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import orjson
from pydantic import ConfigDict, Field

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import make_private_folder
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.recording import disk

RECORDING_FORMAT = StoredFormat("neurochorus-recording", 1, "recording", "Run analyze on its .xdf file.")
MANIFEST, ACTIONS, MEASURES = "recording.json", "actions.jsonl", "measures.jsonl.gz"
CONFIG, MAPS_SHOWN, REPORT = "analyze.toml", "microstates.json", "report.html"

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}")
_LINE_BYTES = 1000  # the first and last lines of the actions are shorter


class Missing(InputError):
    """There is no such recording or file."""


class Conflict(InputError):
    """The recording's state does not allow the request."""


@dataclass(frozen=True)
class RecordingInfo:
    name: str
    started: float
    duration_s: float
    bytes: int
    active: bool
    complete: bool
    """Whether it was stopped in order, and nothing was lost."""
    files: list[str]


class Library:
    """Several services may share a library. A recording is active while its manifest is locked."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def new_folder(self, created: datetime, room: str) -> Path:
        make_private_folder(self.root)
        stem = f"{created:%Y-%m-%d_%H-%M-%S}_{room.rstrip('.')}"
        names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        while True:
            with suppress(FileExistsError):
                (folder := self.root / next(names)).mkdir(0o700)
                return folder

    def entries(self) -> list[RecordingInfo]:
        """Newest first. A folder that cannot be read is left out."""
        entries = []
        with suppress(FileNotFoundError, NotADirectoryError):
            for path in self.root.iterdir():
                with suppress(OSError, Missing):
                    entries.append(describe(self.folder(path.name)))
        return sorted(entries, key=lambda entry: (entry.started, entry.name), reverse=True)

    def folder(self, name: str) -> Path:
        folder = self.root / name
        if not _NAME.fullmatch(name) or folder.is_symlink() or not (folder / MANIFEST).is_file():
            raise Missing(f"name: there is no recording {name[:130]!r}; GET /api/recordings lists them.")
        return folder

    def finished(self, name: str) -> Path:
        folder = self.folder(name)
        if disk.is_locked(folder / MANIFEST):
            raise Conflict(f"name: {name} is still being written. Stop it, and wait until it is saved.")
        return folder

    def file(self, name: str, file: str) -> Path:
        folder = self.finished(name)
        if file not in _files(folder):
            raise Missing(f"file: {name} has no {file[:130]!r}; GET /api/recordings lists its files.")
        return folder / file

    def delete(self, name: str) -> None:
        folder = self.finished(name)
        try:
            # The manifest goes last, so that what could not be deleted stays in the list.
            for file in _files(folder).keys() - {MANIFEST}:
                (folder / file).unlink(missing_ok=True)
            shutil.rmtree(folder)
        except OSError as error:
            raise Conflict(f"name: cannot delete {name}: {error.strerror}. Close what uses it.") from None


def xdf_path(folder: Path) -> Path:
    return folder / f"{folder.name}.xdf"


def signal_and_config(folder: Path) -> tuple[Path, Path | None]:
    """A recording's XDF file and its ready configuration. The folder may have been renamed."""
    found = sorted(folder.glob("[!.]*.xdf"))
    if len(found) != 1:
        raise InputError(f"{folder} holds {len(found)} XDF files. Give one recording's folder, or a file.")
    return found[0], folder / CONFIG if (folder / CONFIG).is_file() else None


def describe(folder: Path) -> RecordingInfo:
    sizes = _files(folder)
    first, last = _first_and_last(folder / ACTIONS)
    stopped = last.get("action") == "stop_recording"
    started = first.get("t") or (folder / MANIFEST).stat().st_mtime
    written = [(folder / name).stat().st_mtime for name in sizes if name.endswith((".xdf", MEASURES))]
    ended = last["t"] if stopped else max(written, default=started)
    return RecordingInfo(
        name=folder.name,
        started=started,
        duration_s=round(max(ended - started, 0.0), 3),
        bytes=sum(sizes.values()),
        active=disk.is_locked(folder / MANIFEST),
        complete=stopped and not (last.get("lost_s") or last.get("faults")),
        files=sorted(sizes, key=lambda name: (not name.endswith(".xdf"), name)),
    )


class Manifest(Settings):
    """``recording.json``."""

    model_config = ConfigDict(extra="allow")

    settings: dict[str, Any]
    plugins: list[dict[str, Any]] = Field(default_factory=list)
    """What each plug-in declared, so that the report needs none of their code."""


def read_manifest(folder: Path) -> Manifest:
    try:
        return RECORDING_FORMAT.check(next(_objects([(folder / MANIFEST).read_bytes()]), {}), Manifest)
    except InputError as error:
        raise InputError(f"name: cannot use the {MANIFEST} of {folder.name}. {error}") from None


def read_actions(folder: Path) -> Iterator[dict[str, Any]]:
    with suppress(FileNotFoundError), (folder / ACTIONS).open("rb") as lines:
        yield from _objects(lines)


def read_measures(folder: Path, kinds: Iterable[str] = ()) -> Iterator[dict[str, Any]]:
    """The messages as they were published, up to where a crash cut the file. By default, of all kinds."""
    # Looking for the kind in the text is many times quicker than parsing every line.
    wanted = re.compile("|".join(f'"kind":"{kind}"' for kind in kinds).encode())
    with (
        suppress(FileNotFoundError, EOFError, gzip.BadGzipFile, zlib.error),
        gzip.open(folder / MEASURES) as lines,
    ):
        yield from _objects(filter(wanted.search, lines))


def _objects(lines: Iterable[bytes]) -> Iterator[dict[str, Any]]:
    for line in lines:
        try:
            parsed = orjson.loads(line)
        except orjson.JSONDecodeError:
            continue
        if isinstance(parsed, dict):
            yield parsed


def _first_and_last(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    lines = [b"", b""]
    with suppress(FileNotFoundError), path.open("rb") as file:
        lines[0] = file.readline(_LINE_BYTES)
        file.seek(max(file.seek(0, io.SEEK_END) - _LINE_BYTES, 0))
        lines[1] = file.read(_LINE_BYTES).rstrip().rpartition(b"\n")[2]
    first, last = (next((o for o in _objects([line]) if isinstance(o.get("t"), float)), {}) for line in lines)
    return first, last


def _files(folder: Path) -> dict[str, int]:
    plain = (path for path in folder.iterdir() if _NAME.fullmatch(path.name) and not path.is_symlink())
    return {path.name: path.stat().st_size for path in plain if path.is_file()}
