"""EEG as a table of text: EmotivPRO, TestBench, emokit, muselsl, Mind Monitor, OpenBCI and any other."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.files.markers import MAX_MARKERS, MarkerColumns, is_marker_column
from neurochorus.drivers.files.options import MAX_RATE, MIN_RATE, Options, too_slow
from neurochorus.drivers.files.stream import Block, Contents, FileStream, Marker, Offset, plain_info
from neurochorus.drivers.files.text import stamps
from neurochorus.drivers.files.text.cells import TEXT
from neurochorus.drivers.files.text.decoding import encoding_warnings, trimmed
from neurochorus.drivers.files.text.heading import Heading, read_heading
from neurochorus.drivers.files.text.rows import RowReader, Rows
from neurochorus.drivers.files.timeline import interleave, steady_offsets
from neurochorus.drivers.profiles import Layout, NotEeg, built_in_profiles, recognise
from neurochorus.drivers.profiles.columns import role
from neurochorus.drivers.profiles.units import unit_in_label
from neurochorus.dsp.errors import InputError

_CHANNEL = re.compile(
    r"(\b(ch|chan|channel|eeg|exg|electrode|sensor|[a-h]))?[\W_]*\d+(\s*[(\[].*)?$|.+-.+", re.I
)
_JOINED_CODES = re.compile(r"\d+(:\d+)+")
_LONG_GAP_S = 60.0


@dataclass
class _Scan:
    """What one pass through the rows finds. Markers are placed by row, since times are not yet known."""

    finder: MarkerColumns
    counter: int | None  # its column
    n_samples: int = 0
    n_cells: int = 0  # of the longest row
    counts: list[np.ndarray] = field(default_factory=list)
    stamps: list[np.ndarray] = field(default_factory=list)
    lines: list[np.ndarray] = field(default_factory=list)
    events: list[tuple[int, float, str]] = field(default_factory=list)  # sample, own stamp, label
    held: dict[int, str] = field(default_factory=dict)  # each marker column's text in the last row read
    first_date: str = ""
    spreads: list[float] = field(default_factory=list)


def read_export(path: Path, options: Options) -> Contents:
    heading = read_heading(path)
    info, layout = _describe(heading, options)
    clocks = _time_columns(info.columns, layout)
    counters = [index for index, column in enumerate(info.columns) if role(column.label) == "a counter"]
    counter = next(iter(counters), None) if layout.counter_column is None else layout.counter_column
    scan = _Scan(MarkerColumns(info.columns), counter)
    rows = RowReader(path, heading, layout.picks, scan.finder.picks, clocks and clocks + counters)
    for block in rows:
        _scan_block(scan, block, clocks, layout)
    notes = [*_header_notes(heading, layout, scan.n_cells)]
    if not scan.spreads:
        raise InputError("Its EEG columns hold no numbers. Export the raw EEG.")
    timing = _timing(scan, heading, clocks, options, layout)
    notes += [*rows.warnings, *scan.finder.warnings, *timing.warnings]
    notes += encoding_warnings(path, (label for *_, label in scan.events))
    if heading.n_samples and scan.n_samples < heading.n_samples:
        notes.append(
            f"It is cut short: it has {scan.n_samples} of the {heading.n_samples} samples it declares."
        )
    columns = _with_units(info.columns, layout, options, float(np.median(scan.spreads)), notes)
    info = replace(info, columns=columns, rate=timing.rate, exact=timing.exact)
    times = timing.times(0, scan.n_samples)
    if len(times) > 1 and (gap := np.diff(times).max()) > _LONG_GAP_S:
        notes.append(f"It has a gap of {gap:.0f} s after {times[np.diff(times).argmax()]:.0f} s.")
    stream = FileStream(info, scan.n_samples, 0.0, float(times[-1]), partial(_pieces, rows, timing))
    return Contents([stream], {"Markers": _markers(scan, timing, times)}, notes, _started(scan, timing))


def _describe(heading: Heading, options: Options) -> tuple[StreamInfo, Layout]:
    channels = options.channels
    labels = [column.label for column in heading.columns]
    info = plain_info(
        heading.columns, 0.0, exact=True, profile=heading.known.profile if heading.known else ""
    )
    if channels is not None and len(channels) == len(labels):
        info = replace(info, columns=_with_names(info, heading, channels, options))
    shown = ", ".join(label[:30] for label in labels[:8]) + ", ..." * (len(labels) > 8)
    found = f"Its header ({shown}) names no electrodes" if heading.has_names else "It has no header row"
    try:
        layout = recognise(info, options.profiles, channels=channels)
    except NotEeg as error:
        raise InputError(f"{found}. {error} Export the raw EEG.") from error
    except InputError:
        layout = recognise(info, options.profiles)  # with_channels says what is wrong with the names
    numbered = (heading.has_names or heading.known) and all(
        _CHANNEL.match(labels[index]) for index in layout.picks
    )
    if channels is None and not (layout.named or numbered or layout.profile != "generic"):
        raise InputError(
            f"{found}. If it is EEG, name its {len(labels)} columns in order with --channels: each "
            "electrode, `time` for stamps, `marker` for markers, and an empty name for any other."
        )
    (named,) = options.with_channels([info])
    return info, recognise(named, options.profiles)


def _with_names(
    info: StreamInfo, heading: Heading, names: Sequence[str], options: Options
) -> tuple[Column, ...]:
    """Where a heading says nothing, the names given may point out the time, the markers and a unit too."""
    try:
        own = recognise(info, options.profiles)
        understood = own.named or own.profile != "generic"
    except InputError:
        understood = False
    columns = []
    for column, name in zip(info.columns, names, strict=True):
        unit = unit_in_label(name)
        if heading.has_names and column.label and (understood or role(column.label)):
            columns.append(replace(column, unit=column.unit or unit))
        elif name.strip():
            columns.append(
                Column(name, (column.unit or unit) if heading.has_names else (unit or column.unit))
            )
        else:
            columns.append(column if role(column.label) else replace(column, type="unused"))
    return tuple(columns)


def _header_notes(heading: Heading, layout: Layout, n_cells: int) -> Iterator[str]:
    if heading.known and heading.known.guessed:
        yield (
            f"It has no header row, and is read as {heading.known.guessed} writes its files, with EEG in "
            f"columns {layout.picks[0] + 1} to {layout.picks[-1] + 1}. If that is wrong, name all "
            f"{len(heading.columns)} with --channels."
        )
    if heading.n_lost_packets:
        yield f"Its recorder lost {heading.n_lost_packets} packets, and may have filled in for them."
    surplus = heading.columns[n_cells:]
    if not n_cells or not surplus or (layout.profile != "generic" and all(map(is_marker_column, surplus))):
        return  # Mind Monitor writes its last cell only in the rows of events
    cause = f"Its header has {len(heading.columns)} names, but no row has more than {n_cells} cells"
    remedy = "Leave one name for each column, with no delimiter inside it."
    before = (c for at, c in enumerate(heading.columns[: layout.picks[-1]]) if at not in layout.picks)
    if layout.picks[-1] >= n_cells or not all(role(column.label) for column in before if column.label):
        raise InputError(f"{cause}, so the electrodes may stand over the wrong columns. {remedy}")
    yield f"{cause}, so the header does not fit the rows, and markers may be missed. {remedy}"


def _time_columns(columns: Sequence[Column], layout: Layout) -> list[int]:
    """The column of stamps; or two, for Emotiv's seconds and milliseconds."""
    labels = [column.label.strip().casefold() for column in columns]
    if "time_stamp_s" in labels and "time_stamp_ms" in labels:
        return [labels.index("time_stamp_s"), labels.index("time_stamp_ms")]
    found = [
        i for i, column in enumerate(columns) if role(column.label) == "a time" and i not in layout.picks
    ]
    found = [index for index in found if not labels[index].startswith("event")]  # OpenViBE's Event Date
    return sorted(found, key=lambda index: bool(re.search("^date$|formatted|original", labels[index])))[:1]


def _scan_block(scan: _Scan, block: Rows, clocks: list[int], layout: Layout) -> None:
    cells, samples = block.cells, block.samples
    raw = _read_stamps(scan, block, clocks)
    scan.stamps.append(raw[samples])
    scan.lines.append(block.first_line + samples)
    scan.n_cells = max(scan.n_cells, cells.counts.max(initial=0))
    if scan.counter is not None:
        scan.counts.append(cells.values[samples, scan.counter])
    picks = scan.finder.picks
    scan.finder.add(cells.values[:, picks][samples].T, scan.n_samples + np.arange(len(samples)))
    _read_events(scan, block, raw)
    scan.n_samples += len(samples)
    eeg = cells.values[np.ix_(samples[:500], layout.picks)]
    if len(eeg := eeg[:, np.isfinite(eeg).any(axis=0)].T):
        finite = (channel[np.isfinite(channel)] for channel in eeg[:8])
        scan.spreads += [float(np.ptp(np.percentile(channel / 4, [10, 90]))) * 4 for channel in finite]


def _read_stamps(scan: _Scan, block: Rows, clocks: list[int]) -> np.ndarray:
    cells = block.cells
    if not clocks:
        return np.full(len(cells.counts), np.nan)
    raw = (
        np.where(np.abs(cells.values[:, clocks]) < 1e20, cells.values[:, clocks], np.nan)
        @ [1, 1e-3][: len(clocks)]
    )
    for row in np.flatnonzero(cells.kinds[:, clocks[0]] == TEXT).tolist():
        text = cells.text(row, clocks[0])
        raw[row] = stamps.time_of_day(text)
        if math.isnan(raw[row]):
            raise InputError(
                f"Line {block.first_line + row} has the stamp {text[:40]!r}, which is neither a number nor a "
                "time. Use the original export; or remove that column and give --rate."
            )
        scan.first_date = scan.first_date or text
    return raw


def _read_events(scan: _Scan, block: Rows, raw: np.ndarray) -> None:
    """Markers in words, and whatever stands in a row of its own."""
    cells, picks = block.cells, scan.finder.picks
    wanted = cells.kinds[:, picks] == TEXT
    wanted[block.events] |= np.nan_to_num(cells.values[:, picks][block.events]) != 0
    for row, place in np.argwhere(wanted):
        label = trimmed(cells.text(row, picks[place]))
        at = int(np.searchsorted(block.samples, row, "right")) - 1
        in_sample = at >= 0 and block.samples[at] == row
        continued = in_sample and row > 0 and trimmed(cells.text(row - 1, picks[place])) == label
        continued |= in_sample and row == 0 and scan.held.get(place) == label
        if not continued and len(scan.events) < MAX_MARKERS:
            # OpenViBE joins the codes that fall on one sample.
            joined = _JOINED_CODES.fullmatch(label) and scan.finder.keys[place] == "eventid"
            where = max(scan.n_samples + at, 0), math.nan if in_sample else raw[row]
            scan.events += [(*where, code) for code in (label.split(":") if joined else [label])]
    scan.held = {place: trimmed(cells.text(-1, column)) for place, column in enumerate(picks)}


def _timing(
    scan: _Scan, heading: Heading, clocks: list[int], options: Options, layout: Layout
) -> stamps.Timing:
    if heading.rate and not MIN_RATE <= heading.rate <= MAX_RATE:
        raise too_slow(heading.rate)
    (info,) = options.with_rate([plain_info((), heading.rate or 0.0, exact=True)])
    profile = next(p for p in (*options.profiles, *built_in_profiles()) if p.name == layout.profile)
    usual = (heading.known and heading.known.rates) or profile.rates
    rate, lines = info.rate or None, np.concatenate(scan.lines)
    if clocks:
        timing = _by_stamps(scan, heading, clocks, lines, rate, usual)
    else:
        rate = rate or (usual[0] if len(usual) == 1 else None)
        timing = stamps.evenly(scan.n_samples, rate, "It has no time column and does not give its rate.")
    if timing.unit is None and scan.counts:
        stamps.follow_counter(timing, np.concatenate(scan.counts), layout.counter_modulus(timing.rate), lines)
    return timing


def _by_stamps(
    scan: _Scan,
    heading: Heading,
    clocks: list[int],
    lines: np.ndarray,
    rate: float | None,
    usual: tuple[float, ...],
) -> stamps.Timing:
    raw, column = np.concatenate(scan.stamps), heading.columns[clocks[0]]
    unit = stamps.unit_in_name(f"{column.label} {column.unit}")
    if scan.first_date:
        known = np.isfinite(raw)
        period = stamps.DAY_S if scan.first_date.count(":") > 1 else 3600.0
        raw[known], unit = np.unwrap(raw[known], period=period), 1.0
    return stamps.understand(raw, lines, unit, rate, usual)


def _with_units(
    columns: Sequence[Column], layout: Layout, options: Options, spread: float, notes: list[str]
) -> tuple[Column, ...]:
    """A table seldom gives its unit, but EEG in volts is a million times smaller than in microvolts."""
    if layout.profile != "generic" or any(columns[index].unit for index in layout.picks):
        return tuple(columns)
    where = f"each of {len(columns)} names for --channels" if options.channels else "each heading"
    label = layout.labels[0] if layout.named else columns[layout.picks[0]].label
    if 2e-3 < spread < 0.3:
        raise InputError(
            f"It gives no unit, and its values vary by only {spread:.2g}, too little for microvolts. "
            f"Put the unit in {where}, like '{label} (mV)'."
        )
    if spread > 3000:
        notes.append(
            f"It gives no unit, and its values vary by {spread:.0f}, which is much for microvolts. If they "
            f"are something else, put the unit in {where}, like '{label} (nV)'."
        )
    unit = "V" if 0 < spread <= 2e-3 else "uV"
    if unit == "V":
        notes.append(f"It gives no unit; its values vary by {spread:.2g}, so they are taken as volts.")
    return tuple(replace(c, unit=unit) if i in layout.picks else c for i, c in enumerate(columns))


def _markers(scan: _Scan, timing: stamps.Timing, times: np.ndarray) -> list[Marker]:
    if (
        timing.stamps is not None and not timing.exact
    ):  # a sample's own stamp is nearer than the latest so far
        own = timing.stamps - timing.origin
        times = np.where(np.abs(own - times) < 1, own, times)
    markers = [(float(times[int(at)]), label) for at, label in scan.finder.markers]
    for at, stamp, label in scan.events:
        lead = stamp * (timing.unit or math.nan) - timing.origin - times[at]
        if scan.first_date:
            lead = (lead + stamps.DAY_S / 2) % stamps.DAY_S - stamps.DAY_S / 2
        # Mind Monitor cuts an event's stamp to the second, so the row before it tells the time better.
        markers.append(
            (float(times[at] + (lead if 0 < lead < 600 or -times[at] - 600 < lead <= -1 else 0.0)), label)
        )
    return markers


def _started(scan: _Scan, timing: stamps.Timing) -> float | None:
    if timing.unit is None:
        return None
    if scan.first_date:
        midnight = stamps.midnight(scan.first_date)
        return None if midnight is None else midnight + timing.origin
    return timing.origin if 9e8 < timing.origin < 4e9 and timing.unit != stamps.DAY_S else None


def _pieces(rows: RowReader, timing: stamps.Timing) -> Iterator[Block | Offset]:
    at, reached = 0, -1e-9
    for found in rows:
        values = found.cells.values[found.samples[: timing.n_samples - at]].T  # a file may still be growing
        if not (n := values.shape[1]):
            continue
        times = timing.times(at, at + n)
        if timing.exact or timing.stamps is None:
            yield Block(values, times, times)
        else:
            block = Block(values, timing.stamps[at : at + n], np.maximum(times, reached))
            until = float(block.arrivals[-1])
            yield from interleave(block, steady_offsets(-timing.origin, reached, until))
            reached = until
        at += n
