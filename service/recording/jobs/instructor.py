"""The instructor's report: how each trainee's workload followed each kind of event, and their track."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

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
        Section("In short", list(_findings(trainees, events))),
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


def _findings(trainees: dict[str, _Trainee], events: dict[str, dict[str, Any]]) -> Iterator[Block]:
    lines, rows = [], []
    for id, trainee in trainees.items():
        found = [
            (after, average["label"], max(curve["n"]))
            for average in events[id]["averages"]
            if (curve := average["devices"].get(id, {}).get("workload"))
            if (after := _after(curve, events[id]["lags"])) is not None
        ]
        rows += [
            [trainee.name, short_label(label), n, number(after, 1)] for after, label, n in sorted(found)[::-1]
        ]
        lines.append(f"{trainee.name}: {_finding(trainee, found)}.")
    yield bullets(lines) if lines else paragraph("No headset sent anything, so nothing was measured.")
    if rows:
        first = next(iter(events.values()))
        zero = "the seconds before it" if first["reference"] == "before" else "the trainee's baseline"
        caption = f"Mean workload in the {first['lags'][-1]:g} s after an event, against {zero}."
        yield table(("Trainee", "Event", "Times", "Workload after (dB)"), rows, caption)


def _finding(trainee: _Trainee, found: list[tuple[float, str, int]]) -> str:
    if found:
        after, label, n = max(found)
        doubt = f", from only {n} of them" * (n < FEWEST_FOR_INTERVAL)
        return f"workload was highest after “{short_label(label)}”, at {number(after, 1)} dB{doubt}"
    if any(quantity.name == "workload" for quantity in trainee.tracks):
        return "no event has enough good signal after it"
    why = trainee.no_workload or (
        "too little good signal" if trainee.has_baseline else "no baseline was taken"
    )
    return f"no workload values ({why})"


def _titled(quantity: Quantity) -> str:
    unit = quantity.change_unit or quantity.unit
    return f"{quantity.title} ({unit})" if unit else quantity.title


def _tracks(trainee: _Trainee, marks: list[tuple[float, str]]) -> Iterator[Block]:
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
