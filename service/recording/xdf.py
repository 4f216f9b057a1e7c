"""XDF 1.0 chunks, as bytes."""

import re
import struct
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from neurochorus.drivers.events import Chunk, StreamInfo, TextChunk
from neurochorus.drivers.files.xdf.chunks import DTYPES

NOTES = ("Arrivals", "RoundTrips")  # the types of the streams about other streams' timing
BOUNDARY_TAG = 5
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _FOOTER = 1, 2, 3, 4, 6
_VERSION = 1  # of what we add to the file header
_DEEPEST = 50  # pyxdf reads a header by recursion
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def chunk(tag: int, content: bytes) -> bytes:
    return _number(len(content) + 2) + struct.pack("<H", tag) + content


def file_header(epoch: float, created: datetime) -> bytes:
    """The start of a file. ``epoch`` is Unix time less the service's clock."""
    root = _filled(Element("info"), {"version": "1.0", "datetime": created.strftime("%Y-%m-%dT%H:%M:%S%z")})
    _filled(SubElement(root, "neurochorus"), {"version": _VERSION, "epoch": float(epoch)})
    return b"XDF:" + chunk(_FILE_HEADER, _document(root))


def stream_header(number: int, info: StreamInfo) -> bytes:
    """The sender's own header, unless it would keep a reader from opening the whole file."""
    root = _as_sent(info)
    root = _described(info) if root is None else root
    if info.wearer:
        _child(_child(_child(root, "desc"), "neurochorus"), "wearer").text = info.wearer
    return _of_stream(_STREAM_HEADER, number, _document(root))


def clock_offset(number: int, arrival: float, offset: float) -> bytes:
    return _of_stream(_CLOCK_OFFSET, number, struct.pack("<dd", arrival - offset, offset))


def footer(number: int, first: float, last: float, count: int) -> bytes:
    fields = {"first_timestamp": first, "last_timestamp": last, "sample_count": count}
    return _of_stream(_FOOTER, number, _document(_filled(Element("info"), fields)))


def numbers(number: int, info: StreamInfo, chunks: Sequence[Chunk]) -> bytes:
    """One chunk of samples, each with its stamp.

    Each row is copied as one item: NumPy releases the GIL to copy more than 500 items, and this thread then
    has to wait for the engine's to get it back.
    """
    kind, record = _types(info.format, len(info.columns))
    stamps = np.frombuffer(b"".join([c.stamps.astype("<f8", copy=False).tobytes() for c in chunks]), "<f8")
    values = b"".join([c.samples.astype(kind, copy=False).tobytes("F") for c in chunks])
    rows = np.empty(len(stamps), record)
    rows["flag"], rows["stamp"], rows["values"] = 8, stamps, np.frombuffer(values, record["values"])
    return _of_stream(_SAMPLES, number, _number(len(rows)) + rows.tobytes())


def texts(number: int, chunks: Sequence[TextChunk]) -> bytes:
    rows = [
        struct.pack("<Bd", 8, stamp) + b"".join(map(_text, sample))
        for each in chunks
        for sample, stamp in zip(each.samples, each.stamps, strict=True)
    ]
    return _of_stream(_SAMPLES, number, _number(len(rows)) + b"".join(rows))


@lru_cache(maxsize=256)
def _types(format: str, n_columns: int) -> tuple[np.dtype, np.dtype]:
    kind = np.dtype(DTYPES[format])
    return kind, np.dtype([("flag", "u1"), ("stamp", "<f8"), ("values", f"V{kind.itemsize * n_columns}")])


def _number(value: int) -> bytes:
    return bytes((1, value)) if value < 256 else struct.pack("<BI", 4, value)


def _text(text: str) -> bytes:
    encoded = text.encode(errors="replace")
    return _number(len(encoded)) + encoded


def _of_stream(tag: int, number: int, content: bytes) -> bytes:
    return chunk(tag, struct.pack("<I", number) + content)


def _document(root: Element) -> bytes:
    return b'<?xml version="1.0"?>' + ElementTree.tostring(root, encoding="unicode").encode()


def _filled(parent: Element, fields: Mapping[str, object]) -> Element:
    for name, value in fields.items():
        SubElement(parent, name).text = _NOT_XML.sub("\ufffd", str(value))
    return parent


def _child(parent: Element, tag: str) -> Element:
    found = parent.find(tag)
    return SubElement(parent, tag) if found is None else found


def _as_sent(info: StreamInfo) -> Element | None:
    if "<!DOCTYPE" in info.xml:
        return None
    try:
        root = ElementTree.fromstring(info.xml)
        shape = int(root.findtext("channel_count") or ""), root.findtext("channel_format")
        float(root.findtext("nominal_srate") or "")
    except (ElementTree.ParseError, ValueError):
        return None
    level = [root]
    for _ in range(_DEEPEST):
        level = [child for element in level for child in element]
    valid = root.tag == "info" and root.findtext("name") and shape == (len(info.columns), info.format)
    return root if valid and not level else None


def _described(info: StreamInfo) -> Element:
    fields = {
        "name": info.name or "unnamed",
        "type": info.type,
        "channel_count": len(info.columns),
        "channel_format": info.format,
        "source_id": info.source_id,
        "nominal_srate": float(info.rate),
        "uid": info.uid,
        "hostname": info.hostname,
    }
    root = _filled(Element("info"), fields)
    desc = _filled(SubElement(root, "desc"), {"manufacturer": info.manufacturer} if info.manufacturer else {})
    if any(column.label or column.unit or column.type for column in info.columns):
        channels = SubElement(desc, "channels")
        for column in info.columns:
            parts = {"label": column.label, "unit": column.unit, "type": column.type}
            _filled(SubElement(channels, "channel"), parts)
    marks = {"simulated": "true" * info.simulated, "profile": info.profile, "device_id": info.device_id}
    if any(marks.values()):
        _filled(SubElement(desc, "neurochorus"), marks)
    return root
