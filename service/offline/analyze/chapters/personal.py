"""What LZc, band power and a trained model's probability add to a measure's usual chapter."""

from collections.abc import Iterator, Mapping

import numpy as np

from neurochorus.dashboard.report import Block, details, heading, paragraph, table
from neurochorus.dsp.bands import BANDS
from neurochorus.service.core.messages import Message
from neurochorus.service.measures.base import Quantity
from neurochorus.service.offline.analyze.chapter import Run
from neurochorus.service.offline.analyze.chapters.measure import MeasureChapter
from neurochorus.service.offline.analyze.chapters.timeline import Timeline, quantile

_RATIOS = {
    "workload": "Workload index: frontal theta over posterior alpha",
    "drowsiness": "Drowsiness ratio: power at 5-6 Hz over power at 9.5-10.5 Hz",
}


class LzcChapter(MeasureChapter):
    tables = ("lzc_channels",)

    def add(self, run: Run, t: float, message: Message) -> None:
        super().add(run, t, message)
        for device, entry in message["devices"].items():
            for label, lzc in entry.get("channels", {}).items():
                run.tables.writer("lzc_channels", ("t", "device", "label", "lzc")).add(
                    [t, device, label, lzc]
                )


class BandsChapter(MeasureChapter):
    def figures(self, timeline: Timeline, seconds: Mapping[Quantity, np.ndarray]) -> Iterator[Block]:
        named = {quantity.name: values for quantity, values in seconds.items()}
        lines = [
            timeline.median_line(f"{band.title()} {low}-{high} Hz", named[band])
            for band, (low, high) in BANDS.items()
        ]
        whose = ": the median of those with a value" if len(timeline.names) > 1 else ""
        yield timeline.chart(
            lines, "Power (µV²)", f"Band power{whose}. {timeline.steps()}", log_y=True, height=360
        )
        yield from _ratios(timeline, named)
        yield table(
            ["Person", *map(str.title, named)],
            zip(timeline.names, *(quantile(each, 0.5, axis=1) for each in named.values()), strict=True),
            "Medians over the means of each second. Power is in µV², averaged over channels. "
            "Workload needs named frontal and posterior electrodes.",
        )


def _ratios(timeline: Timeline, seconds: dict[str, np.ndarray]) -> list[Block]:
    blocks = [
        heading("Workload and drowsiness"),
        paragraph(
            "Two ratios of rhythms, which tend to rise with mental effort and with drowsiness. They are "
            "indirect, and only a change within one person means anything. Effort raises the drowsiness "
            "ratio too, so against a baseline its rise is left out where effort could explain it."
        ),
    ]
    each = []
    for name, subject in _RATIOS.items():
        if not np.isfinite(seconds[name]).any():
            continue
        decibels, against = timeline.seconds("bands", f"{name}_change"), "baseline"
        if not np.isfinite(timeline.seconds("bands", "alpha_change")).any():
            subject += " (without a baseline, effort cannot be told from it)" * (name == "drowsiness")
            decibels = 10 * np.log10(seconds[name] / quantile(seconds[name], 0.5, axis=1)[:, None])
            against = "own median"
        subject = f"{subject}, against each person's {against}"
        blocks.append(
            timeline.people_chart(decibels, f"{name.title()} (dB)", subject, reference=0, height=240)
        )
        each.append(timeline.people_heat(decibels, "dB", subject, scale="signed"))
    return blocks + ([details("For each person", *each)] if len(timeline.names) > 1 else [])


class StateChapter(MeasureChapter):
    _condition = ""

    def add(self, run: Run, t: float, message: Message) -> None:
        super().add(run, t, message)
        self._condition = message.get("condition") or self._condition

    def subject(self, quantity: Quantity) -> str:
        return f"The model's probability of “{self._condition}”" if self._condition else quantity.title
