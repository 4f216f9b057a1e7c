"""Decode one XDF stream, a block at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from neurochorus.drivers.files.xdf.chunks import DTYPES, Track

_BLOCK_BYTES = 1 << 19


class Samples(NamedTuple):
    values: np.ndarray  # (columns, n)
    stamps: np.ndarray
    positions: np.ndarray  # in the file, of the chunk that holds each sample
    n_damaged: int  # chunks of which some or all samples could not be read


def read_samples(path: Path, track: Track) -> Iterator[Samples]:
    info, previous = track.info, np.nan
    for positions, chunks in _batches(path, track):
        counts, bodies = zip(*map(_count_and_body, chunks), strict=True)
        if info.format == "string":
            values, stamps, found = _decode_text(counts, bodies, len(info.columns))
        else:
            values, stamps, found = _decode_numbers(counts, bodies, len(info.columns), info.format)
        n_damaged = sum(n != count for n, count in zip(found, counts, strict=True))
        stamps = _deduce(stamps, previous, 1 / info.rate if info.rate else 0.0)
        previous = stamps[-1] if len(stamps) else previous
        yield Samples(values, stamps, np.repeat(positions, found), n_damaged)


def _batches(path: Path, track: Track) -> Iterator[tuple[list[int], list[bytes]]]:
    at = 0
    while at < len(track.positions):
        first, size, chunks = at, 0, []
        with path.open("rb", buffering=0) as file:  # not held open: there may be hundreds of streams
            while at < len(track.positions) and size < _BLOCK_BYTES:
                file.seek(track.positions[at])
                chunks.append(file.read(track.lengths[at]))
                size += track.lengths[at] + 64
                at += 1
        yield track.positions[first:at].tolist(), chunks


def _count_and_body(chunk: bytes) -> tuple[int, bytes]:
    if not chunk or chunk[0] not in (1, 4, 8):
        return -1, b""
    return int.from_bytes(chunk[1 : 1 + chunk[0]], "little"), chunk[1 + chunk[0] :]


def _decode_numbers(
    counts: tuple[int, ...], bodies: tuple[bytes, ...], n_columns: int, kind: str
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    dtype = np.dtype(DTYPES[kind])
    row = n_columns * dtype.itemsize
    starts: list[int] = []
    found, base = [], 0
    for count, body in zip(counts, bodies, strict=True):
        here = _sample_starts(body, count, row, base)
        starts += here
        found.append(len(here))
        base += len(body)
    data = np.frombuffer(b"".join(bodies) + bytes(row + 9), np.uint8)
    at = np.array(starts, dtype=np.intp)
    stamped = data[at] != 0
    stamps = np.where(stamped, sliding_window_view(data, 8)[at + 1].view("<f8")[:, 0], np.nan)
    stamps[stamped & np.isnan(stamps)] = np.inf  # garbage, not left out
    return sliding_window_view(data, row)[at + 1 + 8 * stamped].view(dtype).T, stamps, found


def _sample_starts(body: bytes, count: int, row: int, base: int) -> list[int] | range:
    """Each sample is a flag, a stamp if the flag is 8, and its values. A cut one is left out."""
    size = len(body)
    if size == count * (row + 9) and body[:: row + 9].count(8) == count:
        return range(base, base + size, row + 9)
    starts: list[int] = []
    at = 0
    while at < size:
        flag = body[at]
        if flag not in (0, 8) or len(starts) == count:
            return []  # out of step, and no telling since when
        if at + 1 + flag + row > size:
            break
        starts.append(base + at)
        at += 1 + flag + row
    return starts


def _decode_text(
    counts: tuple[int, ...], bodies: tuple[bytes, ...], n_columns: int
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    chunks = [list(_text_samples(body, count, n_columns)) for count, body in zip(counts, bodies, strict=True)]
    samples = [sample for chunk in chunks for sample in chunk]
    values = np.array([texts for _, texts in samples], dtype=object).reshape(-1, n_columns).T
    return values, np.array([stamp for stamp, _ in samples], dtype=float), [len(chunk) for chunk in chunks]


def _text_samples(body: bytes, count: int, n_columns: int) -> Iterator[tuple[float, list[str]]]:
    at = 0
    for _ in range(count):
        if at >= len(body) or body[at] not in (0, 8) or at + body[at] >= len(body):
            return
        stamp = np.frombuffer(body, "<f8", 1, at + 1)[0] if body[at] else np.nan
        at += 1 + body[at]
        texts = []
        for _ in range(n_columns):
            if at >= len(body) or body[at] not in (1, 4, 8):
                return
            start = at + 1 + body[at]
            at = start + int.from_bytes(body[at + 1 : start], "little")
            if at > len(body):
                return
            texts.append(body[start:at].decode("utf-8", "replace"))
        yield stamp, texts


def _deduce(stamps: np.ndarray, previous: float, period: float) -> np.ndarray:
    """A stamp that was left out is the one before it plus a period."""
    absent = np.isnan(stamps)
    if not absent.any():
        return stamps
    place = np.arange(1, len(stamps) + 1)
    source = np.maximum.accumulate(np.where(absent, 0, place))
    return np.r_[previous, np.where(absent, 0.0, stamps)][source] + (place - source) * period
