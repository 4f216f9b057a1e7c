"""A stream's header, read through liblsl, whose parser accepts whatever its senders write."""

import ctypes
import re
import socket
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.lsl.library import FORMATS, quick, text

MAX_COLUMNS = 512
MAX_RATE = 16384.0
MAX_VALUES_PER_S = 600_000
MAX_HEADER_BYTES = 1_000_000
MARK = "neurochorus"  # the element of desc in which our own senders say what LSL has no field for
_MAX_TEXT = 256
_PORT = re.compile(r"<v4data_port>(\d{1,5})<")


class Header:
    """Owns one of liblsl's stream descriptions."""

    def __init__(self, handle: int) -> None:
        self.handle = handle
        self._lsl = quick()
        self.n_columns: int = self._lsl.lsl_get_channel_count(handle)
        self.rate: float = self._lsl.lsl_get_nominal_srate(handle)
        self.format: int = self._lsl.lsl_get_channel_format(handle)
        self.uid = text(self._lsl.lsl_get_uid(handle))

    def __del__(self) -> None:
        self._lsl.lsl_destroy_streaminfo(self.handle)

    def beyond_limits(self) -> str | None:
        """Why the stream must not even be connected to: liblsl would allocate whatever it declares."""
        if self.format not in FORMATS:
            return "It declares no known sample format. Mend or update its sender."
        if not 1 <= self.n_columns <= MAX_COLUMNS:
            return f"It has {self.n_columns} columns; the limit is {MAX_COLUMNS}. Send fewer in one stream."
        if not 0 <= self.rate <= MAX_RATE:
            return f"It declares {self.rate:g} Hz; the limit is {MAX_RATE:g}. Lower it at its sender."
        if self.rate * self.n_columns > MAX_VALUES_PER_S:
            return (
                f"It sends {self.rate * self.n_columns:.0f} values a second; the limit is "
                f"{MAX_VALUES_PER_S}. Set a lower rate or fewer channels at its sender."
            )
        return None

    def outline(self) -> StreamInfo:
        """What discovery tells: everything but the description."""
        lsl, handle = self._lsl, self.handle
        return StreamInfo(
            uid=self.uid,
            name=_short(lsl.lsl_get_name(handle)),
            rate=self.rate if 0 <= self.rate <= 1e12 else 0.0,
            columns=(Column(),) * min(self.n_columns, MAX_COLUMNS),
            type=_short(lsl.lsl_get_type(handle)),
            source_id=_short(lsl.lsl_get_source_id(handle)),
            hostname=_short(lsl.lsl_get_hostname(handle)),
            format=FORMATS.get(self.format, ("undefined",))[0],
        )

    def describe(self, outline: StreamInfo) -> StreamInfo:
        """``outline`` with what this full header adds. It may wait a second."""
        lsl = self._lsl
        desc = lsl.lsl_get_desc(self.handle)
        mark, maker = lsl.lsl_child(desc, MARK.encode()), lsl.lsl_child(desc, b"acquisition")
        columns = tuple(islice(self._columns(desc), MAX_COLUMNS + 1))
        xml = self._xml()
        # A list of the wrong length does not tell which label belongs to which column.
        fits = len(columns) == len(outline.columns)
        return replace(
            outline,
            columns=columns if fits else outline.columns,
            problem="" if fits or not columns else miscounted(len(columns), len(outline.columns)),
            manufacturer=self._value(desc, "manufacturer") or self._value(maker, "manufacturer"),
            simulated=self._value(mark, "simulated") == "true",
            profile=self._value(mark, "profile"),
            device_id=self._value(mark, "device_id"),
            local=outline.hostname == socket.gethostname() and self._is_served_here(xml),
            xml=xml if len(xml) <= MAX_HEADER_BYTES else "",
        )

    def _is_served_here(self, xml: str) -> bool:
        """A host's name does not settle it: tablets are all "localhost", and cloned laptops share theirs."""
        port = _PORT.search(xml)
        try:
            with socket.create_connection(("127.0.0.1", int(port[1]) if port else 0), 1.0) as outlet:
                outlet.sendall(b"LSL:fullinfo\r\n")
                with outlet.makefile("rb") as reply:
                    return self.uid.encode() in reply.read(MAX_HEADER_BYTES)
        except (OSError, OverflowError):
            return False

    def _columns(self, desc: int) -> Iterator[Column]:
        lsl = self._lsl
        # Neuroelectrics lists them straight under desc, by name.
        channel = lsl.lsl_child(lsl.lsl_child(desc, b"channels") or desc, b"channel")
        while channel:
            label = self._value(channel, "label") or self._value(channel, "name")
            yield Column(label, self._value(channel, "unit"), self._value(channel, "type"))
            channel = lsl.lsl_next_sibling_n(channel, b"channel")

    def _value(self, element: int | None, name: str) -> str:
        return _short(self._lsl.lsl_child_value_n(element, name.encode()))

    def _xml(self) -> str:
        pointer = self._lsl.lsl_get_xml(self.handle)
        if not pointer:
            return ""
        try:
            return text(ctypes.string_at(pointer))
        finally:
            self._lsl.lsl_destroy_string(pointer)


def miscounted(described: int, sent: int) -> str:
    return (
        f"Its header describes {described} of {sent} columns, so their labels and units are not used. "
        "Mend its sender, or name the channels yourself."
    )


def _short(raw: bytes | None) -> str:
    return text(raw)[:_MAX_TEXT]
