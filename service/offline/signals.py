"""Whole signals, taken from the engine and kept on disk, for the methods that need more than a window."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from neurochorus.dsp.signal import GRID_RATE, grid_index
from neurochorus.service.core.formatting import grouped
from neurochorus.service.core.messages import Message
from neurochorus.service.core.montage import Montage
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.isc.settings import IscMethod

_SCALED_STEPS = 15  # to a typical standard deviation, so that 8 of those fit a byte; it adds 0.04 % of noise


class Excerpt(NamedTuple):
    """Consecutive samples of the common grid. Those that never came are zero, and not good."""

    samples: np.ndarray  # (channels, n)
    repaired: np.ndarray  # (channels, n)
    good: np.ndarray  # (n,)
    uncertainty_ms: np.ndarray  # (n,): of their times

    def timed_within(self, limit_ms: float) -> np.ndarray:
        return self.good & (self.uncertainty_ms <= limit_ms)


class SignalFile:
    """One device's samples on one montage and at one rate. The first write settles the columns."""

    def __init__(self, path: Path, device: str, montage: Montage, rate: float) -> None:
        self.device, self.montage, self.rate = device, montage, rate
        self.end = 0
        self._path = path
        path.touch()

    def write(self, first: int, **columns: np.ndarray) -> None:
        """Each column has time as its last axis."""
        if not self.end:
            self._record = np.dtype([(name, each.dtype, each.shape[:-1]) for name, each in columns.items()])
        records = np.empty(len(columns["good"]), self._record)
        for name, each in columns.items():
            records[name] = each.T
        with self._path.open("r+b") as file:
            file.seek(first * records.itemsize)
            file.write(records.tobytes())
        self.end = max(self.end, first + len(records))

    def read(self, first: int = 0, stop: int | None = None) -> dict[str, np.ndarray]:
        records = np.zeros((self.end if stop is None else stop) - first, self._record)
        with self._path.open("rb") as file:
            file.seek(first * records.itemsize)
            file.readinto(records.view(np.uint8).data)
        return {name: records[name].T for name in self._record.names or ()}


class SignalStore:
    """As a stage of the engine, it keeps the common grid, or with ``own_rate`` each headset's own samples.

    With ``cleaned``, the grid has passed the artifact stage. Its files go into a new folder inside
    ``scratch``, which the caller removes.
    """

    def __init__(self, scratch: Path, own_rate: bool = False, cleaned: bool = False) -> None:
        self._cleaned = cleaned
        self.files: dict[tuple[str, Montage, float], SignalFile] = {}
        self._folder, self._own_rate = Path(tempfile.mkdtemp(dir=scratch)), own_rate
        self.name = f"store {self._folder.name}"  # each store notes under it how far it has read a headset

    def step(self, headsets: Sequence[Headset]) -> list[Message]:
        for headset in headsets:
            if headset.signal.own.end:
                (self._add_own if self._own_rate else self._add_grid)(headset)
        return []

    def read(self, device: str, channels: Sequence[str], first: int, stop: int) -> Excerpt:
        """From the times at which the device had all of ``channels``."""
        shape = (len(channels), stop - first)
        found = Excerpt(
            np.zeros(shape, np.float32),
            np.zeros(shape, bool),
            np.zeros(shape[1], bool),
            np.zeros(shape[1], np.float32),
        )
        for file in self.files_of(device):
            if not file.montage.lacking(channels):
                columns, picks = file.read(first, stop), file.montage.picks(channels)
                for name, target in found._asdict().items():
                    column = columns[name][picks] if target.ndim == 2 else columns[name]
                    np.copyto(target, column, where=columns["written"])
        return found

    def files_of(self, device: str) -> list[SignalFile]:
        return [file for file in self.files.values() if file.device == device]

    def _add_grid(self, headset: Headset) -> None:
        grid = headset.signal.grid
        first = max(headset.state.get(self.name, grid_index(headset.signal.began)), grid.end - grid.length, 0)
        if first < grid.end:
            samples, faults, repaired = (headset.read_cleaned if self._cleaned else headset.read)(
                first, grid.end
            )
            n = len(faults)
            flags = {"good": faults == 0, "written": np.ones(n, bool)}
            flags["uncertainty_ms"] = np.full(n, headset.uncertainty_ms, np.float32)
            self._file(headset.id, headset.montage).write(first, samples=samples, repaired=repaired, **flags)
            headset.state[self.name] = grid.end

    def _add_own(self, headset: Headset) -> None:
        """End to end, with their times. A long gap takes up one second."""
        signal, first = headset.signal, headset.state.get(self.name, 0)
        if first < (stop := signal.own.end):
            (samples, faults), file = (
                headset.own.read(first, stop),
                self._file(headset.id, headset.montage, signal.rate),
            )
            file.write(file.end, samples=samples, good=faults == 0, times=signal.own_times(first, stop))
            headset.state[self.name] = stop

    def _file(self, device: str, montage: Montage, rate: float = GRID_RATE) -> SignalFile:
        if (key := (device, montage, rate)) not in self.files:
            self.files[key] = SignalFile(self._folder / str(len(self.files)), *key)
        return self.files[key]


class RawStore(SignalStore):
    """As a tap of the engine, it keeps each headset's samples as sent, end to end, with their times."""

    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self.spans: dict[SignalFile, tuple[float, float]] = {}

    def add(self, headset: Headset, eeg: np.ndarray, times: np.ndarray, missing: np.ndarray) -> None:
        """``good`` is false for a sample that follows a gap."""
        file = self._file(headset.id, headset.montage, headset.signal.rate)
        first, last = self.spans.get(file, (np.inf, -np.inf))
        if (kept := (missing >= 0) & (times > last)).any():
            times = times[kept]
            follows = (missing[kept] == 0) & (np.diff(times, prepend=last) < 2.5 / file.rate)
            follows[0] &= self.name in headset.state
            file.write(file.end, samples=eeg[:, kept], good=follows, times=times)
            self.spans[file], headset.state[self.name] = (min(first, times[0]), times[-1]), True


@dataclass(frozen=True)
class StoredPeople(Sequence[np.ndarray]):
    """Each person's (channels, n). One takes up memory only while it is held, so hold few at a time."""

    paths: Sequence[Path]
    sample: np.dtype  # of all channels
    span: range

    @classmethod
    def write(cls, scratch: Path, people: Iterable[np.ndarray]) -> Self:
        folder, paths = Path(tempfile.mkdtemp(dir=scratch)), list[Path]()
        for person in people:
            paths.append(folder / str(len(paths)))
            paths[-1].write_bytes(person.tobytes("F"))
        return cls(paths, np.dtype((person.dtype, (len(person),))), range(person.shape[1]))

    def part(self, span: slice, rows: Iterable[int] | None = None) -> Self:
        paths = self.paths if rows is None else [self.paths[row] for row in rows]
        return replace(self, paths=paths, span=self.span[span])

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, row: Any) -> Any:
        mapped = np.memmap(str(self.paths[row]), self.sample, "r")
        return np.asarray(mapped)[self.span.start : self.span.stop].T


@dataclass(frozen=True)
class GroupSignal:
    """Everyone on one grid, from ``start`` seconds on, and zero wherever not ``good``."""

    ids: list[str]
    channels: tuple[str, ...]
    start: int
    data: StoredPeople
    good: np.ndarray  # (people, n)


class IscStore(SignalStore):
    """Keeps the seconds that the live ISC saw: scaled, for the classic method, or else in microvolts."""

    def __init__(self, scratch: Path, method: IscMethod) -> None:
        super().__init__(scratch)
        self._scaled = method == "classic"
        self._ends: defaultdict[tuple[str, ...], set[int]] = defaultdict(set)

    def add(
        self, t: int, channels: tuple[str, ...], ids: list[str], blocks: np.ndarray, good: np.ndarray
    ) -> None:
        if good.any():
            self._ends[channels].add(t)
            if self._scaled:
                steps = np.rint(blocks * _SCALED_STEPS).clip(-127, 127).astype(np.int8)
            else:
                steps = blocks.clip(-60_000, 60_000).astype(np.float16)
            for id_, samples, own_good in zip(ids, steps, good, strict=True):
                self._file(id_, Montage(channels, None)).write(
                    (t - 1) * GRID_RATE, samples=samples, good=own_good
                )

    def group_signal(self, any_unit: bool = False) -> GroupSignal | None:
        """The signal on the channels in use longest; None if nothing was kept.

        It is float16 in the live ISC's unit; with ``any_unit``, a scaled one is int8, in half the memory.
        """
        if not self._ends:
            return None
        channels = max(self._ends, key=lambda worn: len(self._ends[worn]))
        usable = [file for file in self.files.values() if not file.montage.lacking(channels)]
        ends = {end for file in usable for end in self._ends[file.montage.labels]}
        first, stop = (min(ends) - 1) * GRID_RATE, max(ends) * GRID_RATE
        people = grouped(usable, lambda file: file.device)
        good = np.zeros((len(people), stop - first), bool)

        def joined() -> Iterator[np.ndarray]:
            for files, own_good in zip(people.values(), good, strict=True):
                samples = np.zeros((len(channels), stop - first), np.int8 if self._scaled else np.float16)
                for file in files:
                    columns, picks = file.read(first, stop), file.montage.picks(channels)
                    np.copyto(samples, columns["samples"][picks], where=columns["good"])
                    own_good |= columns["good"]
                yield samples if any_unit or not self._scaled else samples / np.float16(_SCALED_STEPS)

        data = StoredPeople.write(self._folder, joined())
        return GroupSignal(list(people), channels, min(ends) - 1, data, good)
