"""Make sense of a table's time column: its unit, its rate, and whether it is a grid; or of its counter."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from neurochorus.drivers.files.options import MIN_RATE, too_slow
from neurochorus.drivers.files.timeline import JUMP_S, carried_forward, plausible
from neurochorus.dsp.errors import InputError

DAY_S = 86_400.0
_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": DAY_S}
_UNIT_WORDS = {
    "ms": r"ms(ecs?)?|milli(s|secs?|seconds?)",
    "us": r"[uμ]s(ecs?)?|micro(s|secs?|seconds?)",
    "ns": r"ns|nanoseconds?",
    "s": r"s|secs?|seconds?",
}
_COMMON_RATES = (100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 500, 512, 600, 1000, 1024, 2000, 2048)
_TIME_OF_DAY = re.compile(
    r"(?<!\d)(?:(\d\d?):)?(\d\d?):(\d\d)(?:[.,:](\d{1,9}))?\s*([ap]\.?m)?", re.I | re.ASCII
)
_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d\d?)([-/.])(\d\d?)[-/.](\d{4})", re.ASCII)
_ZONE = re.compile(r"\d:\d\d(?:[.,]\d+)?\s*(Z|[+-]\d\d:?\d\d)$")


@dataclass
class Timing:
    rate: float  # nominal
    period: float  # true
    n_samples: int
    stamps: np.ndarray | None = None  # in seconds; None where they are simply multiples of the period
    exact: bool = True
    origin: float = 0.0  # the first sample's stamp, in seconds
    unit: float | None = None  # seconds for each unit of the column; None if the column is not used
    warnings: list[str] = field(default_factory=list)

    def times(self, start: int, stop: int) -> np.ndarray:
        """Seconds from the first sample, never decreasing; for stamps that are not exact, roughly."""
        if self.stamps is None:
            return np.arange(start, stop) * self.period
        if self.exact:
            return self.stamps[start:stop]
        lead = min(start, 8)
        times = self.stamps[start - lead : stop + 8] - self.origin
        times = carried_forward(times, plausible(times), 0.0)
        return np.maximum.accumulate(np.maximum(times, 0.0))[lead : lead + stop - start]


def time_of_day(text: str) -> float:
    """Seconds since midnight; NaN if there is no time. Leaving the date aside avoids 01/02 against 02/01."""
    found = _TIME_OF_DAY.search(text)
    if not found:
        return math.nan
    hours = int(found[1] or 0)
    if found[5]:
        hours = hours % 12 + (12 if found[5][0] in "pP" else 0)
    return hours * 3600 + int(found[2]) * 60 + float(f"{found[3]}.{found[4] or 0}")


def midnight(text: str) -> float | None:
    """The Unix time that ``time_of_day(text)`` counts from, if the date is there and is not ambiguous."""
    found, seconds = _DATE.search(text), time_of_day(text)
    if not found or not seconds < DAY_S:
        return None
    if found[1]:
        year, month, day = int(found[1]), int(found[2]), int(found[3])
    else:
        year, month, day = int(found[7]), int(found[6]), int(found[4])
        if found[5] != "." and month != day and max(month, day) <= 12:
            return None
        month, day = (day, month) if month > 12 else (month, day)
    zone, whole = _ZONE.search(text), int(seconds)
    stamp = f"{year:04}-{month:02}-{day:02}T{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(stamp + (zone[1] if zone else "")).timestamp() - whole
    return None


def unit_in_name(name: str) -> float | None:
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    return next(
        (_UNITS[u] for u, pattern in _UNIT_WORDS.items() for w in words if re.fullmatch(pattern, w)), None
    )


def evenly(n_samples: int, rate: float | None, why: str) -> Timing:
    if rate is None:
        raise InputError(f"{why} Give the sampling rate with --rate (an Emotiv EPOC has 128 or 256 Hz).")
    return Timing(rate, 1 / rate, n_samples)


def follow_counter(timing: Timing, counts: np.ndarray, modulus: int | None, lines: np.ndarray) -> None:
    """Open a gap in evenly spaced rows wherever their counter skips, if it is one that counts samples."""
    rows = np.flatnonzero(np.abs(counts) < 1e15)
    counts = counts[rows]
    if len(rows) < 3 or np.mean(np.diff(counts) == 1) < 0.8 or (counts % 1).any():
        return
    if modulus is None and (np.diff(counts) < 0).any():
        modulus = int(np.ptp(counts)) + 1
        if len(np.unique(counts)) != modulus:
            return  # its cycle is not plain
    cycle = modulus or 2**52
    wild = np.r_[False, (counts[2:] - counts[:-2]) % cycle == rows[2:] - rows[:-2], False]
    wild[1:] &= np.diff(counts) % cycle != np.diff(rows)
    rows, counts = rows[~wild], counts[~wild]
    steps = np.diff(counts) % cycle
    if len(restarts := np.flatnonzero((steps > 2**30) & (np.diff(counts) < 0))):
        raise InputError(
            f"At line {lines[rows[restarts[0] + 1]]} its counter begins again, so recordings were joined. "
            "Split the file there, with the header in each part."
        )
    advances = np.r_[0.0, np.ones(timing.n_samples - 1)]
    advances[rows[1:]] += np.maximum(steps - np.diff(rows), -1)  # a repeated row falls on the same time
    if n_lost := int((advances[advances > 1] - 1).sum()):
        timing.warnings.append(f"Its counter shows that {n_lost} samples were lost.")
    if (advances[1:] != 1).any():
        timing.stamps = np.cumsum(advances) * timing.period


def understand(
    raw: np.ndarray, lines: np.ndarray, unit: float | None, rate: float | None, usual: tuple[float, ...]
) -> Timing:
    """``rate`` is the file's or the user's, if either gave one; ``usual`` are the rates of its headset."""
    known = np.flatnonzero(np.isfinite(raw))
    if len(known) < 2:
        return evenly(len(raw), rate, "Its time column has fewer than two stamps.")
    step = _typical_step(raw[known], known)
    if step < 0:
        raise InputError("Its stamps run backwards. Sort it by time, earliest first.")
    unit = unit or _unit_by_size(float(np.median(raw[known])), step) or _unit_by_step(step, rate, usual)
    if unit is None:
        return evenly(len(raw), rate, f"Its time column rises by {step:g} a row, in an unknown unit.")
    stamps = _filled(raw, known, step) * unit
    if (resolution := _rounding(stamps)) is not None:
        return _despite_rounding(stamps, resolution, rate, usual)
    _refuse_jumps_back(stamps, lines)
    timing = _as_grid(stamps) or _as_stamped(stamps, step * unit)
    timing.unit = unit
    timing.rate = _nominal_rate(timing, rate, usual)
    return timing


def _typical_step(stamps: np.ndarray, rows: np.ndarray) -> float:
    """Over some rows, so that bursts even out; as a median, so that gaps do not count."""

    def over(kept: np.ndarray | slice, most: int) -> float:
        times, places = stamps[kept], rows[kept]
        lag = max(1, min(len(times) // 3, most))
        return float(np.median((times[lag:] - times[:-lag]) / (places[lag:] - places[:-lag])))

    step, steps = over(slice(None), 256), np.diff(stamps)
    # A serial dongle can deliver half a second at once; then only whole bursts give the rate.
    ends = np.flatnonzero(steps > 8 * step)
    return over(ends, 16) if len(ends) > 3 and 0 <= np.median(steps) < step / 4 else step


def _unit_by_size(typical: float, step: float) -> float | None:
    """Unix time, or a spreadsheet's count of days."""
    if 25_000 < typical < 80_000 and step < 2e-5:
        return DAY_S
    fitting = [unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 9e8 < typical * unit < 4e9]
    return fitting[0] if fitting and step * fitting[0] < 100 else None


def _unit_by_step(step: float, rate: float | None, usual: tuple[float, ...]) -> float | None:
    for expected in (rate,) if rate else usual:
        for unit in (1.0, 1e-3, 1e-6, 1e-9):
            if 0.9 < step * unit * expected < 1.35:
                return unit
    if 0.2 < step < 1.1:
        return None  # one sample a second, a thousand, or only a row number
    return 1.0 if step <= 0.2 else 1e-3 if step < 200 else 1e-6 if step < 2e5 else 1e-9


def _filled(raw: np.ndarray, known: np.ndarray, step: float) -> np.ndarray:
    if len(known) == len(raw):
        return raw
    rows = np.arange(len(raw))
    return np.interp(rows, known, raw[known]) + step * (rows - np.clip(rows, known[0], known[-1]))


def _rounding(stamps: np.ndarray) -> float | None:
    """The step to which a spreadsheet has rounded the stamps, if they are too coarse to use."""
    steps = np.diff(stamps)
    rises = steps[steps > 0]
    if not len(rises):
        return math.inf
    resolution = float(np.median(rises))
    tenths = stamps[:: 1 + len(stamps) // 1000] * 10
    on_tenths = np.abs(tenths - np.round(tenths)).max() < 1e-3
    coarse = resolution > 0.5 or (resolution > 0.09 and on_tenths)
    return resolution if coarse and len(rises) < len(steps) / 2 else None


def _despite_rounding(
    stamps: np.ndarray, resolution: float, rate: float | None, usual: tuple[float, ...]
) -> Timing:
    found = "are all the same" if math.isinf(resolution) else f"are rounded to {resolution:.2g} s"
    cause = f"Its stamps {found}, as happens when a spreadsheet saves a file."
    timing = evenly(len(stamps), rate, f"{cause} Use the original export if you have it. Otherwise:")
    span, length = stamps[-1] - stamps[0], len(stamps) * timing.period
    if abs(span - length) > resolution + 0.012 * length:
        raise InputError(
            f"{cause} They span {span:.0f} s, but its {len(stamps)} rows at {timing.rate:g} Hz make "
            f"{length:.0f} s. Check --rate; if it is right, rows are missing: use the original."
        )
    timing.warnings.append(f"{cause} Rows are taken as evenly spaced, so lost samples cannot be seen.")
    return timing


def _refuse_jumps_back(stamps: np.ndarray, lines: np.ndarray) -> None:
    rows = np.flatnonzero(plausible(stamps))
    steps = np.diff(stamps[rows])
    if len(steps) and steps.min() < -JUMP_S:
        at = int(np.argmax(steps < -JUMP_S))
        raise InputError(
            f"At line {lines[rows[at + 1]]} its stamps jump back by {-steps[at]:.0f} s: a clock was set, "
            "or recordings were joined. Split the file there, with the header in each part."
        )


def _as_grid(stamps: np.ndarray) -> Timing | None:
    """Stamps that were computed and not measured lie on a grid, but for rounding and missing rows."""
    steps = np.diff(stamps)
    if steps.min() <= 0:
        return None
    single = steps[steps < 1.6 * np.percentile(steps, 25)]
    places = np.r_[0.0, np.cumsum(np.maximum(np.round(steps / single.mean()), 1))]
    elapsed = stamps - stamps[0]
    period = float(elapsed[-1] / places[-1])
    if np.abs(elapsed - places * period).max() > min(0.3 * period, 0.0015):
        # EmotivPRO's are computed too, but follow the headset's crystal as it wanders.
        smooth = len(single) > 0.99 * len(steps) and np.abs(single / single.mean() - 1).max() < 0.05
        return Timing(0.0, single.mean(), len(stamps), elapsed, origin=float(stamps[0])) if smooth else None
    complete = places[-1] == len(steps)
    return Timing(0.0, period, len(stamps), None if complete else places * period, origin=float(stamps[0]))


def _as_stamped(stamps: np.ndarray, step: float) -> Timing:
    good = stamps[plausible(stamps)]
    if not len(good) or step <= 0:
        raise InputError("Its stamps are not times in order. Remove that column and give --rate.")
    return Timing(0.0, step, len(stamps), stamps, exact=False, origin=float(good[0]))


def _nominal_rate(timing: Timing, given: float | None, usual: tuple[float, ...]) -> float:
    measured = 1 / timing.period
    if measured < MIN_RATE * 0.98:
        raise too_slow(measured)
    nearest = min(usual or _COMMON_RATES, key=lambda rate: abs(math.log(measured / rate)))
    lowest = 0.985 if timing.exact else 0.75  # lost samples lower the rate that measured stamps show
    if abs(measured / nearest - 1) < 0.01 or (usual and lowest < measured / nearest < 1.02):
        found = float(nearest)
    else:
        found = float(f"{measured:.5g}") if timing.exact else float(round(measured))
    plain = abs(measured / nearest - 1) < 0.002
    if given is None:
        given = found
    elif not lowest < measured / given < 1.015 or (plain and abs(given / nearest - 1) > 0.002):
        raise InputError(
            f"Its stamps show {measured:.1f} Hz, but --rate or its title says {given:g} Hz. "
            "Leave --rate out, or correct the title."
        )
    if measured / given < 0.97:
        timing.warnings.append(
            f"Its stamps show {measured:.0f} samples a second of {given:g}, so "
            f"{1 - measured / given:.0%} were lost."
        )
    return given
