"""The group's ISC as it would have been shown live."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from neurochorus.dashboard.report import (
    Band,
    Block,
    Line,
    Section,
    details,
    heading,
    number,
    paragraph,
    percent,
    row,
    scalp_map,
    table,
)
from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.isc.scoring import N_SURROGATES
from neurochorus.service.core.messages import Message
from neurochorus.service.offline.analyze.chapter import Run
from neurochorus.service.offline.analyze.chapters.measure import MeasureChapter
from neurochorus.service.offline.analyze.chapters.timeline import Timeline, clock

_MOST_MARKERS, _UNFOLDED_MARKERS = 200, 12
_PERSONAL = (
    " Each person had a filter for each of six bands from 0.5 to 42 Hz, drawn towards the group's, and bands "
    "were weighted by their ISC in earlier windows."
)
_SUSTAINED = ("isc", "chance", "p")
Windows = dict[str, np.ndarray]


class IscChapter(MeasureChapter):
    tables: Sequence[str] = ("isc_devices",)

    def begin(self, run: Run) -> None:
        self.people_table = "isc_devices"
        self._group = run.tables.writer(
            "isc",
            ("t", "isc1", "isc2", "isc3", "chance", "p", "n", *(f"{name}_sustained" for name in _SUSTAINED)),
        )
        super().begin(run)

    def add(self, run: Run, t: float, message: Message) -> None:
        super().add(run, t, message)
        components = [*(message["isc"] or []), None, None, None][:3]
        sustained = map((message.get("sustained") or {}).get, _SUSTAINED)
        self._group.add([t, *components, message["chance"], message["p"], message["n"], *sustained])

    def method(self, run: Run) -> str:
        isc, found = run.settings.isc, run.summary["isc"]
        if not found["windows"]:
            return ""
        classic = found["method"] == "classic"
        learning = f"shrinkage {isc.shrinkage:g}, " * classic + f"half-life {isc.half_life_s:g} s"
        filters = "saved filters" if isc.filters else f"filters learnt from earlier signal only ({learning})"
        frozen = f" The operator froze the filters for {found['frozen_windows']} windows."
        return (
            f"ISC was computed by correlated component analysis on {len(found['channels'])} shared "
            f"channels, in windows of {isc.window_s} s every second, with "
            f"{filters}.{_PERSONAL * (not classic)} Its chance level is the 95th percentile of "
            f"{N_SURROGATES} surrogates in which people were shifted in time against each other. The "
            "sustained test pools the windows of 30 s, and their surrogates. No correction was made for "
            "the number of windows."
        ) + frozen * bool(found["frozen_windows"] and not isc.filters)

    def finish(self, run: Run) -> Section | None:
        found, settings = run.summary["isc"], run.settings.isc
        if not found["windows"]:
            return None  # the overview says why
        timeline, windows = Timeline(run), run.table("isc")
        counted = windows["n"][np.isfinite(windows["isc1"])].astype(int)
        people = " to ".join(map(str, sorted({counted.min(), counted.max()})))
        others = [Line(f"Component {k}", timeline.x(windows["t"]), windows[f"isc{k}"]) for k in (2, 3)]
        return Section(
            self.measure.title,
            [
                paragraph(
                    "Where the line rises above the grey band, people's signals were more alike than chance "
                    "explains. One window in twenty does so by luck, and windows overlap, so look for long "
                    "stretches rather than single peaks."
                ),
                isc_chart(
                    timeline,
                    windows,
                    f"ISC of {people} people in the {settings.window_s} s before each point.",
                ),
                *sustained_chart(timeline, windows),
                details(
                    "The second and third components",
                    timeline.chart(others, "ISC", "These have no chance level.", steady=True, reference=0),
                ),
                *_between_markers(run, windows),
                heading("Where on the head"),
                *patterns(found["patterns"], found["channels"], "at the end of the recording"),
                heading("Each person"),
                paragraph(
                    "How alike each person was to the rest. A loose electrode, hair or movement lowers this "
                    "as surely as looking away does, so do not rank people by it."
                ),
                timeline.people_heat(
                    timeline.seconds("isc", "isc"), "ISC", "ISC with the rest", scale="signed"
                ),
                details("As a table", _people(run)),
            ],
        )


def isc_chart(timeline: Timeline, windows: Windows, caption: str) -> Block:
    x, isc = timeline.x(windows["t"]), windows["isc1"]
    floor = np.where(np.isfinite(isc), min(0.0, float(np.nanmin(isc))), np.nan)
    return timeline.chart(
        [Line("ISC", x, isc)],
        "ISC, first component",
        f"{caption} Chance stays within the grey band in 95\xa0% of windows. Gaps have no value. "
        "In a long recording, neighbouring windows are averaged.",
        bands=[Band("Chance", x, floor, windows["chance"])],
        steady=True,
        height=340,
    )


def sustained_chart(timeline: Timeline, windows: Windows) -> list[Block]:
    pooled = {"t": windows["t"], "isc1": windows["isc_sustained"], "chance": windows["chance_sustained"]}
    if not np.isfinite(pooled["isc1"]).any():
        return []
    return [
        isc_chart(timeline, pooled, "The 30 s before each point as one test, which finds weaker responses.")
    ]


def patterns(values: Sequence[Sequence[float]], channels: Sequence[str], when: str) -> list[Block]:
    sites = positions(channels)
    return [
        paragraph(
            f"Where each shared component shows on the scalp, {when}. Orange and blue are opposite signs, "
            f"and which is which means nothing. Only the dots were measured ({', '.join(channels)}). "
            "The pattern of a component at chance is noise."
        ),
        row(*(scalp_map(each, channels, sites, f"Component {k}") for k, each in enumerate(values, 1))),
    ]


def _between_markers(run: Run, windows: Windows) -> list[Block]:
    if not run.markers:
        return []
    if len(run.markers) > _MOST_MARKERS:
        return [paragraph(f"The {len(run.markers)} markers are too many to list; markers.csv has them all.")]
    caption = "From each marker to the next, over the windows that lie wholly between them."
    header = ("Marker", "At (min:s)", "Windows", "Mean ISC", "Above chance")
    listed = table(header, _stretches(run, windows), caption)
    if len(run.markers) > _UNFOLDED_MARKERS:
        return [details(f"After each of the {len(run.markers)} markers", listed)]
    return [heading("After each marker"), listed]


def _stretches(run: Run, windows: Windows) -> Iterator[list[object]]:
    t, isc = windows["t"], windows["isc1"]
    for (start, label), (stop, _) in pairwise([*run.markers, (np.inf, "")]):
        inside = (t - run.settings.isc.window_s >= start) & (t <= stop) & np.isfinite(isc)
        n = int(inside.sum())
        mean, above = (isc[inside].mean(), (windows["p"][inside] < 0.05).mean()) if n else (None, None)
        yield [label[:120], clock(start), n, number(mean, 3), percent(above)]


def _people(run: Run) -> Block:
    rows = []
    for id_, device in run.summary["devices"].items():
        measured = device["measures"].get("isc", {"mean": None, "valid": 0})
        rows.append([run.names[id_], number(measured["mean"], 3), measured["valid"]])
    return table(("Person", "Mean ISC with the rest", "Windows counted"), rows)
