"""A showing's file: which moment of a film was shown when, as the player told it."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import orjson
from pydantic import Field, ValidationError

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.formatting import count
from neurochorus.service.core.private_files import create_private, write_all
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.models.audience import LONGEST_S
from neurochorus.service.recording.library import Missing

SHOWING_FORMAT = StoredFormat("neurochorus-showing", 1, "showing", "Use the file as it was written.", 500)
MOST_SHOWINGS = 100
_JUMP_S = 0.05  # more than a display's refresh moves a frame
_ONE_FRAME_MS = 40
_SHORTEST_S = 3.0
_SPEED_TOLERANCE = 0.02
_NEAREST_PICTURE_S = 3.0

_Position = Annotated[float, Field(ge=0, le=LONGEST_S + 1)]
_Time = Annotated[float, Field(ge=0, le=1e11)]
_Change = Annotated[float, Field(ge=0, le=255**2)]
_Jpeg = Annotated[str, Field(max_length=100_000, pattern=r"^/9j/[A-Za-z0-9+/]+=*$")]


class Film(Settings):
    id: str = Field(pattern=r"^[0-9a-f]{8,64}$", description="The same for every showing of one file.")
    name: str = Field(min_length=1, max_length=255)
    duration_s: float = Field(gt=0, le=LONGEST_S)


class Header(Settings):
    film: Film
    delay_ms: float = Field(0, ge=0, le=1000, description="The display's own. The frames' times include it.")


class Shown(Settings):
    frames: list[tuple[_Time, _Position, _Change | None]] = Field(
        max_length=5000,
        description="Unix time, seconds into the film, and the luminance difference from the row before.",
    )
    pictures: list[tuple[_Position, _Jpeg]] = Field(default_factory=list, max_length=10)
    uncertainty_ms: float = Field(0, ge=0, description="Of the player's clock against the service's.")


class Stretch(NamedTuple):
    """A time of unbroken play: its Unix times, and the film's seconds at them."""

    times: tuple[float, float]
    positions: tuple[float, float]


@dataclass(frozen=True)
class Showing:
    film: Film
    frames: np.ndarray  # (n, 3) as in ``Shown``, in order of time, with NaN for null
    pictures: dict[float, str]
    uncertainty_ms: float
    damaged: int  # lines of the log

    def cautions(self) -> list[str]:
        damage = (
            f"{count(self.damaged, 'line', 'lines')} of the showing's log cannot be read, so parts may lack."
        )
        slow = f"The network was slow, so the film's time may be off by {self.uncertainty_ms:.0f} ms."
        return [damage] * bool(self.damaged) + [slow] * (self.uncertainty_ms > _ONE_FRAME_MS)

    def stretches(self) -> Iterator[Stretch]:
        """Those at the film's own speed. A line through the frames evens out the display's refresh."""
        from scipy.ndimage import median_filter

        t, position = self.frames[:, :2].T
        usual = median_filter(t - position, 9, mode="nearest")
        punctual = np.flatnonzero(np.abs(t - position - usual) <= _JUMP_S)
        for run in np.split(punctual, np.flatnonzero(np.abs(np.diff(usual[punctual])) > _JUMP_S) + 1):
            if run.size and (length := t[run[-1]] - t[run[0]]) >= _SHORTEST_S:
                speed, start = np.polyfit(t[run] - t[run[0]], position[run], 1)
                if abs(speed - 1) < _SPEED_TOLERANCE:
                    yield Stretch((t[run[0]], t[run[-1]]), (start, start + speed * length))

    def luminance(self) -> np.ndarray:
        """As ``luminance_difference`` gives it, with NaN for a second that was not shown."""
        seconds = np.full(math.ceil(self.film.duration_s), np.nan)
        np.fmax.at(seconds, self.frames[:, 1].astype(int).clip(max=len(seconds) - 1), self.frames[:, 2])
        return seconds

    def picture(self, position: float) -> str | None:
        """A JPEG in Base64."""
        nearest = min(self.pictures, key=lambda at: abs(at - position), default=math.inf)
        return self.pictures[nearest] if abs(nearest - position) <= _NEAREST_PICTURE_S else None


def numbers(folder: Path) -> list[int]:
    found = (path.stem.removeprefix("showing-") for path in folder.glob("showing-*.jsonl"))
    return sorted(int(number) for number in found if number.isdecimal())


def begin(folder: Path, header: Header) -> int:
    """Returns the new showing's number."""
    for number in range(1, MOST_SHOWINGS + 1):
        with suppress(FileExistsError), create_private(folder / f"showing-{number}.jsonl") as file:
            write_all(file, orjson.dumps(SHOWING_FORMAT.document(**header.model_dump())))
            return number
    raise InputError(f"This recording has {MOST_SHOWINGS} showings, which is the limit. Start another.")


def extend(folder: Path, number: int, shown: Shown) -> None:
    with _path(folder, number).open("ab") as file:
        if file.tell() > SHOWING_FORMAT.megabytes * 1e6:
            raise InputError(f"The showing has reached its limit of {SHOWING_FORMAT.megabytes} MB. End it.")
        # The break comes first, so that a line which a full disk cut short cannot spoil the next.
        file.write(b"\n" + shown.model_dump_json().encode())


def read_header(folder: Path, number: int) -> Header:
    with (path := _path(folder, number)).open(encoding="utf-8-sig", errors="replace") as file:
        document = None
        with suppress(orjson.JSONDecodeError):
            document = orjson.loads(file.readline(10_000))
    try:
        return SHOWING_FORMAT.check(document, Header)
    except InputError as error:
        raise InputError(f"Cannot use {path.name} of {folder.name}. {error}") from None


def read_showing(folder: Path, number: int) -> Showing:
    film, parts, damaged = read_header(folder, number).film, [], 0
    with _path(folder, number).open(encoding="utf-8", errors="replace") as lines:
        for line in filter(str.strip, itertools.islice(lines, 1, None)):
            try:
                parts.append(Shown.model_validate_json(line))
            except ValidationError:
                damaged += 1
    frames = np.array([frame for part in parts for frame in part.frames], float).reshape(-1, 3)
    once = np.unique(frames[:, 0], return_index=True)[1]  # the player repeats what got no answer
    pictures = {position: jpeg for part in parts for position, jpeg in part.pictures}
    uncertainty_ms = max((part.uncertainty_ms for part in parts), default=0.0)
    return Showing(film, frames[once], pictures, uncertainty_ms, damaged)


def _path(folder: Path, number: int) -> Path:
    if number not in numbers(folder):
        raise Missing(f"number: {folder.name} has no such showing; GET /api/showings lists them.")
    return folder / f"showing-{number}.jsonl"
