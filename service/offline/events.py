"""Which events each file has, and the stored signal that is cut around them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from neurochorus.drivers.electrodes import electrode, in_fixed_order
from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.dsp.signal.resample import DELAY_S
from neurochorus.service.core.hed import parse, parse_pattern
from neurochorus.service.engine import EngineSettings
from neurochorus.service.measures.isc.settings import PRECISE_MS
from neurochorus.service.offline.pipeline import offered_markers
from neurochorus.service.offline.signals import SignalStore

_SPAN = (-0.2, 0.8)
_MOST_KINDS, _LONGEST_SPAN_S = 6, 4.0


def lags_of(patterns: Sequence[str], span: tuple[float, float] | None) -> range:
    """The span in samples of the grid, once it and the patterns are checked."""
    first, last = span or _SPAN
    if not (-_LONGEST_SPAN_S <= first <= 0 < last and 0.1 <= last - first <= _LONGEST_SPAN_S):
        raise InputError(
            f"--span is {first:g} {last:g}. Give seconds before and after the event, from 0.1 to "
            f"{_LONGEST_SPAN_S:g} s in all, such as -0.2 0.8."
        )
    if not len(set(map(parse_pattern, patterns))) == len(patterns) <= _MOST_KINDS:
        raise InputError(f"--event is given {len(patterns)} times. Give up to {_MOST_KINDS} that differ.")
    return range(round(first * GRID_RATE), round(last * GRID_RATE) + 1)


def select_events(
    pattern: str, recordings: Sequence[Recording], starts: Sequence[float], option: str = "--event"
) -> list[np.ndarray]:
    """The times in each file. An event that several streams carry counts once."""
    wanted, times = parse_pattern(pattern), []
    for start, recording in zip(starts, recordings, strict=True):
        own = np.array([start + t for t, label in recording.markers if wanted.selects(parse(label))], float)
        times.append(own[np.diff(own, prepend=-np.inf) > 0.5 / GRID_RATE])
    if not any(map(len, times)):
        raise InputError(f"{option} {pattern!r} selects no marker. {offered_markers(recordings)}")
    return times


def sample_of(times: np.ndarray) -> np.ndarray:
    """Where on the grid these moments show: the low-pass holds everything back a little."""
    return np.rint((times + DELAY_S) * GRID_RATE).astype(np.int64)


def channels_in(store: SignalStore) -> tuple[str, ...]:
    """Every electrode that anyone wore; if nobody's are named, the commonest column numbers."""
    worn = Counter(file.montage.labels for file in store.files.values())
    named = in_fixed_order(list({label for labels in worn for label in labels if electrode(label)}))
    return named or next((labels for labels, _ in worn.most_common(1)), ())


def measured_signal(
    store: SignalStore, device: str, channels: Sequence[str], settings: EngineSettings, timed: bool = True
) -> np.ndarray:
    """(channels, n) from time zero. Bad and repaired samples are NaN; if ``timed``, badly timed ones too."""
    limit_ms = settings.isc.max_uncertainty_ms or PRECISE_MS  # more would smear a response
    files = store.files_of(device)
    data = np.full((len(channels), max((file.end for file in files), default=1)), np.nan, np.float32)
    for file in files:
        columns = file.read()
        good = columns["good"] & ((columns["uncertainty_ms"] <= limit_ms) | (not timed))
        for label, samples, repaired in zip(
            file.montage.labels, columns["samples"], columns["repaired"], strict=True
        ):
            if label in channels:
                np.copyto(data[channels.index(label), : file.end], samples, where=good & ~repaired)
    return data
