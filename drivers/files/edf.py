"""EDF, EDF+ and BDF.

Read here and not by MNE, which joins the pieces of a discontinuous file, resamples every signal to the
fastest one's rate, and takes a unit that it does not know for volts.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from neurochorus.drivers.electrodes import electrodes_in
from neurochorus.drivers.events import Column
from neurochorus.drivers.files.edf_header import Header, Signal, read_header
from neurochorus.drivers.files.markers import MarkerColumns, is_marker_column
from neurochorus.drivers.files.stream import BLOCK_VALUES, Block, Contents, FileStream, Marker, plain_info
from neurochorus.dsp.errors import InputError

_ANNOTATION = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15[\d.]*)?\x14([^\0]*)")


def read_edf(path: Path) -> Contents:
    edf = _Edf(path, read_header(path))
    markers = edf.read_annotations()
    edf.check_stamp_columns()
    markers += edf.read_marker_signals()
    info = plain_info([Column(signal.label, signal.unit) for signal in edf.kept], edf.rate, exact=True)
    stream = FileStream(info, edf.n_samples, 0.0, edf.last_time(), edf.blocks)
    started = edf.header.started and edf.header.started + edf.origin
    return Contents([stream], {"Markers": markers}, edf.warnings, started)


class _Edf:
    def __init__(self, path: Path, header: Header) -> None:
        self.path, self.header = path, header
        self.warnings: list[str] = []
        self.kept = self._signals_at_eeg_rate()
        self.length = self.kept[0].length
        self.rate = self.length / header.record_s
        self.n_records = self._count_records()
        self.n_samples = self.n_records * self.length
        self.origin = 0.0  # of the first sample, after the header's start time
        self._onsets: np.ndarray | None = None  # of each record, in a discontinuous file
        self._stamp_signals: list[Signal] = []
        self._first_stamp = 0.0

    def _signals_at_eeg_rate(self) -> list[Signal]:
        signals = [signal for signal in self.header.signals if signal.length and not signal.is_annotations]
        if not signals or not 1e-6 <= self.header.record_s <= 1e6:
            raise InputError("It holds no sampled signal. Give the file that has the EEG.")
        if unscaled := [signal.label for signal in signals if math.isnan(signal.gain)]:
            self.warnings.append(f"The header gives no range for {', '.join(unscaled)}; left out.")
            signals = [signal for signal in signals if not math.isnan(signal.gain)]
        if not signals:
            raise InputError("Its header gives no range for any signal. Export it again.")
        scalp = list(compress(signals, electrodes_in([signal.label for signal in signals])))
        votes = Counter(signal.length for signal in scalp or signals)
        length = max(votes, key=lambda n: (votes[n], n))
        if other := [s.label for s in scalp if s.length != length]:
            self.warnings.append(f"{', '.join(other)}: sampled at another rate than the rest; left out.")
        return [signal for signal in signals if signal.length == length]

    def _count_records(self) -> int:
        declared = self.header.n_records
        present, rest = divmod(self.path.stat().st_size - self.header.size, self.header.record_bytes)
        if not present:
            raise InputError("It ends before its first whole record, so it holds no data. Export it again.")
        if present < declared or (declared <= 0 and rest):
            self.warnings.append(f"It is cut short; its first {present * self.header.record_s:g} s are read.")
        elif 0 < declared < present:
            self.warnings.append(f"Its header declares {declared} records; all {present} present are read.")
        return present

    def _records(self, first: int = 0) -> Iterator[tuple[int, np.ndarray]]:
        """The index of a record, and the bytes of it and a few more, as (records, bytes)."""
        size = self.header.record_bytes
        step = max(1, BLOCK_VALUES * self.header.width // size)
        for at in range(first, self.n_records, step):
            n = min(step, self.n_records - at)
            with self.path.open("rb") as file:  # not held open: there may be hundreds of files
                file.seek(self.header.size + at * size)
                data = file.read(n * size)
            if len(data) < n * size:
                raise InputError(f"{self.path} has shrunk while it was being read. Try again.")
            yield at, np.frombuffer(data, np.uint8).reshape(n, size)

    def _bytes(self, records: np.ndarray, signal: Signal) -> np.ndarray:
        width = self.header.width
        return records[:, signal.start * width : (signal.start + signal.length) * width]

    def _decode(self, records: np.ndarray, signals: Sequence[Signal]) -> np.ndarray:
        values = np.empty((len(signals), len(records) * signals[0].length))
        for row, signal in zip(values, signals, strict=True):
            raw = np.ascontiguousarray(self._bytes(records, signal)).ravel()
            if self.header.width == 2:
                digital = raw.view("<i2")
            else:
                digital = raw[2::3].view(np.int8).astype(np.int32) << 16 | raw[1::3].astype(np.int32) << 8
                digital |= raw[::3]
            if self.header.width == 3 and signal.label.lower() == "status":
                row[:] = digital & 0xFFFF  # BioSemi keeps the amplifier's state in the high bits
            else:
                row[:] = digital * signal.gain + signal.shift
        return values

    def _times(self, at: int, records: np.ndarray) -> np.ndarray:
        if self._stamp_signals:
            seconds, milliseconds = self._decode(records, self._stamp_signals)
            return seconds + milliseconds / 1000 - self._first_stamp
        if self._onsets is not None:
            return (self._onsets[at : at + len(records), None] + np.arange(self.length) / self.rate).ravel()
        return np.arange(at * self.length, (at + len(records)) * self.length) / self.rate

    def blocks(self) -> Iterator[Block]:
        for at, records in self._records():
            n = self.n_samples - at * self.length
            times = self._times(at, records)[:n]
            yield Block(self._decode(records, self.kept)[:, :n], times, times)

    def last_time(self) -> float:
        record, sample = divmod(self.n_samples - 1, self.length)
        return float(self._times(*next(self._records(record)))[sample])

    def read_annotations(self) -> list[Marker]:
        signals = [signal for signal in self.header.signals if signal.is_annotations]
        markers: list[Marker] = []
        onsets = []
        for _, records in self._records() if signals else ():
            for record in np.hstack([self._bytes(records, signal) for signal in signals]):
                found = _ANNOTATION.findall(record.tobytes())
                onsets.append(float(found[0][0]) if found and found[0][1][:1] == b"\x14" else math.nan)
                markers += [
                    (float(onset), text.decode("utf-8", "replace"))
                    for onset, texts in found
                    for text in texts.split(b"\x14")
                    if text.strip()
                ]
        self.origin = onsets[0] if onsets and not math.isnan(onsets[0]) else 0.0
        if self.header.discontinuous:
            self._onsets = np.array(onsets) - self.origin
            least = self.header.record_s - 0.5 / self.rate
            if not onsets or np.isnan(onsets).any() or (np.diff(self._onsets) < least).any():
                raise InputError(
                    "It is discontinuous (EDF+D), but the times of its records are missing or overlap. "
                    "Export it again."
                )
        return [(onset - self.origin, label) for onset, label in markers]

    def check_stamp_columns(self) -> None:
        """EmotivPRO writes each sample's time, and a headset's true rate can be 1 % off the nominal one."""
        by_label = {signal.label.upper(): signal for signal in self.kept}
        if not {"TIME_STAMP_S", "TIME_STAMP_MS"} <= by_label.keys():
            return
        self._stamp_signals = [by_label["TIME_STAMP_S"], by_label["TIME_STAMP_MS"]]
        times = np.concatenate([self._times(at, records) for at, records in self._records()])
        steps = np.diff(times) * self.rate
        n_rising = int(np.argmax(np.r_[steps, 0] < 0.5)) + 1
        # The last record may be padded, and then its stamps stop rising.
        complete = n_rising > max(self.n_samples - self.length, 1)
        if complete and abs(np.median(steps[: n_rising - 1]) - 1) < 0.05:
            self._first_stamp, self.n_samples = times[0], n_rising
        else:
            self._stamp_signals = []

    def read_marker_signals(self) -> list[Marker]:
        signals = [s for s in self.header.signals if s.length and is_marker_column(Column(s.label))]
        signals = [signal for signal in signals if not math.isnan(signal.gain)]
        markers = []
        for length in sorted({signal.length for signal in signals}):
            group = [signal for signal in signals if signal.length == length]
            finder = MarkerColumns([Column(signal.label) for signal in group])
            for at, records in self._records():
                places = np.arange(len(records) * length) * self.length // length
                # Scaling to 16 bits and back leaves a trigger code a little off its whole number.
                finder.add(np.round(self._decode(records, group)), self._times(at, records)[places])
            markers += finder.markers
            self.warnings += finder.warnings
        return markers
