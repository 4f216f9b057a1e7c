"""Blinded studies: each one's protocol, its key, and the order in which participants joined."""

import json
import secrets
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import Field

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import make_private_folder, put_whole
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.core.validation import validated
from neurochorus.service.feedback.blinding import Allotment, Key
from neurochorus.service.feedback.saved import NamedProtocol
from neurochorus.service.feedback.settings import LoopSettings

STUDIES_FORMAT = StoredFormat("neurochorus-studies", 1, "file of studies", "Restore it from a backup.", 10)
MOST_STUDIES = 200
_SHORTEST_BASELINE_S = 20


class Study(Settings):
    settings: dict[str, Any]
    secret: str = Field(pattern=r"^[0-9a-f]{64}$", repr=False)
    joined: tuple[str, ...] = ()
    """Digests of the participants' ids, so that nothing is left here of one who is erased."""
    unblinded: float | None = None

    @property
    def key(self) -> Key:
        return Key(self.secret)

    def place_of(self, participant: str) -> int | None:
        digest = self.key.digest(participant).hex()
        return self.joined.index(digest) if digest in self.joined else None

    def tells_sham(self, participant: str | None) -> bool | None:
        """None until the study is unblinded."""
        place = self.place_of(participant) if participant and self.unblinded else None
        return None if place is None else self.key.gives_sham(place)

    def loop_for(self, asked: LoopSettings) -> LoopSettings:
        own = asked.model_dump(include={"device", "study", "peak_hz"})
        loop = validated(LoopSettings, self.settings | own)
        for name in sorted(asked.model_fields_set - {"protocol"}):
            if getattr(asked, name) != getattr(loop, name):
                raise InputError(f"{name}: a study's protocol is fixed. Give only device and study.")
        return loop


class _Document(Settings):
    studies: dict[str, Study]


class Studies:
    """Every call reads the file, so a damaged or newer one is refused and never written over."""

    def __init__(self, data: Path) -> None:
        self._path, self._lock = data / "studies.json", threading.Lock()

    def all(self) -> dict[str, Study]:
        if not self._path.exists():
            return {}
        return STUDIES_FORMAT.read(self._path, lambda found: STUDIES_FORMAT.check(found, _Document).studies)

    def get(self, name: str) -> Study:
        if not (study := self.all().get(name)):
            raise InputError(f"study: there is no {name[:80]!r}; GET /api/studies lists them.")
        return study

    def describe(self, participants: Iterable[str]) -> list[dict[str, Any]]:
        """All that may be shown."""
        ids = list(participants)
        return [
            {"name": name, "settings": study.settings, "unblinded": study.unblinded}
            | {"participants": {id: study.tells_sham(id) for id in ids if study.place_of(id) is not None}}
            for name, study in self.all().items()
        ]

    def begin(self, protocol: NamedProtocol) -> None:
        """Its threshold adapts, or a sham would be known by its few rewards."""
        if protocol.settings["baseline_s"] < _SHORTEST_BASELINE_S:
            raise InputError(
                f"baseline_s: the sham is made from the baseline. Give at least {_SHORTEST_BASELINE_S} s."
            )
        with self._lock:
            if protocol.name in (studies := self.all()):
                raise InputError("name: a study has this name. Choose another.")
            if len(studies) >= MOST_STUDIES:
                raise InputError(f"name: the limit is {MOST_STUDIES} studies. Use another --data-dir.")
            settings = protocol.settings | {"threshold": "adaptive"}
            self._write(protocol.name, Study(settings=settings, secret=secrets.token_hex(32)))

    def allot(self, name: str, participant: str) -> Allotment:
        """A participant joins with their first training, and keeps their allotment."""
        with self._lock:
            if (study := self.get(name)).unblinded:
                raise InputError(
                    f"study: {name!r} is unblinded, so it takes no more training. Begin another."
                )
            if (place := study.place_of(participant)) is None:
                place, joined = len(study.joined), (*study.joined, study.key.digest(participant).hex())
                self._write(name, study.model_copy(update={"joined": joined}))
        return Allotment(study.key, study.key.gives_sham(place))

    def unblind(self, name: str) -> None:
        with self._lock:
            if not (study := self.get(name)).unblinded:
                self._write(name, study.model_copy(update={"unblinded": time.time()}))

    def _write(self, name: str, study: Study) -> None:
        document = STUDIES_FORMAT.document(**_Document(studies=self.all() | {name: study}).model_dump())
        try:
            make_private_folder(self._path.parent)
            put_whole(self._path, json.dumps(document).encode(), sync=True)
        except OSError as error:
            raise InputError(f"Cannot save the studies: {error.strerror}. Check the data folder.") from None
