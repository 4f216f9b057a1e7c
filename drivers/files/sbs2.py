"""Smartphone Brain Scanner 2: its packets, and the .raw files that are those packets end to end."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from neurochorus.drivers.events import Column
from neurochorus.drivers.files.stream import Block, Contents, FileStream, plain_info
from neurochorus.drivers.files.text.decoding import open_text
from neurochorus.dsp.errors import InputError

RATE, PACKET_BYTES = 128.0, 32
LAYOUTS = {
    "epoc": "F3 FC5 AF3 F7 T7 P7 O1 O2 P8 T8 F8 AF4 FC6 F4",
    "emocap": "P4 Pz O2 O1 P3 TP10 TP9 C4 Cz C3 F4 Fpz Fz F3",
}
_CYCLE = 129  # 0 to 127, then a packet that has the battery's level in that byte
_EEG_FIELDS, _QUALITY_FIELD = [*range(7), *range(9, 16)], 7
_BLOCK = 1 << 13
_MOST_PACKETS = int(48 * 3600 * RATE)
_MOST_META_LETTERS = 5_000_000
_HEAD = re.compile(r".*:\d{12,13}:\d:([a-z]*)[^:]*", re.IGNORECASE)
_EVENT = re.compile(r"(.*):(\d{12,13}):(-?\d{1,9})")
_LAYOUT_OF = {"emotiv": "epoc", "emocap": "emocap"}
_UNSEEN_S = 0.75


def columns(layout: str | None) -> list[Column]:
    """Of ``unpack``. Without a layout they are numbered, and the profile names them as an EPOC's."""
    if layout is None:
        return [Column(f"Ch{number}") for number in range(1, 19)]
    eeg = (Column(label, "counts", "EEG") for label in LAYOUTS[layout].split())
    return [*eeg, *map(Column, ("Counter", "Quality", "GyroX", "GyroY"))]


def unpack(data: bytes) -> np.ndarray:
    """(columns, packets). After its first byte, a packet has sixteen fields of 14 bits, then a gyroscope."""
    packets = np.frombuffer(data, np.uint8).reshape(-1, PACKET_BYTES)
    bits = np.unpackbits(packets[:, 1:29], axis=1).reshape(-1, 16, 14)
    fields = (bits @ (1 << np.arange(13, -1, -1))).T
    counter, x, y, low = packets[:, [0, 29, 30, 31]].T.astype(int)
    others = [np.minimum(counter, _CYCLE - 1), fields[_QUALITY_FIELD], x << 4 | low >> 4, y << 4 | low & 15]
    return np.vstack([fields[_EEG_FIELDS], *others], dtype=np.float64)


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while len(data := file.read(_BLOCK * PACKET_BYTES)) >= PACKET_BYTES:
            yield data[: len(data) - len(data) % PACKET_BYTES]


def _places(path: Path) -> np.ndarray:
    """Of each packet among those that were taken, by the counter."""
    if path.stat().st_size > _MOST_PACKETS * PACKET_BYTES:
        raise InputError("It is longer than 48 hours of Smartphone Brain Scanner's packets. Split it.")
    counters = np.frombuffer(b"".join(data[::PACKET_BYTES] for data in _blocks(path)), np.uint8)
    steps = np.mod(np.diff(np.minimum(counters, _CYCLE - 1).astype(np.int16)), _CYCLE)
    if not len(steps) or np.mean(steps == 1) < 0.5:
        raise InputError(
            "It is not a .raw file of Smartphone Brain Scanner 2: its packets of 32 bytes do not count up. "
            "Give the decrypted recording of one 14-channel headset, or save another program's file as EDF."
        )
    return np.r_[0, np.cumsum(steps)]


def _meta(path: Path) -> tuple[str | None, list[tuple[str, float, int]]]:
    """From the file beside it: the layout, and each event with its Unix time and its packet, from 0."""
    meta = next((each for suffix in (".meta", ".META") if (each := path.with_suffix(suffix)).is_file()), None)
    if meta is None:
        return None, []
    with open_text(meta) as file:
        lines = [line.strip() for line in file.read(_MOST_META_LETTERS).splitlines()]
    head = next(filter(None, map(_HEAD.fullmatch, lines)), None)
    events = [(e[1], int(e[2]) / 1000, int(e[3]) - 1) for e in map(_EVENT.fullmatch, lines) if e]
    # Before the first packet is stored, events are numbered from the start of the program.
    start = next((at for at, event in enumerate(events) if event[0] == "START"), len(events))
    return _LAYOUT_OF.get(head[1].lower()) if head else None, events[start:]


def read_sbs2(path: Path, named: bool) -> Contents:
    """``named`` is whether the user gives the electrodes' names."""
    places, (layout, events) = _places(path), _meta(path)
    times, fresh = places / RATE, np.diff(places, prepend=-1) > 0

    def blocks() -> Iterator[Block]:
        for at, data in zip(range(0, len(times), _BLOCK), _blocks(path), strict=False):
            stamps, kept = times[at : at + _BLOCK], fresh[at : at + _BLOCK]
            yield Block(unpack(data)[:, : len(kept)][:, kept], stamps[kept], stamps[kept])

    warnings = ["It is cut short in its last packet."] * bool(path.stat().st_size % PACKET_BYTES)
    if layout is None and not named:
        warnings.append(
            "No .meta file beside it names the headset, so the electrodes are taken to be an EPOC's. "
            f"For an Emocap, give --channels {LAYOUTS['emocap'].replace(' ', ',')}."
        )
    placed = [(float(times[at]), label, unix) for label, unix, at in events if 0 <= at < len(times)]
    starts = [unix - time for time, _, unix in placed]
    if starts and (unseen := max(starts) - starts[0]) > _UNSEEN_S:
        warnings.append(
            f"By its .meta file, about {unseen:.0f} s more were lost than the counter shows, so later "
            "samples are placed too early. Markers stay with their samples."
        )
    info = plain_info(columns(layout), RATE, exact=True, profile="sbs2")
    stream = FileStream(info, int(fresh.sum()), 0.0, float(times[-1]), blocks)
    markers = [(time, label) for time, label, _ in placed[1:]]
    return Contents([stream], {"Markers": markers}, warnings, starts[0] if starts else None)
