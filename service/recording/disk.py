"""Files that stay valid however a write ends, and the lock that marks a recording as active."""

import io
import os
import struct
import sys
import threading
from contextlib import suppress
from pathlib import Path

from neurochorus.service.core.private_files import create_private, write_all
from neurochorus.service.recording import xdf

_HIDDEN = 0x08  # as the highest byte of a chunk's length: 128 MiB
_SECTOR = 512
_BOUNDARY = xdf.chunk(xdf.BOUNDARY_TAG, xdf.BOUNDARY_MARK)
_COVER = struct.pack("<BIH", 4, _HIDDEN << 24 | 18, xdf.BOUNDARY_TAG) + xdf.BOUNDARY_MARK
_probing = threading.Lock()  # or one look at a lock would be seen by another as the lock


def try_lock(file: io.FileIO) -> bool:
    """False if somebody holds the file's lock. It is let go when the file is closed, or its process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(1 << 30)  # past the end, since nobody else could read a locked byte
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)  # some file systems have no locks
    return True


def is_locked(path: Path) -> bool:
    with _probing, io.FileIO(path) as file:
        return not try_lock(file)


class GrowingFile:
    """A new file, to which each ``append`` adds all of its data or none."""

    def __init__(self, path: Path) -> None:
        self.size = 0
        self._file = create_private(path)
        self._torn = False

    def append(self, data: bytes) -> None:
        try:
            if self._torn:
                self._cut_back()
            self._write(data)
        except OSError:
            self._torn = True
            with suppress(OSError):
                self._cut_back()
            raise

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _write(self, data: bytes) -> None:
        write_all(self._file, data)
        self.size += len(data)

    def _cut_back(self) -> None:
        self._file.truncate(self.size)
        self._file.seek(self.size)
        self._torn = False


class XdfFile(GrowingFile):
    """The system may cut even a single write short, at a page's end, when the process is killed.

    pyxdf fails on most half chunks, or makes up values. So new chunks are written behind a boundary chunk
    whose length is too great, which makes a reader skip them. Changing one byte then puts that length right.
    """

    def _write(self, data: bytes) -> None:
        start = self.size
        data = _COVER + data if start else data
        if -(start + len(data)) % _SECTOR in (5, 6):
            data += _BOUNDARY  # pyxdf would fail on the next cover, were it cut between its length and tag
        write_all(self._file, data)
        if start:
            self._file.seek(start + 4)
            write_all(self._file, b"\0")
            self._file.seek(start + len(data))
        self.size += len(data)
