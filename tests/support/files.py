"""Writing recordings for the readers' tests, and looking at what a reader makes of one."""

import struct
from types import SimpleNamespace

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset
from neurochorus.drivers.profiles import recognise

BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
DTYPES = {"int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}


def play(recording, headset=0, profiles=(), **options):
    """One headset's EEG in microvolts, its raw stamps, and its times by the latest clock offset."""
    info = recording.headsets[headset].info
    layout = recognise(info, profiles)
    eeg, stamps, times, offsets = [], [], [], []
    for _, events in recording.events(**options):
        for event in (event for event in events if event.uid == info.uid):
            if isinstance(event, ClockOffset):
                offsets.append(event)
            elif isinstance(event, Chunk):
                eeg.append(layout.split(event.samples)[0])
                stamps.append(event.stamps)
                times.append(event.stamps + (0 if info.exact else offsets[-1].offset))
    return SimpleNamespace(
        info=info,
        layout=layout,
        labels=" ".join(layout.labels),
        eeg=np.hstack(eeg),
        stamps=np.hstack(stamps),
        times=np.hstack(times),
        offsets=offsets,
    )


class Xdf:
    """An XDF file, built chunk by chunk from the format's specification."""

    def __init__(self, header=""):
        self.parts = [b"XDF:"]
        self.formats = {}
        self._add(1, f"<?xml version='1.0'?><info><version>1.0</version>{header}</info>".encode())

    def _add(self, tag, content):
        length = len(content) + 2
        prefix = struct.pack("<BB", 1, length) if length < 256 else struct.pack("<BI", 4, length)
        self.parts.append(prefix + struct.pack("<H", tag) + content)

    def stream(self, number, name, labels, rate, kind="EEG", form="float32", host="", count=None):
        channels = "".join(f"<channel><label>{label}</label><unit>uV</unit></channel>" for label in labels)
        xml = (
            f"<?xml version='1.0'?><info><name>{name}</name><type>{kind}</type>"
            f"<channel_count>{count or len(labels)}</channel_count><nominal_srate>{rate}</nominal_srate>"
            f"<channel_format>{form}</channel_format><source_id>id-{name}</source_id>"
            f"<hostname>{host or name}</hostname><desc><channels>{channels}</channels></desc></info>"
        )
        self.formats[number] = form
        self._add(2, struct.pack("<I", number) + xml.encode())
        return self

    def samples(self, number, stamps, rows):
        """A stamp of None is left out, as recorders do where it can be deduced."""
        content = [struct.pack("<IBI", number, 4, len(stamps))]
        for stamp, row in zip(stamps, rows, strict=True):
            content.append(b"\0" if stamp is None else struct.pack("<Bd", 8, stamp))
            if self.formats[number] == "string":
                content += [struct.pack("<BI", 4, len(text.encode())) + text.encode() for text in row]
            else:
                content.append(np.asarray(row, DTYPES[self.formats[number]]).tobytes())
        self._add(3, b"".join(content))

    def offset(self, number, time, value):
        self._add(4, struct.pack("<Idd", number, time, value))

    def boundary(self):
        self._add(5, BOUNDARY)

    def close(self):
        for number in self.formats:
            self._add(6, struct.pack("<I", number) + b"<?xml version='1.0'?><info></info>")
        return b"".join(self.parts)
