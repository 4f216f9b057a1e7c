"""Participants: a folder each, with their name and whatever else is theirs alone."""

import re
import secrets
import shutil
import threading
import time
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import StringConstraints

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import make_private_folder, put_whole
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.outputs.batch import encode
from neurochorus.service.recording.library import Conflict, Missing

PARTICIPANT_FORMAT = StoredFormat("neurochorus-participant", 1, "participant's file", "Mend it.")
MOST_PARTICIPANTS = 2000
_FILE = "participant.json"
_ID = re.compile(r"p[0-9a-f]{10}")

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=80)]


@dataclass(frozen=True)
class Participant:
    id: str
    name: str
    created: float
    erasing: bool = False
    """Their erasure has begun, and not yet finished."""
    problem: str | None = None
    """Why their file cannot be read."""


class _Document(Settings):
    name: Name
    created: float
    erasing: bool = False
    logs: tuple[str, ...] = ()


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", " ".join(name.split())).casefold()


class Participants:
    """Every call reads the folders, which several services may share."""

    def __init__(self, root: Path) -> None:
        self.root, self._lock = root, threading.Lock()

    def all(self) -> list[Participant]:
        found = []
        for path in self.root.glob(f"*/{_FILE}"):
            with suppress(Missing):
                try:
                    found.append(self.get(path.parent.name))
                except Conflict as error:
                    found.append(Participant(path.parent.name, path.parent.name, 0.0, problem=str(error)))
        return sorted(found, key=lambda each: each.created)

    def folder(self, id: str) -> Path:
        """Whatever is put here is exported and erased with the participant."""
        if not _ID.fullmatch(id) or not (self.root / id / _FILE).is_file():
            raise Missing(f"participant: there is no {id[:40]!r}; GET /api/participants lists them.")
        return self.root / id

    def get(self, id: str) -> Participant:
        return Participant(id, **self._read(id).model_dump(exclude={"logs"}))

    def decision_logs(self, id: str) -> list[str]:
        """The names of the logs of their feedback loops, which lie with everybody's."""
        return [name for name in self._read(id).logs if name == Path(name).name and name.endswith(".csv")]

    def add_decision_log(self, id: str, name: str) -> None:
        with self._lock:
            self._change(id, logs=(*self._read(id).logs, name))

    def add(self, names: list[str]) -> list[Participant]:
        """All of them, or none."""
        with self._lock:
            known = self.all()
            if len(known) + len(names) > MOST_PARTICIPANTS:
                raise InputError(f"names: the limit is {MOST_PARTICIPANTS} participants. Erase some first.")
            _require_distinct("names", names, known)
            added = [Participant(f"p{secrets.token_hex(5)}", name, time.time()) for name in names]
            for each in added:
                make_private_folder(self.root / each.id)
                self._write(each.id, _Document(name=each.name, created=each.created))
        return added

    def rename(self, id: str, name: str) -> None:
        with self._lock:
            _require_distinct("name", [name], [each for each in self.all() if each.id != id])
            self._change(id, name=name)

    def begin_erasing(self, id: str) -> None:
        """From now on the erasure is owed, also after a crash."""
        with self._lock:
            self._change(id, erasing=True)

    def remove(self, id: str) -> None:
        """The participant's own file goes last, so that what could not be deleted stays in the list."""
        folder = self.folder(id)
        for path in folder.iterdir():
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            elif path.name != _FILE:
                path.unlink()
        shutil.rmtree(folder)

    def _read(self, id: str) -> _Document:
        path = self.folder(id) / _FILE
        try:
            return PARTICIPANT_FORMAT.read(path, lambda found: PARTICIPANT_FORMAT.check(found, _Document))
        except InputError as error:
            raise Conflict(str(error)) from None

    def _change(self, id: str, **fields: Any) -> None:
        self._write(id, self._read(id).model_copy(update=fields))

    def _write(self, id: str, document: _Document) -> None:
        put_whole(
            self.root / id / _FILE, encode(PARTICIPANT_FORMAT.document(**document.model_dump())), sync=True
        )


def _require_distinct(field: str, names: list[str], known: list[Participant]) -> None:
    taken = {_folded(each.name) for each in known}
    for name in names:
        if _folded(name) in taken:
            raise Conflict(f"{field}: there is already a {name!r}. Add an initial or a number.")
        taken.add(_folded(name))
