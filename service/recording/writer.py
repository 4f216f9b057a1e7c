"""The only threads that touch a recording's files: one writes them, and one syncs them to the disk."""

import errno
import logging
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

from neurochorus.service.core.private_files import create_private, put_whole, write_all
from neurochorus.service.outputs.batch import encode
from neurochorus.service.recording import disk, library, xdf
from neurochorus.service.recording.segments import Segment, SegmentQueue, StreamChunks

log = logging.getLogger(__name__)

SLOW_WRITE_S = 2.0
SLOW_SYNC_S = 10.0
_RETRY_S = 0.5
_SYNC_S = 1.0
_LOW_S = 600.0
_WAITING = "New data wait in memory meanwhile"
_REMEDIES = {
    errno.ENOSPC: ("the disk is full", "delete old recordings or other files"),
    errno.EDQUOT: ("this account's share of the disk is full", "delete old recordings or other files"),
    errno.EFBIG: ("the file has the largest size that its disk allows", "stop, and record anew"),
}


class DiskProblem(NamedTuple):
    kind: str
    text: str


def describe_disk_error(error: OSError) -> str:
    cause, remedy = _REMEDIES.get(error.errno or 0, (f"the disk fails ({error.strerror})", "check it"))
    return f"{cause}: {remedy}"


class RecordingWriter:
    """Making one creates the files, or raises ``OSError``. It then writes whatever is put in ``backlog``."""

    def __init__(self, folder: Path, manifest: bytes, header: bytes) -> None:
        self.backlog = SegmentQueue()
        self.saved = threading.Event()
        """Set once the backlog is closed and written, and the files are closed."""
        self.written_until = 0.0
        self._folder = folder
        with ExitStack() as files:
            self._xdf = files.enter_context(closing(disk.XdfFile(library.xdf_path(folder))))
            self._xdf.append(header)
            self._actions = files.enter_context(closing(disk.GrowingFile(folder / library.ACTIONS)))
            self._measures = files.enter_context(closing(disk.GrowingFile(folder / library.MEASURES)))
            self._manifest = files.enter_context(create_private(folder / library.MANIFEST))
            write_all(self._manifest, manifest)
            while not disk.try_lock(self._manifest):  # `is_locked` may hold the lock for a moment
                time.sleep(0.001)
            self._files = files.pop_all()
        self._totals: dict[int, tuple[float, float, int]] = {}
        self._began: float | None = None
        self._write_error: OSError | None = None
        self._sync_error: OSError | None = None
        self._writing_since: float | None = None
        self._syncing_since: float | None = None
        self._space_left_s = float("inf")
        self._abandoned, self._written = threading.Event(), threading.Event()
        for name, run in {"recording-write": self._write_loop, "recording-sync": self._sync_loop}.items():
            threading.Thread(target=run, name=name, daemon=True).start()

    @property
    def stuck(self) -> bool:
        return self._write_error is not None

    def abandon(self) -> None:
        """Drop what is not yet written."""
        self._abandoned.set()
        self.backlog.close()

    def disk_problem(self) -> DiskProblem | None:
        """What is wrong with the disk now. It never blocks."""
        now, writing, syncing = time.monotonic(), self._writing_since, self._syncing_since
        if error := self._write_error or self._sync_error:
            return DiskProblem("failing", f"{describe_disk_error(error)}. {_WAITING}")
        if (writing and now - writing > SLOW_WRITE_S) or (syncing and now - syncing > SLOW_SYNC_S):
            return DiskProblem("slow", f"the disk is too slow: close programs that use it. {_WAITING}")
        if self._space_left_s < _LOW_S:
            return DiskProblem("low", "the disk will be full within ten minutes: delete old recordings")
        return None

    def _write_loop(self) -> None:
        try:
            while not self._abandoned.is_set() and (item := self.backlog.get()):
                segment, lost = item
                if lost:
                    note = {"t": segment.start, "action": "data_lost", "until": segment.end}
                    segment.actions = encode(note) + b"\n" + segment.actions
                self._writing_since = segment.made
                self._retry(self._write, segment)
                self._writing_since = None
            footers = (xdf.footer(number, *totals) for number, totals in self._totals.items())
            self._retry(self._xdf.append, b"".join(footers))
            stop = {"t": self.written_until, "action": "stop_recording", "lost_s": self.backlog.lost_s}
            stop["faults"] = self.backlog.faults
            self._retry(self._actions.append, encode(stop) + b"\n")
        finally:
            self._written.set()

    def _retry(self, write: Callable[..., None], data: object) -> None:
        while not self._abandoned.is_set():
            try:
                write(data)
            except OSError as error:
                self._write_error = error
                self._abandoned.wait(_RETRY_S)
            else:
                self._write_error = None
                return

    def _write(self, segment: Segment) -> None:
        if segment.streams:
            self._write_streams(segment.streams)
            segment.streams = []
        if segment.actions:
            self._actions.append(segment.actions)
            segment.actions = b""
        if segment.measures:
            self._measures.append(segment.measures)
            segment.measures = b""
        for name in list(segment.files):
            # On Windows an editor that holds the file open must not hold up the recording.
            with suppress(PermissionError):
                put_whole(self._folder / name, segment.files[name])
            del segment.files[name]
        self._began = segment.start if self._began is None else self._began
        self.written_until = segment.end

    def _write_streams(self, streams: list[StreamChunks]) -> None:
        """A stream's header is written with its first chunks that reach the disk."""
        new = {
            each.stream.number: each.stream.header
            for each in streams
            if each.stream.number not in self._totals
        }
        self._xdf.append(b"".join([*new.values(), *(chunks.data for chunks in streams)]))
        self._totals |= dict.fromkeys(new, (0.0, 0.0, 0))
        for stream, _, n_samples, first, last in streams:
            if n_samples:
                earliest, _, count = self._totals[stream.number]
                self._totals[stream.number] = (earliest if count else first, last, count + n_samples)

    def _sync_loop(self) -> None:
        """On its own thread, so that a slow sync does not delay writes to the system's cache."""
        finished = False
        while not finished:
            finished = self._written.wait(_SYNC_S)
            self._syncing_since = time.monotonic()
            try:
                for file in (self._xdf, self._actions, self._measures):
                    file.sync()
                self._space_left_s = self._seconds_until_full()
            except OSError as error:
                self._note_failed_sync(error)
            else:
                self._sync_error = None
            self._syncing_since = None
        try:
            self._files.close()
        except OSError as error:
            self._log_error("incomplete", error)
        self.saved.set()

    def _note_failed_sync(self, error: OSError) -> None:
        """The system may have dropped what it could not write. Some file systems cannot sync at all."""
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            if not self._sync_error:
                self._log_error("damaged", error)
            self._sync_error = error
            self.backlog.faults += 1

    def _log_error(self, state: str, error: OSError) -> None:
        log.error("The recording %s may be %s; %s.", self._folder.name, state, describe_disk_error(error))

    def _seconds_until_full(self) -> float:
        if self._began is None or (seconds := self.written_until - self._began) < 5:
            return float("inf")
        return shutil.disk_usage(self._folder).free * seconds / (self._xdf.size + self._measures.size)
