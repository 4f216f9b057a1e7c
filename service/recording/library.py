"""The folder of recordings: what each one holds, and making, listing, reading and deleting them."""

import gzip
import io
import itertools
import math
import re
import shutil
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import orjson
from pydantic import ConfigDict, Field

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import make_private_folder
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.recording import disk
from neurochorus.service.recording.about import About, Use, corrected, read_about
from neurochorus.service.recording.seating import Seating, Wearer, wearers_in

RECORDING_FORMAT = StoredFormat("neurochorus-recording", 1, "recording", "Run analyze on its .xdf file.")
MANIFEST, ACTIONS, MEASURES = "recording.json", "actions.jsonl", "measures.jsonl.gz"
CONFIG, MAPS_SHOWN, REPORT = "analyze.toml", "microstates.json", "report.html"
TABLES = "tables.zip"

Span = tuple[float, float]
WHOLE = (-math.inf, math.inf)

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}")
_LINE_BYTES = 1000  # the first and last lines of the actions are shorter
_KIND, _TIME = re.compile(rb'"kind":"([^"]+)"'), re.compile(rb'"t":(-?[\d.e+-]+)')
_MEMBER = b"\x1f\x8b\x08\0\0\0\0\0"  # how zlib begins each gzip member
_EVENTS = ("marker", "alert")
_NEAR_BYTES = 1 << 18
_LATEST_S = 15.0  # a measure is published well within this of its time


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
    title: str = ""
    use: Use | None = None
    notes: str = ""
    wearers: list[Wearer] = field(default_factory=list)
    problem: str | None = None
    """Why its title and notes cannot be read."""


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
        for name in self.names():
            with suppress(OSError, Missing):
                entries.append(describe(self.folder(name)))
        return sorted(entries, key=lambda entry: (entry.started, entry.name), reverse=True)

    def names(self) -> list[str]:
        try:
            paths = sorted(self.root.iterdir())
        except (FileNotFoundError, NotADirectoryError):
            return []
        names = []
        for path in paths:
            with suppress(Missing, PermissionError):  # it is no recording, or another account's
                names.append(self.folder(path.name).name)
        return names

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


def drop_results(folder: Path) -> None:
    """Reports and tables are made again when they are next asked for."""
    for path in (*folder.glob("report*.html"), folder / TABLES):
        path.unlink(missing_ok=True)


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
    try:
        about, problem = read_about(folder), None
    except InputError as error:
        about, problem = About(), str(error)
    wearers = [each for each in read_wearers(folder, about) if not each.erased]
    return RecordingInfo(
        name=folder.name,
        started=started,
        duration_s=round(max(ended - started, 0.0), 3),
        bytes=sum(sizes.values()),
        active=disk.is_locked(folder / MANIFEST),
        complete=stopped and not (last.get("lost_s") or last.get("faults")),
        files=sorted(sizes, key=lambda name: (not name.endswith(".xdf"), name)),
        title=about.title,
        use=about.use,
        notes=about.notes,
        wearers=wearers,
        problem=problem,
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


def read_wearers(folder: Path, about: About | None = None) -> list[Wearer]:
    wearers, named_later = wearers_in(read_actions(folder)), (about or read_about(folder)).participants
    for wearer in wearers:
        wearer.participant = wearer.participant or named_later.get(wearer.id)
    return wearers


def read_measures(
    folder: Path, kinds: Collection[str] = (), span: Span = WHOLE, every: float = 0.0
) -> Iterator[dict[str, Any]]:
    """The messages in the order of their publication, by wearer, and with the markers as corrected.

    By default of all kinds. They lie after the start of ``span`` and up to its end. ``every`` keeps one time
    of each kind in so many seconds, and all markers and alerts.
    """
    about = read_about(folder)
    seating = Seating(read_wearers(folder, about))

    def chosen() -> Iterator[bytes]:
        """Looking at the text is many times quicker than parsing every line."""
        times: dict[tuple[str, int], float] = {}
        for line in published_lines(folder, span[0] - _LATEST_S):
            kind, t = _kind_and_time(line)
            if t > span[1] + _LATEST_S and kind != "marker":
                return
            if (kinds and kind not in kinds) or not (kind == "marker" or span[0] < t <= span[1]):
                continue
            thinned = every and kind not in _EVENTS
            if not thinned or times.setdefault((kind, math.floor(t / every + 1e-3)), t) == t:
                yield line

    for message in _objects(chosen()):
        if message["kind"] != "marker":
            yield seating.by_wearer(message)
        elif (marker := corrected(message, about.corrections)) and span[0] < marker["t"] <= span[1]:
            yield marker


def published(folder: Path, kinds: Collection[str] = ()) -> Iterator[dict[str, Any]]:
    """The messages just as they were published."""
    return _objects(line for line in published_lines(folder) if not kinds or _kind_and_time(line)[0] in kinds)


def published_lines(folder: Path, since: float = -math.inf) -> Iterator[bytes]:
    """From about ``since``, up to where a crash cut the file."""
    with (
        suppress(FileNotFoundError, EOFError, gzip.BadGzipFile, zlib.error),
        (folder / MEASURES).open("rb") as file,
    ):
        file.seek(_member_before(file, since) if since > -math.inf else 0)
        with gzip.open(file) as lines:
            yield from lines


def _kind_and_time(line: bytes) -> tuple[str, float]:
    """Both come before any person's fields, and text cannot imitate them, since its quotes are escaped."""
    kind, t = _KIND.search(line), _TIME.search(line)
    return (kind[1].decode(errors="replace"), float(t[1])) if kind and t else ("", math.nan)


def _member_before(file: BinaryIO, t: float) -> int:
    """The file is a row of short gzip members in time order, so it can be bisected without an index."""
    low, high = 0, file.seek(0, io.SEEK_END)
    while high - low > _NEAR_BYTES:
        middle = file.seek((low + high) // 2)
        data, times = file.read(_NEAR_BYTES), []
        with suppress(zlib.error, ValueError):
            start = data.index(_MEMBER)
            lines = zlib.decompressobj(31).decompress(data[start:]).splitlines()[:-1]
            times = [time for kind, time in map(_kind_and_time, lines) if kind not in ("", "marker")]
        if times and max(times) < t:
            low = middle + start
        else:
            high = middle
    return low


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
