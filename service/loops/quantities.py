"""The one table that says where each per-person number is found in the messages.

Feedback, alerts, event averages and the LSL output all read it, so a new row serves them all.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from neurochorus.dsp.errors import InputError

Entry = dict[str, Any]  # one device's part of a message
Reader = Callable[[Entry], float | None]

BANDS = ("delta", "theta", "alpha", "beta", "gamma")


@dataclass(frozen=True, slots=True)
class Quantity:
    """A number that one kind of message holds for each person."""

    kind: str
    title: str
    unit: str
    read: Reader
    spread: float  # a usual standard deviation at rest; in dB if logarithmic
    logarithmic: bool = False  # skewed and positive, so it is smoothed and compared in dB
    limits: tuple[float, float] = (0.0, math.inf)
    change: Reader | None = None  # against the person's baseline
    change_unit: str = ""
    wait_s: float = 0.0  # how long the engine itself may hold a window back
    due: Callable[[Entry], bool] | None = None  # for a value that only some windows carry

    def scaled(self, value: float | None) -> float | None:
        """The value on the scale where it is smoothed and compared; None if it has no place there."""
        if value is None or not math.isfinite(value):
            return None
        if self.logarithmic:
            return 10.0 * math.log10(value) if value > 0.0 else None
        return float(value)

    def unscaled(self, scaled: float) -> float:
        value = 10.0 ** (min(scaled, 300.0) / 10.0) if self.logarithmic else scaled
        return min(max(value, self.limits[0]), self.limits[1])


def _field(name: str) -> Reader:
    return lambda entry: entry.get(name)


def _inner(outer: str, name: str) -> Reader:
    return lambda entry: inner.get(name) if (inner := entry.get(outer)) else None


def _spectral(name: str, title: str, unit: str, spread: float) -> Quantity:
    change = _inner("change", name)
    return Quantity("bands", title, unit, _field(name), spread, True, change=change, change_unit="dB")


def _own_isc(entry: Entry) -> float | None:
    # The average outlives the windows that it was made from.
    return None if entry.get("window") is None else entry.get("isc")


QUANTITIES: dict[str, Quantity] = {
    "isc": Quantity("isc", "ISC", "", _own_isc, 0.03, limits=(-1.0, 1.0), wait_s=3.5),
    "lzc": Quantity("lzc", "LZc", "", _field("lzc"), 0.02, change=_field("change"), change_unit="%"),
    **{band: _spectral(band, f"{band.capitalize()} power", "uV^2", 1.5) for band in BANDS},
    "workload": _spectral("workload", "Workload", "", 2.0),
    "drowsiness": _spectral("drowsiness", "Drowsiness", "", 3.0),
    "state": Quantity("state", "State probability", "", _field("probability"), 0.1, limits=(0.0, 1.0)),
}


def _ratio(above: str, below: str) -> Quantity:
    def read(entry: Entry) -> float | None:
        top, bottom = entry.get(above), entry.get(below)
        return top / bottom if top and bottom else None

    def change(entry: Entry) -> float | None:
        changes = entry.get("change") or {}
        top, bottom = changes.get(above), changes.get(below)
        return None if top is None or bottom is None else top - bottom

    title = f"{above.capitalize()} over {below}"
    return Quantity("bands", title, "", read, 2.0, True, change=change, change_unit="dB")


def _is_labelled(entry: Entry) -> bool:
    # Statistics span 5 s, so they outlast the signal; the newest labels do not.
    return entry.get("coverage") is not None and not entry.get("labels", "").endswith("-")


def _coverage(letter: str) -> Quantity:
    def read(entry: Entry) -> float | None:
        return entry["coverage"].get(letter) if _is_labelled(entry) else None

    return Quantity("microstates", f"Coverage of microstate {letter}", "", read, 0.04, limits=(0.0, 1.0))


def _duration(letter: str) -> Quantity:
    def read(entry: Entry) -> float | None:
        statistics = entry.get("statistics")
        return statistics["duration_ms"].get(letter) if statistics and _is_labelled(entry) else None

    def due(entry: Entry) -> bool:
        return bool(entry.get("statistics")) or not _is_labelled(entry)

    return Quantity("microstates", f"Duration of microstate {letter}", "ms", read, 0.7, True, due=due)


def quantity(name: str) -> Quantity:
    """The quantity called ``name``: a row of the table, ``theta/beta``, ``coverage:A`` or ``duration:A``."""
    if name in QUANTITIES:
        return QUANTITIES[name]
    above, _, below = name.partition("/")
    if above in BANDS and below in BANDS and above != below:
        return _ratio(above, below)
    if match := re.fullmatch(r"(coverage|duration):([A-Z])", name):
        return (_coverage if match[1] == "coverage" else _duration)(match[2])
    raise InputError(
        f"{name[:40]!r} is not a measure. Use one of {', '.join(QUANTITIES)}; a ratio of two bands, such as "
        "theta/beta; or coverage:A or duration:A, with a microstate's letter."
    )


def tidy_name(name: str) -> str:
    """A measure's name as typed, in its proper spelling. Raises InputError if there is no such measure."""
    head, colon, letter = "".join(name.split()).partition(":")
    tidy = head.lower() + colon + letter.upper()
    quantity(tidy)
    return tidy
