"""The researcher's report: each training's blocks and rewards, and the learning curve so far."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    Line,
    Section,
    bullets,
    heading,
    line_chart,
    note,
    number,
    paragraph,
    percent,
    table,
)
from neurochorus.service.core.formatting import count, grouped
from neurochorus.service.feedback.studies import Studies
from neurochorus.service.recording import library
from neurochorus.service.recording.courses import Training, course_of, trainings_in

_BLINDED = (
    "This study is blinded. Until it is unblinded, the means are of the feedback as it was shown, which for "
    "a sham is not the person's own signal."
)
_MEANING = (
    "Means are over the windows with a good signal, and need 5 s of them. For powers, ratios and durations "
    "they are geometric. An adaptive threshold keeps the rewards steady, so judge learning by the means. A "
    "rise in one person does not show that feedback caused it: tiredness and habit move these measures too."
)


def sections(folder: Path) -> list[Section]:
    studies, names = Studies(folder.parent.parent).all(), _names(folder)
    if not (trainings := trainings_in(folder, studies)):
        return [Section("In short", _without_decisions(folder, names))]
    answers = [f"{names.get(each.wearer, each.wearer)}: {_answer(each)}" for each in trainings]
    found = [Section("In short", [bullets(answers), *[note(_BLINDED)] * any(t.blinded for t in trainings)])]
    for own in grouped(trainings, lambda each: each.participant or each.wearer).values():
        course, problems = own, ["Nobody was seated at this headset, so other days are not known."]
        if participant := own[0].participant:
            course, problems = course_of(participant, library.Library(folder.parent), studies)
        so_far = [each for each in course if each.started <= own[-1].started] or own
        blocks = [*map(_blocks, own), *_curves(so_far, {each.trains for each in own}), *map(note, problems)]
        found.append(Section(names.get(own[0].wearer, own[0].wearer), blocks))
    return [*found, Section("What this means", [paragraph(_MEANING)])]


def _names(folder: Path) -> dict[str, str]:
    statuses = library.read_measures(folder, ("status",))
    return {id: each["name"] or id for status in statuses for id, each in status["devices"].items()}


def _without_decisions(folder: Path, names: dict[str, str]) -> list[Block]:
    """The first release recorded only what participants were shown."""
    shown = Counter(
        (id, entry["reward"])
        for message in library.read_measures(folder, ("feedback",))
        for id, entry in message["devices"].items()
        if entry.get("phase") == "training" and entry["value"] is not None
    )
    rows = [
        [names.get(id, id), percent(shown[id, True] / (shown[id, True] + shown[id, False]))]
        for id in sorted({id for id, _ in shown})
    ]
    if not rows:
        return [paragraph("Nobody trained in this recording.")]
    told = "This recording holds rewards, but not its loops' decisions, so there are no blocks and no curve."
    return [paragraph(told), table(("Person", "Rewarded"), rows)]


def _change(training: Training, mean: float | None) -> str:
    if mean is None or training.baseline is None:
        return number(None)
    size = 10 * math.log10(mean / training.baseline) if training.logarithmic else mean - training.baseline
    text = f"{number(size, 1)} dB" if training.logarithmic else f"{number(size)} {training.unit}".rstrip()
    return "+" * (size > 0) + text


def _feedback(training: Training) -> str:
    kind = {True: "sham feedback", False: "true feedback", None: "allotment not known"}[training.sham]
    return ("blinded" if training.blinded else kind) + f", in {training.study}" * bool(training.study)


def _answer(training: Training) -> str:
    trained = f"trained {training.trains} {training.direction} ({_feedback(training)})"
    if not (counted := [each for each in training.blocks if each.mean is not None]):
        return f"{trained}, but no block has enough good signal."
    rewarded = np.average([each.rewarded or 0 for each in counted], weights=[each.good_s for each in counted])
    last = (
        f"In block {counted[-1].number} the mean was {_change(training, counted[-1].mean)} from the baseline."
    )
    return (
        f"{trained} for {count(len(counted), 'block', 'blocks')}, rewarded {percent(float(rewarded))} of the "
        f"time. {last if training.baseline is not None else 'The recording holds no baseline.'}"
    )


def _when(training: Training) -> str:
    return f"{datetime.fromtimestamp(training.started):%Y-%m-%d %H:%M}"


def _blocks(training: Training) -> Block:
    rows: list[Sequence[object]] = [["Baseline", training.baseline, *[None] * 5]]
    for each in training.blocks:
        shares = percent(each.rewarded), percent(each.inhibited)
        change = _change(training, each.mean)
        rows.append([f"Block {each.number}", each.mean, change, each.threshold, *shares, round(each.good_s)])
    mean = ("Mean shown" if training.blinded else "Mean") + f" ({training.unit})" * bool(training.unit)
    header = ("", mean, "From baseline", "Threshold", "Rewarded", "Inhibited", "Good signal (s)")
    return table(header, rows, f"{_when(training)}: {training.trains}, {_feedback(training)}.")


def _curves(course: list[Training], wanted: set[str]) -> Iterator[Block]:
    for trains, trainings in grouped(course, lambda each: each.trains).items():
        if trains not in wanted:
            continue
        points: list[tuple[float | None, ...]] = []
        marks, done = [], 0
        for each in trainings:
            marks.append((done + 1.0, _when(each)))
            points += [(done + at, block.mean, each.baseline) for at, block in enumerate(each.blocks, 1)]
            points.append((None, None, None))
            done += len(each.blocks)
        x, means, baselines = np.array(points, float).T
        shown = " Blinded trainings show the feedback's values." * any(each.blinded for each in trainings)
        yield heading(f"Learning curve of {trains}")
        yield line_chart(
            [Line("Block's mean", x, means, dots=True), Line("Baseline", x, baselines, dots=True)],
            x_title="Block of the course",
            y_title=trainings[0].unit or trains,
            caption=f"{count(len(trainings), 'training', 'trainings')}, each with its baseline.{shown}",
            marks=marks,
        )
