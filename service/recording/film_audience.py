"""From a showing to an audience file, on the film's own time."""

import math
import os
import threading
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.config import load_config
from neurochorus.service.models.audience import write_audience
from neurochorus.service.offline.audience import audience_of, listen
from neurochorus.service.offline.pipeline import line_up, open_recordings
from neurochorus.service.offline.signals import GroupSignal, IscStore, StoredPeople
from neurochorus.service.recording import library
from neurochorus.service.recording.showings import Stretch, read_showing

_MARKER = "Film starts"  # the player sends it


def write_film_audience(folder: Path, number: int, out: Path) -> None:
    """Working files go beside ``out``."""
    showing, (xdf, config) = read_showing(folder, number), library.signal_and_config(folder)
    settings = load_config(config, {})
    recordings = open_recordings(xdf, settings)
    store = IscStore(out.parent, settings.isc.method)
    signal, reasons = listen(recordings, line_up(recordings), settings, store, None)
    origin, length = math.floor(recordings[0].started or 0), showing.film.duration_s
    signal = signal and _on_film_time(signal, showing.stretches(), origin, length, out.parent)
    saved, _ = audience_of(signal, (0, length), reasons, recordings, _MARKER, settings)
    if saved.facts.p >= 0.05:
        raise InputError(
            f"This class shared no response beyond chance (p = {saved.facts.p:.2f}), so nobody would agree "
            "with it. Make the audience from another showing."
        )
    with out.open("wb") as file:
        write_audience(file, saved)


def _on_film_time(
    signal: GroupSignal, stretches: Iterable[Stretch], origin: float, length_s: float, scratch: Path
) -> GroupSignal:
    """Of a part that was shown twice, the first time counts."""
    positions = np.arange(math.ceil(length_s * GRID_RATE)) / GRID_RATE
    t = np.full(len(positions), np.nan)
    for stretch in stretches:
        t = np.fmin(t, np.interp(positions, stretch.positions, stretch.times, np.nan, np.nan))
    at = ((t - origin - signal.start) * GRID_RATE).round()
    recorded = (at >= 0) & (at < signal.good.shape[1])
    at = np.where(recorded, at, 0).astype(int)
    data = StoredPeople.write(scratch, (person[:, at] * recorded for person in signal.data))
    return GroupSignal(signal.ids, signal.channels, 0, data, signal.good[:, at] & recorded)


def main(ready: Callable[[], None], folder: str, number: int, out: str) -> None:
    """Runs in a ``ChildProcess``, as a report does."""
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        write_film_audience(Path(folder), number, Path(out))
    except InputError as error:  # the parent is told one line
        raise InputError(str(error).partition("\n")[0]) from None
    except OSError as error:
        raise InputError(f"Cannot write the audience: {error.strerror}. Make room on the disk.") from None
    ready()
    threading.Event().wait()
