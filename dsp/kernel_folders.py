"""Where compiled kernels are kept: in the installation, or else in a folder of the user's own.

Whoever can put a file there can run code as the user, so no other user's files are read from the latter.
"""

import hashlib
import os
import secrets
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

INSTALLED = Path(__file__).parents[1]
_NAME = f"neurochorus-kernels-{hashlib.sha256(bytes(INSTALLED)).hexdigest()[:8]}"


def read(name: str) -> Iterator[bytes]:
    """The content of each file of this name. One that came with the installation need not be writable."""
    with suppress(OSError):
        yield (_usual() / name).read_bytes()
    if (folder := writable()) and folder != _usual():
        with suppress(OSError), (folder / name).open("rb") as file:
            if _is_ours(os.fstat(file.fileno())):
                yield file.read()


def write(name: str, content: bytes) -> None:
    """Other processes see the whole file or none. Raises OSError."""
    if folder := writable():
        draft = folder / f"{secrets.token_hex(8)}.tmp"
        try:
            draft.touch(0o644, exist_ok=False)
            draft.write_bytes(content)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)


@cache
def writable() -> Path | None:
    """The folder that takes new kernels, if there is one."""
    for find in (_usual, _in_home, _temporary):
        with suppress(OSError, RuntimeError):  # the second: a user without a home
            folder = find()
            folder.mkdir(0o777 if find is _usual else 0o700, parents=True, exist_ok=True)
            if find is _usual or _is_private(folder):
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def _usual() -> Path:
    chosen = numba.config.CACHE_DIR
    return Path(chosen, _NAME) if chosen else INSTALLED / "dsp" / "__pycache__" / "kernels"


def _in_home() -> Path:
    chosen = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(chosen or Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache"), _NAME)


def _temporary() -> Path:
    """Its name is random, so that no other user can take it first."""
    earlier = filter(_is_private, sorted(Path(tempfile.gettempdir()).glob(f"{_NAME}-*")))
    return next(earlier, None) or Path(tempfile.mkdtemp(prefix=f"{_NAME}-"))


def _is_private(folder: Path) -> bool:
    status = folder.lstat()
    return stat.S_ISDIR(status.st_mode) and _is_ours(status)


def _is_ours(status: os.stat_result) -> bool:
    """On Windows, a user's cache and temporary folders are their own already."""
    if sys.platform == "win32":
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
