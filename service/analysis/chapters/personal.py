"""LZc, band power and a trained model's probability."""

from collections.abc import Sequence

import numpy as np

from neurochorus.dashboard.report import Block, Section, bullets, details, heading, number, paragraph, table
from neurochorus.dsp.bands import BANDS
from neurochorus.service.analysis.chapter import Chapter, Run
from neurochorus.service.analysis.chapters.timeline import Timeline, quantile
from neurochorus.service.analysis.chapters.wording import why_each_none, why_none
from neurochorus.service.protocol import Message

_RATIOS = {
    "workload": "Workload index: frontal theta over posterior alpha",
    "drowsiness": "Drowsiness ratio: power at 5-6 Hz over power at 9.5-10.5 Hz",
}


class Lzc(Chapter):
    def finish(self, run: Run) -> Section:
        title, timeline = "Complexity (LZc)", Timeline(run)
        lzc, change = timeline.seconds("lzc", "lzc"), timeline.seconds("lzc", "change")
        if not np.isfinite(lzc).any():
            return Section(title, [paragraph(f"There are no values: {why_none(run, 'lzc')}.")])
        low, middle, high = (quantile(lzc, q, axis=1) for q in (0.25, 0.5, 0.75))
        header, columns, digits = (
            ["Median", "Lower quartile", "Upper quartile"],
            [middle, low, high],
            [3, 3, 3],
        )
        blocks = [
            paragraph(
                "Lempel-Ziv complexity tells how varied a person's signal is: near 1 it is as varied as "
                "noise, and steady rhythms lower it. It tends to fall with drowsiness. Its level depends "
                "on the headset and the person, so compare each person with themselves."
            ),
            timeline.people_chart(lzc, "LZc", "LZc"),
        ]
        if np.isfinite(change).any():
            blocks.append(
                timeline.people_heat(change, "%", "Change from each person's baseline", scale="signed")
            )
            header, columns = [*header, "Median change (%)"], [*columns, quantile(change, 0.5, axis=1)]
            digits.append(1)
        elif len(lzc) > 1:
            relative = 100 * (lzc / middle[:, None] - 1)
            blocks.append(
                timeline.people_heat(relative, "%", "Each person against their own median", scale="signed")
            )
        rows = [
            [name, *map(number, values, digits)]
            for name, *values in zip(timeline.names, *columns, strict=True)
        ]
        return Section(
            title, [*blocks, table(["Person", *header], rows, "LZc, over the means of each second.")]
        )


class Bands(Chapter):
    def finish(self, run: Run) -> Section:
        title, timeline = "Rhythms (band power)", Timeline(run)
        seconds = {name: timeline.seconds("bands", name) for name in (*BANDS, *_RATIOS)}
        if not np.isfinite(seconds["alpha"]).any():
            return Section(title, [paragraph(f"There are no values: {why_none(run, 'bands')}.")])
        lines = [
            timeline.median_line(f"{band.title()} {low}-{high} Hz", seconds[band])
            for band, (low, high) in BANDS.items()
        ]
        whose = ": the median of those with a value" if len(timeline.names) > 1 else ""
        medians = [quantile(each, 0.5, axis=1) for each in seconds.values()]
        return Section(
            title,
            [
                paragraph(
                    "How strong the slow and fast rhythms are. Alpha usually grows when the eyes close or "
                    "the mind rests. Blinks add to delta, and tense muscles to beta and gamma."
                ),
                timeline.chart(
                    lines, "Power (µV²)", f"Band power{whose}. {timeline.steps()}", log_y=True, height=360
                ),
                *_ratios(timeline, seconds),
                table(
                    ["Person", *(name.title() for name in seconds)],
                    list(zip(timeline.names, *medians, strict=True)),
                    "Medians over the means of each second. Power is in µV², averaged over channels. "
                    "Workload needs named frontal and posterior electrodes.",
                ),
            ],
        )


def _ratios(timeline: Timeline, seconds: dict[str, np.ndarray]) -> list[Block]:
    blocks = [
        heading("Workload and drowsiness"),
        paragraph(
            "Two ratios of rhythms, which tend to rise with mental effort and with drowsiness. They are "
            "indirect: blinks and movement raise them too. Only a change within one person means anything."
        ),
    ]
    each = []
    for name, subject in _RATIOS.items():
        if not np.isfinite(seconds[name]).any():
            continue
        decibels, against = timeline.seconds("bands", f"{name}_change"), "baseline"
        if not np.isfinite(decibels).any():
            decibels = 10 * np.log10(seconds[name] / quantile(seconds[name], 0.5, axis=1)[:, None])
            against = "own median"
        subject = f"{subject}, against each person's {against}"
        blocks.append(
            timeline.people_chart(decibels, f"{name.title()} (dB)", subject, reference=0, height=240)
        )
        each.append(timeline.people_heat(decibels, "dB", subject, scale="signed"))
    return blocks + ([details("For each person", *each)] if len(timeline.names) > 1 else [])


class State(Chapter):
    def __init__(self) -> None:
        self._condition = "its condition"

    def add(self, messages: Sequence[Message]) -> None:
        for message in messages:
            if message["kind"] == "state" and message.get("condition"):
                self._condition = f"“{message['condition']}”"

    def finish(self, run: Run) -> Section:
        title, timeline = "Trained state", Timeline(run)
        probability = timeline.seconds("state", "probability")
        known = np.isfinite(probability).any(axis=1)
        if not known.any():
            return Section(title, [paragraph(f"There are no values: {why_none(run, 'state')}.")])
        subject = f"The model's probability of {self._condition}"
        blocks = [
            paragraph(
                f"A trained model's probability that the last 5 s belong to {self._condition} rather than to "
                "the other condition that it learnt. It knows only those two, and how far it can be trusted "
                "is in the report of its training."
            ),
            timeline.people_chart(probability, "Probability", subject, reference=0.5, y_range=(0, 1)),
        ]
        if len(probability) > 1:
            blocks.append(timeline.people_heat(probability, "Probability", "Each person", limits=(0, 1)))
        absent = [id_ for id_, has_values in zip(run.names, known, strict=True) if not has_values]
        return Section(title, [*blocks, bullets(why_each_none(run, "state", absent))])
