"""The instructor's report: how each trainee's workload followed each kind of event, and their track."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from neurochorus.dashboard.report import (
    Block,
    Line,
    Section,
    bullets,
    details,
    heading,
    line_chart,
    number,
    paragraph,
    row,
    short_label,
    table,
)
from neurochorus.service.core import hed
from neurochorus.service.feedback.averages import FEWEST_FOR_INTERVAL
from neurochorus.service.feedback.slots import SLOT_S
from neurochorus.service.measures.base import Quantity
from neurochorus.service.measures.registry import quantities
from neurochorus.service.offline.analyze.courses import Courses
from neurochorus.service.recording import library
from neurochorus.service.recording.averages import recorded_averages

_MEAN_S = 10
_MOST_KINDS = 8
_MEANING = (
    "Workload is frontal theta over posterior alpha; +3 dB is a doubling. Each value is a change within one "
    "trainee, so the figures do not compare trainees. Single events scatter widely: rely on averages of "
    "several, whose interval stays clear of 0. A gap is a time without a good signal or a baseline. None of "
    "this is validated for judging fitness or safety."
)


Marks = list[tuple[float, str]]


class _Response(NamedTuple):
    """A trainee's workload after one kind of event."""

    mean: float
    label: str
    n: int
    half: float  # of its 95 % interval; NaN with too few events


@dataclass
class _Trainee:
    name: str
    present: bool = False
    has_baseline: bool = False
    no_workload: str | None = None
    tracks: dict[Quantity, np.ndarray] = field(default_factory=dict)  # one value a second


def sections(folder: Path) -> list[Section]:
    origin = math.floor(library.describe(folder).started)
    trainees, averages = _read_trainees(folder, origin), recorded_averages(folder)
    marks = sorted((each["t"] - origin, each["label"]) for each in library.read_measures(folder, ("marker",)))
    events = {id: averages.describe(devices=[id]) for id in trainees}
    own = [
        Section(each.name, [*_tracks(each, marks), *_around_events(id, events[id])])
        for id, each in trainees.items()
        if each.tracks
    ]
    return [
        Section("In short", list(_findings(trainees, events, marks))),
        *own,
        Section("What this means", [paragraph(_MEANING)]),
    ]


def _plotted() -> list[Quantity]:
    plotted = [each for each in quantities().values() if "workload" in each.pages]
    return sorted(plotted, key=lambda each: each.name != "workload")


def _read_trainees(folder: Path, origin: int) -> dict[str, _Trainee]:
    """Whoever was left out, or never sent anything, is no trainee of this run."""
    by_kind, courses, end = defaultdict(list), Courses(), 1.0
    trainees: dict[str, _Trainee] = {}
    for quantity in _plotted():
        by_kind[quantity.kind].append(quantity)
    for kind, plotted in by_kind.items():
        courses.declare(kind, [each.name for each in plotted])
    for message in library.read_measures(folder, ("status", *by_kind), every=SLOT_S):
        kind, t = message["kind"], message["t"] - origin
        end = max(end, t)
        for id, entry in message["devices"].items():
            if kind == "status":
                trainee = trainees.setdefault(id, _Trainee(""))
                trainee.name, trainee.no_workload = entry["name"], entry.get("workload_reason")
                trainee.present |= entry["state"] not in ("excluded", "lost")
                trainee.has_baseline |= entry["baseline"] == "set"
            else:
                values = [q.change(entry) if q.change_unit else q.read(entry) for q in by_kind[kind]]
                courses.add(kind, id, [t, *values])
    names = [each.name for each in trainees.values()]
    for id, trainee in trainees.items():
        trainee.name += f" ({id})" * (names.count(trainee.name) > 1)
        seconds = {q: courses.by_second(q.kind, q.name, [id], math.ceil(end))[0] for q in _plotted()}
        trainee.tracks = {quantity: each for quantity, each in seconds.items() if np.isfinite(each).any()}
    return {id: each for id, each in trainees.items() if each.present}


def _after(curve: dict[str, Any], lags: list[float]) -> float | None:
    """The mean after the event, if half of that time has a value, as on the workload page."""
    after = np.array(curve["mean"], float)[np.array(lags) > 0]
    return float(np.nanmean(after)) if 2 * np.isfinite(after).sum() >= len(after) else None


def _responses(id: str, trainee: _Trainee, events: dict[str, Any], marks: Marks) -> list[_Response]:
    """Highest first."""
    lags, found = events["lags"], []
    track = next(
        (each for quantity, each in trainee.tracks.items() if quantity.name == "workload"), np.zeros(0)
    )
    for average in events["averages"]:
        curve, tags = average["devices"].get(id, {}).get("workload"), hed.parse(average["label"])
        if not curve or (mean := _after(curve, lags)) is None:
            continue
        times = np.array([t for t, label in marks if hed.parse(label) == tags])
        each = _means(track, times, 0, lags[-1])
        if events["reference"] == "before":
            each -= _means(track, times, lags[0], 0)
        each, half = each[np.isfinite(each)], math.nan
        if len(each) >= FEWEST_FOR_INTERVAL:
            half = stdtrit(len(each) - 1, 0.975) * each.std(ddof=1) / math.sqrt(len(each))
        found.append(_Response(mean, short_label(average["label"]), max(curve["n"]), half))
    return sorted(found, reverse=True)


def _means(track: np.ndarray, times: np.ndarray, start: float, end: float) -> np.ndarray:
    """Around each of the times; NaN where under half of that span has a value."""
    spans = (track[max(round(t + start), 0) : max(round(t + end), 0)] for t in times)
    return np.array(
        [np.nanmean(each) if 2 * np.isfinite(each).sum() >= end - start else np.nan for each in spans]
    )


def _findings(
    trainees: dict[str, _Trainee], events: dict[str, dict[str, Any]], marks: Marks
) -> Iterator[Block]:
    found = {id: _responses(id, each, events[id], marks) for id, each in trainees.items()}
    lines = [f"{each.name}: {_finding(each, found[id])}." for id, each in trainees.items()]
    yield bullets(lines) if lines else paragraph("No headset sent anything, so nothing was measured.")
    rows = [
        [trainees[id].name, each.label, each.n, number(each.mean, 1), number(each.half, 1)]
        for id, responses in found.items()
        for each in responses
    ]
    if rows:
        first = next(iter(events.values()))
        zero = "the seconds before it" if first["reference"] == "before" else "the trainee's baseline"
        caption = (
            f"Mean workload in the {first['lags'][-1]:g} s after an event, against {zero}. ± is its 95\xa0% "
            f"interval over events, from {FEWEST_FOR_INTERVAL} on; it does not allow for the number of rows."
        )
        yield table(("Trainee", "Event", "Times", "Workload (dB)", "±"), rows, caption)


def _finding(trainee: _Trainee, found: list[_Response]) -> str:
    """Some kind of event always comes out highest, so that alone is no finding."""
    if raised := [each for each in found if each.mean > each.half]:
        listed = (f"“{each.label}” ({number(each.mean, 1)} dB)" for each in raised[:_MOST_KINDS])
        return f"workload was raised after {', '.join(listed)}"
    if found:
        judged = any(math.isfinite(each.half) for each in found)
        verdict = "no event clearly raised workload" if judged else "too few events to judge workload by"
        return f"{verdict}; it was highest after “{found[0].label}” ({number(found[0].mean, 1)} dB)"
    if any(quantity.name == "workload" for quantity in trainee.tracks):
        return "no event has enough good signal after it"
    why = trainee.no_workload or (
        "too little good signal" if trainee.has_baseline else "no baseline was taken"
    )
    return f"no workload values ({why})"


def _titled(quantity: Quantity) -> str:
    unit = quantity.change_unit or quantity.unit
    return f"{quantity.title} ({unit})" if unit else quantity.title


def _tracks(trainee: _Trainee, marks: Marks) -> Iterator[Block]:
    charts = []
    for quantity, seconds in trainee.tracks.items():
        known, window = np.isfinite(seconds), np.ones(min(_MEAN_S, len(seconds)))
        sums, counts = (np.convolve(each, window, "same") for each in (np.where(known, seconds, 0), known))
        x = (np.arange(len(seconds)) + 1) / 60
        what = "Change from the baseline" if quantity.change_unit else quantity.title
        charts.append(
            line_chart(
                [Line(quantity.title, x, np.where(known, sums / counts.clip(1), np.nan))],
                x_title="Time (min)",
                y_title=_titled(quantity),
                caption=f"{what}, as means over {_MEAN_S} s.",
                marks=[(t / 60, label) for t, label in marks],
                reference=0 if quantity.change_unit else None,
                x_range=(0, x[-1]),
                height=260,
            )
        )
    yield charts[0]
    if charts[1:]:
        yield details("Other measures", *charts[1:])


def _around_events(id: str, events: dict[str, Any]) -> Iterator[Block]:
    """One scale for all kinds, set by the means."""
    curves = [(each["label"], each["devices"].get(id, {}).get("workload")) for each in events["averages"]]
    curves = [(label, curve) for label, curve in curves if curve][:_MOST_KINDS]
    reach = 1.2 * max([5, *(abs(mean) for _, curve in curves for mean in curve["mean"] if mean is not None)])
    charts = []
    for label, curve in curves:
        mean, low, high = (np.array(curve[key], float) for key in ("mean", "low", "high"))
        few, n = np.array(curve["n"]) < FEWEST_FOR_INTERVAL, max(curve["n"])
        low[few] = high[few] = np.nan
        interval = "too few for an interval" if few.all() else "with its 95\xa0% interval"
        charts.append(
            line_chart(
                [Line(short_label(label), events["lags"], mean, low, high)],
                x_title="Time from the event (s)",
                y_title="Workload (dB)",
                caption=f"{label[:200]}: the mean of {n}, {interval}.",
                reference=0,
                y_range=(-reach, reach),
                height=240,
            )
        )
    if charts:
        yield heading("Workload around each kind of event")
        yield from (row(*charts[at : at + 2]) for at in range(0, len(charts), 2))
