"""Signals as they were sent, for the methods that the high-pass would spoil."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurochorus.drivers.files import Recording
from neurochorus.service.core.montage import Montage
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.offline.export.grid import on_grid
from neurochorus.service.offline.pipeline import play, without_measures
from neurochorus.service.offline.signals import RawStore, SignalFile


class Unfiltered(NamedTuple):
    samples: np.ndarray  # (channels, n) from time zero, in microvolts; NaN where lost
    montage: Montage
    rate: float


class UnfilteredSignals:
    """The files are played once more: a tap turns off checks on senders that the measures rely on."""

    def __init__(self, recordings: Sequence[Recording], starts: Sequence[float], settings: EngineSettings):
        self._recordings, self._starts, self._settings = recordings, starts, settings
        self._store: RawStore | None = None

    def reader(
        self, device: str, scratch: Path, channels: Sequence[str] | None = None
    ) -> Callable[[], Unfiltered] | None:
        """On the montage that it wore longest among those with all ``channels``; None without one."""
        if self._store is None:
            self._store = RawStore(scratch)
            with closing(Engine(without_measures(self._settings))) as engine:
                engine.add_tap(self._store.add)
                for _ in play(self._recordings, engine, self._starts):
                    pass
        files = [file for file in self._store.files_of(device) if not file.montage.lacking(channels or ())]
        if not (file := max(files, key=lambda file: file.end, default=None)) or not file.end:
            return None
        return partial(_read, file, self._store.spans[file][1], channels or file.montage.labels)


def _read(file: SignalFile, end: float, channels: Sequence[str]) -> Unfiltered:
    picks, blocks = file.montage.picks(channels), on_grid(file, 0.0, math.floor(end * file.rate + 1e-3) + 1)
    samples = np.hstack([block[picks].clip(-1e9, 1e9).astype(np.float32) for block in blocks])
    return Unfiltered(samples, file.montage, file.rate)
