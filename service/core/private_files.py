"""Files and folders that only this account can read."""

import io
import os
import uuid
from collections.abc import Iterable
from pathlib import Path


def make_private_folder(folder: Path) -> None:
    """Make whatever is missing of a path, for this account alone."""
    if not folder.is_dir():
        if folder.parent != folder:
            make_private_folder(folder.parent)
        folder.mkdir(0o700, exist_ok=True)


def create_private(path: Path) -> io.FileIO:
    return io.FileIO(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))


def write_all(file: io.FileIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def put_whole(path: Path, data: bytes | Iterable[bytes], sync: bool = False) -> None:
    """The file appears complete, or not at all. With ``sync``, that holds through a power cut too."""
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        with create_private(draft) as file:
            for part in [data] if isinstance(data, bytes) else data:
                write_all(file, part)
            if sync:
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
