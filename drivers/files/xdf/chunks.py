"""The structure of an XDF file: where each stream's samples lie, found without loading them.

pyxdf holds a whole file in memory, which an hour of a class does not allow.
"""

import math
import struct
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.dsp.errors import InputError

DTYPES = {"int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}
_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _FOOTER = range(1, 7)
_BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_MAX_CHUNK = 1 << 28
_MAX_XML = 1 << 22
_MAX_COLUMNS = 20_000
_MAX_STREAMS = 5_000
_VERSION = 1  # of what neurochorus adds to the file header


@dataclass
class Track:
    """One stream. The arrays have an entry for each chunk of samples, or for each clock offset."""

    number: int
    info: StreamInfo
    positions: array = field(default_factory=lambda: array("q"))
    lengths: array = field(default_factory=lambda: array("i"))
    offset_positions: array = field(default_factory=lambda: array("q"))
    offset_times: array = field(default_factory=lambda: array("d"))  # on the sender's clock
    offset_values: array = field(default_factory=lambda: array("d"))


@dataclass
class Index:
    tracks: dict[int, Track] = field(default_factory=dict)
    date: str = ""
    epoch: float | None = None  # Unix time minus the recorder's clock; only neurochorus writes it
    warnings: list[str] = field(default_factory=list)
    closed: bool = False


def scan(path: Path) -> Index:
    index, size = Index(), path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise InputError("It does not begin with 'XDF:', so it is not an XDF file. Check its suffix.")
        at = 4
        while at < size:
            at = _scan_chunk(file, at, size, index)
    if not index.closed and not index.warnings:
        index.warnings.append("The recording was not closed, so it may be cut short; what it has is read.")
    return index


def _scan_chunk(file: BinaryIO, at: int, size: int, index: Index) -> int:
    """Note one chunk, and return where the next begins."""
    file.seek(at)
    head = file.read(15)
    width = head[0]
    length = int.from_bytes(head[1 : 1 + width], "little")
    tag = int.from_bytes(head[1 + width : 3 + width], "little")
    start, end = at + 3 + width, at + 1 + width + length
    if width not in (1, 4, 8) or not 2 <= length <= _MAX_CHUNK or end > size:
        resume = next_boundary(file, at)
        if resume is not None:
            if len(index.warnings) < 10:
                index.warnings.append(f"It is damaged between bytes {at} and {resume}; that part is skipped.")
            return resume
        index.warnings.append(f"It is cut short or damaged after byte {at}; what comes before is read.")
        if width not in (1, 4, 8) or tag != _SAMPLES or not 2 <= length <= _MAX_CHUNK:
            return size
        end = size
    stream_id = int.from_bytes(head[3 + width : 7 + width], "little")
    track = index.tracks.get(stream_id)
    if tag == _SAMPLES and track and end > start + 4:
        track.positions.append(start + 4)
        track.lengths.append(end - start - 4)
    elif tag == _CLOCK_OFFSET and track and end - start == 20:
        file.seek(start + 4)
        _add_offset(track, at, *struct.unpack("<dd", file.read(16)))
    elif tag == _STREAM_HEADER and not track:
        _add_track(index, stream_id, _read_text(file, start + 4, end))
    elif tag == _FILE_HEADER:
        _read_file_header(index, _read_text(file, start, end))
    if tag in (_SAMPLES, _FOOTER):
        index.closed = tag == _FOOTER
    return end


def next_boundary(file: BinaryIO, at: int) -> int | None:
    while True:
        file.seek(at)
        data = file.read(1 << 16)
        if (found := data.find(_BOUNDARY_MARK)) >= 0:
            return at + found + len(_BOUNDARY_MARK)
        if len(data) < 1 << 16:
            return None
        at += len(data) - len(_BOUNDARY_MARK)


def _add_offset(track: Track, position: int, time: float, value: float) -> None:
    if abs(time) < 1e11 and abs(value) < 1e11:
        track.offset_positions.append(position)
        track.offset_times.append(time)
        track.offset_values.append(value)


def _read_text(file: BinaryIO, start: int, end: int) -> str:
    file.seek(start)
    return file.read(min(max(end - start, 0), _MAX_XML)).decode("utf-8", "replace").strip("\0 \r\n\t")


def _parse(xml: str) -> ElementTree.Element:
    if "<!DOCTYPE" in xml:  # entities could expand without bound
        raise ValueError("it declares a document type")
    try:
        return ElementTree.fromstring(xml)
    except ElementTree.ParseError as error:
        raise ValueError(f"it is not XML: {error}") from error


def _field(element: ElementTree.Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _read_file_header(index: Index, xml: str) -> None:
    try:
        root = _parse(xml)
        index.date = _field(root, "datetime")
        version = int(_field(root, "neurochorus/version") or _VERSION)
        epoch = float(_field(root, "neurochorus/epoch") or math.nan)
    except ValueError:
        return  # nothing in it is needed to read the samples
    if version > _VERSION:
        raise InputError(
            f"It has version {version} of our format, and this reads {_VERSION}. Upgrade neurochorus."
        )
    index.epoch = epoch if abs(epoch) < 1e11 else None


def _add_track(index: Index, stream_id: int, xml: str) -> None:
    if len(index.tracks) >= _MAX_STREAMS:
        raise InputError(f"It has more than {_MAX_STREAMS} streams. Split it.")
    try:
        index.tracks[stream_id] = Track(stream_id, _stream_info(xml, stream_id))
    except ValueError as error:
        index.warnings.append(f"Stream {stream_id} is left out, because its header is damaged ({error}).")


def _stream_info(xml: str, stream_id: int) -> StreamInfo:
    root = _parse(xml)
    n_columns, rate = int(_field(root, "channel_count")), float(_field(root, "nominal_srate") or 0)
    kind = _field(root, "channel_format")
    if not (
        0 < n_columns <= _MAX_COLUMNS and (rate == 0 or 1e-6 <= rate < 1e7) and kind in (*DTYPES, "string")
    ):
        raise ValueError(f"{n_columns} columns of {kind[:20]!r} at {rate:g} Hz")
    described = root.findall("desc/channels/channel") or root.findall("desc/channel")
    columns = [
        Column(_field(entry, "label") or _field(entry, "name"), _field(entry, "unit"), _field(entry, "type"))
        for entry in described
    ]
    fits = len(columns) == n_columns
    miscounted = f"Its header describes {len(columns)} of {n_columns} columns, so their labels are not used."
    return StreamInfo(
        uid="",
        name=_field(root, "name") or f"stream {stream_id}",
        rate=rate,
        # In a list of the wrong length no label is sure to be in its place.
        columns=tuple(columns) if fits else (Column(),) * n_columns,
        type=_field(root, "type"),
        source_id=_field(root, "source_id"),
        hostname=_field(root, "hostname"),
        format=kind,
        manufacturer=_field(root, "desc/manufacturer") or _field(root, "desc/acquisition/manufacturer"),
        simulated=_field(root, "desc/neurochorus/simulated") == "true",
        profile=_field(root, "desc/neurochorus/profile"),
        device_id=_field(root, "desc/neurochorus/device_id"),
        wearer=_field(root, "desc/neurochorus/wearer"),
        xml=xml,
        problem=miscounted if columns and not fits else "",
    )
