"""One participant's share of a recording: which messages and which bytes of the signal are theirs."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from neurochorus.drivers.files.xdf.chunks import Track, next_boundary, scan
from neurochorus.drivers.files.xdf.survey import is_markers
from neurochorus.service.core.messages import Message
from neurochorus.service.recording import library, xdf
from neurochorus.service.recording.library import Library
from neurochorus.service.recording.seating import Seating, Wearer

_BOUNDARY = xdf.chunk(xdf.BOUNDARY_TAG, xdf.BOUNDARY_MARK)
_SAMPLES, _FOOTER, _OF_A_STREAM = 3, 6, (2, 3, 4, 6)
_LONGEST_CHUNK = 1 << 27


class Piece(NamedTuple):
    """One chunk of an XDF file."""

    data: bytes
    theirs: bool
    others: bool  # it is, or may be, another person's
    markers: bool


@dataclass
class Share:
    folder: Path
    wearers: list[Wearer]  # everybody's
    own: set[str]  # the ids of the participant's turns

    @cached_property
    def _seating(self) -> Seating:
        return Seating(self.wearers)

    def devices_in(self, message: Message) -> set[str]:
        """Those under which a message, as it was published, speaks of the participant."""
        if (device := message.get("device")) is not None:
            return {device} if self._seating.at(device, message["t"]) in self.own else set()
        return {id for id in message.get("devices", ()) if self._seating.in_message(id, message) in self.own}

    def actions(self) -> Iterator[tuple[dict[str, Any], str | None]]:
        """Each with the wearer that it is about. Order tells that, since one pass's actions share a time."""
        wearing: dict[str, str] = {}
        for action in library.read_actions(self.folder):
            device = action.get("device")
            if device and action["action"] == "wear":
                wearing[device] = action["wearer"]
            yield action, device and wearing.get(device, device)

    def pieces(self, path: Path) -> Iterator[Piece]:
        """What no reader can make sense of is left out, since nobody can tell whose it is."""
        tracks = scan(path).tracks
        worn = {
            action["stream_id"]: (wearer, action["device"])
            for action, wearer in self.actions()
            if wearer and action["action"] == "record_stream" and action["stream_id"] in tracks
        }
        own = {number for number, (wearer, _) in worn.items() if wearer in self.own}
        spans = _side_streams(tracks, worn, own)
        for at, tag, number, data in _chunks(path):
            info = tracks[number].info if number in tracks else None
            markers = bool(info and number not in worn and is_markers(info))
            common = number is None or markers or bool(info and info.type in xdf.NOTES)
            beside = tag == _SAMPLES and any(low < at < high for low, high in spans.get(number or 0, ()))
            if number in own or beside:
                yield Piece(data, True, False, False)
            elif number not in spans:
                yield Piece(data, False, not common, markers and tag == _SAMPLES)
            elif tag != _FOOTER:  # its count would be wrong
                yield Piece(data, False, tag == _SAMPLES, False)


def shares_of(participant: str, recordings: Library) -> list[Share]:
    """Raises rather than pass over a recording that cannot be read, or that is still being written."""
    shares = []
    for name in recordings.names():
        wearers = library.read_wearers(recordings.folder(name))
        if own := {each.id for each in wearers if each.participant == participant}:
            library.read_manifest(folder := recordings.finished(name))
            shares.append(Share(folder, wearers, own))
    return shares


def _side_streams(
    tracks: dict[int, Track], worn: dict[int, tuple[str, str]], own: set[int]
) -> dict[int, list[tuple[float, float]]]:
    """For each stream of motion or the like from their headset, the parts of the file in which they wore it.

    It is their headset's if it has that source id, or if no other headset sent from that computer.
    """
    spans: dict[int, list[tuple[float, float]]] = {}
    for number in own:
        eeg, device = tracks[number], worn[number][1]
        turns = [other for other in worn.keys() - own if worn[other][1] == device and tracks[other].positions]
        low = max((tracks[other].positions[-1] for other in turns if other < number), default=0)
        high = min((tracks[other].positions[0] for other in turns if other > number), default=math.inf)
        alone = all(
            at == device or tracks[n].info.hostname != eeg.info.hostname for n, (_, at) in worn.items()
        )
        for side, track in tracks.items():
            info = track.info
            is_side = side not in worn and not is_markers(info) and info.type not in xdf.NOTES
            same_source = info.source_id == eeg.info.source_id != ""
            if is_side and info.hostname == eeg.info.hostname and (alone or same_source):
                spans.setdefault(side, []).append((low, high))
    return spans


def _chunks(path: Path) -> Iterator[tuple[int, int, int | None, bytes]]:
    """Each chunk's place, tag, stream and bytes. The last may be cut short."""
    with path.open("rb") as file:
        yield 0, 0, None, file.read(at := 4)
        while len(head := file.read(15)) > 1:
            width = head[0]
            length = int.from_bytes(head[1 : 1 + width], "little")
            tag = int.from_bytes(head[1 + width : 3 + width], "little")
            if width in (1, 4, 8) and 2 <= length < _LONGEST_CHUNK:
                file.seek(at)
                data = file.read(1 + width + length)
                whose = data[3 + width : 7 + width].ljust(4, b"\0")
                yield at, tag, struct.unpack("<I", whose)[0] if tag in _OF_A_STREAM else None, data
                at += len(data)
            elif resume := next_boundary(file, at):
                yield at, xdf.BOUNDARY_TAG, None, _BOUNDARY
                at = file.seek(resume)
            else:
                return
