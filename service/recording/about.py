"""What the operator says of a recording, while it runs or afterwards."""

import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.messages import Message
from neurochorus.service.core.private_files import put_whole
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.outputs.batch import encode

ABOUT = "about.json"
ABOUT_FORMAT = StoredFormat(
    "neurochorus-about", 1, "description of a recording", "Mend it, or delete it.", 20
)
MOST_CORRECTIONS = 2000

Use = Literal["classroom", "neurofeedback", "workload"]
_changing = threading.Lock()


class Description(Settings):
    title: Annotated[str, StringConstraints(strip_whitespace=True, max_length=120)] = ""
    use: Use | None = None
    notes: str = Field("", max_length=10_000)


class Event(Settings):
    t: float = Field(strict=True, description="Unix time.")
    label: str = Field(min_length=1, max_length=4000)


class Correction(Settings):
    of: Event = Field(description="The marker as it stands.")
    to: Event | None = Field(description="What it becomes; null removes it.")


class About(Description):
    participants: dict[str, str] = Field(default_factory=dict)
    """By wearer, for those who were not seated at the time."""
    corrections: tuple[Correction, ...] = ()


def read_about(folder: Path) -> About:
    if not (folder / ABOUT).exists():
        return About()
    return ABOUT_FORMAT.read(folder / ABOUT, lambda found: ABOUT_FORMAT.check(found, About))


def change_about(folder: Path, changes: Callable[[About], dict[str, object]]) -> None:
    with _changing:
        before = read_about(folder)
        if (after := before.model_copy(update=changes(before))) != before:
            put_whole(folder / ABOUT, encode(ABOUT_FORMAT.document(**after.model_dump())), sync=True)


def add_correction(folder: Path, correction: Correction) -> None:
    def added(about: About) -> dict[str, object]:
        if len(about.corrections) >= MOST_CORRECTIONS:
            raise InputError(f"{folder.name} has {MOST_CORRECTIONS} corrections, which is the limit.")
        return {"corrections": (*about.corrections, correction)}

    change_about(folder, added)


def corrected(marker: Message, corrections: Iterable[Correction]) -> Message | None:
    for each in corrections:
        if (each.of.t, each.of.label) == (marker["t"], marker["label"]):
            if each.to is None:
                return None
            marker = marker | each.to.model_dump()
    return marker
