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

_OVERLONG = 0x08  # as the highest byte of a chunk's length: 128 MiB
_SECTOR = 512
_BOUNDARY = xdf.chunk(xdf.BOUNDARY_TAG, xdf.BOUNDARY_MARK)
_SKIP_CHUNK = struct.pack("<BIH", 4, _OVERLONG << 24 | 18, xdf.BOUNDARY_TAG) + xdf.BOUNDARY_MARK
_probing = threading.Lock()  # a probe takes the lock briefly, which another probe would take for a writer


def try_lock(file: io.FileIO) -> bool:
    """False if somebody holds the file's lock. It is released when the file closes or its process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(1 << 30)  # lock a byte past the end, since others cannot read a locked byte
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
        self._partly_written = False

    def append(self, data: bytes) -> None:
        try:
            if self._partly_written:
                self._truncate()
            self._write(data)
        except OSError:
            self._partly_written = True
            with suppress(OSError):
                self._truncate()
            raise

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _write(self, data: bytes) -> None:
        write_all(self._file, data)
        self.size += len(data)

    def _truncate(self) -> None:
        self._file.truncate(self.size)
        self._file.seek(self.size)
        self._partly_written = False


class XdfFile(GrowingFile):
    """An XDF file that stays readable if the process is killed in mid-write, which may cut it at any page.

    pyxdf fails on most half chunks, or makes up values. So new chunks are written behind a boundary chunk
    whose length is too great, which makes a reader skip them. Changing one byte then puts that length right.
    """

    def _write(self, data: bytes) -> None:
        start = self.size
        data = _SKIP_CHUNK + data if start else data
        if -(start + len(data)) % _SECTOR in (5, 6):
            data += _BOUNDARY  # or the next skip chunk could be cut before its tag, and pyxdf would fail
        write_all(self._file, data)
        if start:
            self._file.seek(start + 4)
            write_all(self._file, b"\0")
            self._file.seek(start + len(data))
        self.size += len(data)
