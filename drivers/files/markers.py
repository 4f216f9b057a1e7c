"""Markers from the columns that carry them beside the EEG."""

import re
from collections.abc import Sequence

import numpy as np

from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.files.stream import Marker

MAX_MARKERS = 100_000
_PULSES = re.compile(
    r"(eeg)?(hardware)?(markers?|mrk|trig(gers?)?|trg|events?|sti|stim(ulus)?|status|elements|annotations?)"
    r"(hardware|channel|id|code|value|type|label)?\d*"
)
_STATES = re.compile(r"class|label|condition")
_EMOTIV = ("markerindex", "markertype", "markervalueint")
_STREAM_TYPES = {"markers", "marker", "events", "event", "stim", "trigger", "triggers"}
_CONTACT = re.compile(
    r"(?<![a-z])(hsi|horseshoe|stability|contact|quality|impedances?|is.?good)(?![a-z])", re.I
)


def _key(label: str) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", label.casefold())


def is_typed_as_markers(info: StreamInfo) -> bool:
    """Some senders give that type to each electrode's contact quality too, which is a signal."""
    sampled = info.format != "string" and (info.rate > 0 or len(info.columns) > 1)
    return info.type.strip().casefold() in _STREAM_TYPES and not (sampled and _CONTACT.search(info.name))


def is_marker_column(column: Column) -> bool:
    key = _key(column.label)
    typed = _key(column.type) in ("stim", "trigger", "marker", "markers")
    return typed or key in _EMOTIV or bool(_PULSES.fullmatch(key) or _STATES.fullmatch(key))


def _text(value: float) -> str:
    return f"{value:.15g}"


class MarkerColumns:
    """Collects markers block by block: a trigger at each new value but zero, a state at each change."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.picks = [index for index, column in enumerate(columns) if is_marker_column(column)]
        self._labels = [columns[index].label.strip() for index in self.picks]
        self.keys = [_key(label) for label in self._labels]
        self._previous = np.full(len(self.picks), np.nan)
        self._found: list[list[Marker]] = [[] for _ in self.picks]
        self._flooded: set[int] = set()

    def add(self, values: np.ndarray, times: np.ndarray) -> None:
        """``values`` holds the rows ``picks`` of a block."""
        if not self.picks or not len(times):
            return
        values = np.where(np.isfinite(values), values, np.nan)
        for row, key in enumerate(self.keys):
            if row in self._flooded or (key in _EMOTIV[1:] and _EMOTIV[0] in self.keys):
                continue
            for at in self._changes(row, values[row])[: MAX_MARKERS + 1]:
                self._found[row].append((float(times[at]), self._label(row, values[:, at])))
            if len(self._found[row]) > MAX_MARKERS:
                self._flooded.add(row)
                self._found[row].clear()

    def _changes(self, row: int, values: np.ndarray) -> np.ndarray:
        is_state = _STATES.fullmatch(self.keys[row])
        places = np.flatnonzero(~np.isnan(values)) if is_state else np.arange(len(values))
        series = np.r_[self._previous[row], np.nan_to_num(values[places])]
        self._previous[row] = series[-1]
        changed = series[1:] != series[:-1]
        return places[changed if is_state else changed & (series[1:] != 0)]

    def _label(self, row: int, values: np.ndarray) -> str:
        if _STATES.fullmatch(self.keys[row]):
            return f"{self._labels[row]}={_text(values[row])}"
        if self.keys[row] != _EMOTIV[0]:
            return _text(values[row])
        # EmotivPRO numbers its markers, and repeats the number with a minus where an interval ends.
        value = np.nan_to_num(values[self.keys.index(_EMOTIV[2])]) if _EMOTIV[2] in self.keys else 0
        label = _text(value) if value else f"marker {_text(abs(values[row]))}"
        return label if values[row] > 0 else f"{label} end"

    @property
    def markers(self) -> list[Marker]:
        return [marker for found in self._found for marker in found]

    @property
    def warnings(self) -> list[str]:
        return [
            f"The column {self._labels[row]} changes more than {MAX_MARKERS} times, so it gives no markers."
            for row in sorted(self._flooded)
        ]
