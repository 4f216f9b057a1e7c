"""The filtered signal and its spectrum, for the few people whom a page is showing."""

from collections.abc import Sequence

import numpy as np

from neurochorus.dsp.signal import GRID_RATE, grid_index
from neurochorus.service.core.messages import Entry, Message, MessageModel, messages_by_time
from neurochorus.service.measures.base import Measure
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.windows import MIN_GOOD

_STEP_S = 0.1
_SPECTRUM_SAMPLES = 2 * GRID_RATE
_SPECTRUM_BINS = slice(1, 85)  # 0.5 to 42 Hz, where the filters are flat


class _Trace(MessageModel):
    channels: list[str]
    """The rows of `samples`."""
    rate: float
    """Of `samples`, in Hz."""
    samples: list[list[float | None]]
    """Filtered microvolts since the last message, channels x samples; null where spoilt."""
    spectrum: list[float] | None = None
    """Once a second: mean density over channels in dB, from 0.5 Hz in steps of 0.5 Hz."""


class Traces(Measure):
    name, title = "traces", "Signal"
    description = "The signal itself, only for WebSocket clients that ask for it."
    entry_model = _Trace
    on_request, tabulated = True, False
    watched: frozenset[str] = frozenset()

    def step(self, headsets: Sequence[Headset]) -> list[Message]:
        watched = [headset for headset in headsets if headset.id in self.watched]
        entries = (
            (t, each.id, _trace(each, t)) for each in watched for t in each.due_times(self.name, _STEP_S)
        )
        return messages_by_time(self.name, entries)


def _trace(headset: Headset, t: float) -> Entry:
    start, stop = grid_index(t - _STEP_S), grid_index(t)
    samples, faults, repaired = headset.read(start, stop)
    spoilt = (faults != 0) | repaired
    value: Entry = {
        "channels": list(headset.montage.labels),
        "rate": GRID_RATE,
        "samples": np.where(spoilt, np.array(None), samples.astype(float).round(1)).tolist(),
    }
    if t == round(t):
        value["spectrum"] = _spectrum(*headset.signal.grid.read(stop - _SPECTRUM_SAMPLES, stop))
    return value


def _spectrum(samples: np.ndarray, faults: np.ndarray) -> list[float] | None:
    if np.mean(faults == 0) < MIN_GOOD:
        return None
    taper = np.hanning(_SPECTRUM_SAMPLES + 1)[:-1]
    density = 2 * np.abs(np.fft.rfft(samples * taper)[:, _SPECTRUM_BINS]) ** 2 / (GRID_RATE * taper @ taper)
    return (10 * np.log10(density.mean(axis=0) + 1e-12)).round(1).tolist()
