"""Finds a headset's motion sensor: in its own stream's columns, or in a side stream of the same sender."""

import re
from collections.abc import Iterable, Sequence

from neurochorus.drivers.events import Column, StreamInfo

_AXIS = re.compile(r"(mot\W*)?(acc|gyr)[a-z]*\W*[xyz]\b.*")
_STREAM = re.compile(r".*\b(acc|gyro?|accelerometer|gyroscope|motion)")
_SHARED_NAME = 4  # letters


def _words(text: str) -> str:
    return text.casefold().replace("_", " ").strip()


def motion_columns(columns: Sequence[Column]) -> list[int]:
    return [at for at, column in enumerate(columns) if _AXIS.fullmatch(_words(column.label))]


def motion_in(info: StreamInfo) -> list[int]:
    """The columns of a stream that is no EEG, if they are a motion sensor's."""
    named = any(_STREAM.fullmatch(_words(text)) for text in (info.type, info.name))
    return motion_columns(info.columns) or ([0, 1, 2] if named and len(info.columns) == 3 else [])


def owner_of(side: StreamInfo, headsets: Iterable[StreamInfo]) -> StreamInfo | None:
    """The headset on its host with its source id, or else with a like name. In doubt, none."""
    likeness = {
        info: (info.source_id == side.source_id != "", info.name[:_SHARED_NAME] == side.name[:_SHARED_NAME])
        for info in headsets
        if info.hostname == side.hostname
    }
    best = max(likeness.values(), default=(False, False))
    found = [info for info, each in likeness.items() if each == best]
    # Without a source id, only a lone headset on a host with a name of its own is sure to be the one.
    alone = len(likeness) == 1 and best[1] and not side.source_id and side.hostname not in ("", "localhost")
    return found[0] if len(found) == 1 and (best[0] or alone) else None
