"""Slow waves and LZc through sleep, and by stage where a file has stages."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    Line,
    Section,
    bullets,
    heading,
    heat_chart,
    line_chart,
    note,
    number,
    paragraph,
    table,
)
from neurochorus.drivers.files import Recording
from neurochorus.dsp.complexity import neighbour_laplacian
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.responses.averaging import known_mean
from neurochorus.dsp.sleep import EPOCH_S, SlowWaves, epoch_lzc, slow_waves, without_faults
from neurochorus.service.core.formatting import by_text
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.offline.unfiltered import Unfiltered, UnfilteredSignals

_STAGES = ("wake", "REM", "stage 1", "stage 2", "stage 3", "stage 4")
_STAGE = re.compile(
    r"(?:sleep[ _-]?)?(?:stage[ _/-]?(?:(w|r)|n?([0-4])|\?|unscored)|(?:stage[ _/-]?)?(wake|rem)"
    r"|n(?:rem)?[ _-]?([1-4]))|movement time|unscored"
)
_STAGE_COLUMNS = ("minutes", "waves_per_minute", "amplitude_uv", "lzc", "lzc_with_waves", "lzc_without_waves")
_MOST_VALUES = 300_000_000  # of one headset, which is held in memory twice
_LAPLACIAN_FROM = 19  # channels, as in the study; on fewer it leaves little but noise
_MOST_DRAWN = 12
_NO_EEG = ("flat", "off_head", "tiny", "hum", "bridged")  # the gate's faults that no slow wave causes


@dataclass(frozen=True)
class _Sleeper:
    waves: dict[str, SlowWaves]  # by channel
    good: np.ndarray  # (seconds,): how many channels' worth of each is usable
    lzc: np.ndarray  # (epochs,)
    stages: np.ndarray  # (seconds,): an index of ``_STAGES``, or -1

    def joined(self, field: str) -> np.ndarray:
        return np.concatenate([getattr(waves, field) for waves in self.waves.values()])

    @property
    def epoch_stages(self) -> np.ndarray:
        """-1 for an epoch across two stages."""
        seconds = self.stages[: len(self.lzc) * EPOCH_S].reshape(-1, EPOCH_S)
        return np.where(np.ptp(seconds, axis=1) == 0, seconds[:, 0], -1)

    def figures(self, stage: int | None) -> list[float]:
        """``_STAGE_COLUMNS`` in one stage, or throughout."""
        t = self.joined("t").astype(int)
        seconds, epochs = ((each == stage) | (stage is None) for each in (self.stages, self.epoch_stages))
        sizes, minutes = self.joined("amplitude_uv")[seconds[t]], self.good[seconds].sum() / 60
        deep = np.isin(np.arange(len(self.lzc)), t // EPOCH_S)
        means = [sizes, self.lzc[epochs], self.lzc[epochs & deep], self.lzc[epochs & ~deep]]
        rate = len(sizes) / minutes if minutes else np.nan
        return [minutes / len(self.waves), rate, *(float(known_mean(each, 0)) for each in means)]

    def by_stage(self) -> dict[str, list[float]]:
        scored = {name: self.figures(at) for at, name in enumerate(_STAGES) if at in self.stages}
        return scored | {"all": self.figures(None)}


class SleepChapter(Chapter):
    tables = ("slow_waves", "sleep_lzc", "sleep_stages")

    def __init__(self, signals: UnfilteredSignals, recordings: Sequence[Recording], starts: Sequence[float]):
        for recording in recordings:
            for info in (stream.info for stream in recording.headsets):
                if recording.duration * info.rate * len(info.columns) > _MOST_VALUES:
                    raise InputError(
                        f"{recording.path} is too large for --sleep, which takes {_MOST_VALUES:,} values of "
                        "a headset: 10 hours of 32 channels at 256 Hz. Give a part, or fewer channels."
                    )
        self._signals = signals
        self._markers = [
            [(start + t, label) for t, label in recording.markers]
            for start, recording in zip(starts, recordings, strict=True)
        ]

    def finish(self, run: Run) -> Section:
        nights = {
            id_: (read, run.summary["devices"][id_]["channel_faults"], markers)
            for file, markers in zip(run.summary["files"], self._markers, strict=True)
            for id_ in file["devices"]
            if (read := self._signals.reader(id_, run.folder))
        }
        measured = run.workers.map(lambda night: _measured(*night), nights.values())
        people = {id_: found for id_, found in zip(nights, measured, strict=True) if found}
        _write(run, people)
        absent = (id_ for id_ in run.names if id_ not in people)
        blocks = [
            paragraph(
                "Slow waves are frequent in deep sleep, and make the signal simpler, which lowers LZc. Waves "
                "are counted for each channel and minute of usable signal. Stages are those of the file's "
                "markers; neither figure stages sleep."
            ),
            note("Blinks and eye movements pass for slow waves, above all at the front, awake and in REM."),
            bullets(by_text((run.names[id_], "too little of the signal is EEG") for id_ in absent)),
        ]
        for at, (id_, person) in enumerate(people.items()):
            blocks += [
                heading(run.names[id_]),
                _table(person),
                *(_charts(person) if at < _MOST_DRAWN else ()),
            ]
        return Section("Sleep", blocks)

    def method(self, run: Run) -> str:
        return (
            "Sleep was measured on the signal as recorded, less gaps, jumps and flat stretches. Slow waves "
            "were those of over 75 \N{MICRO SIGN}V and 0.5 to 2 s, after a zero-phase filter of 0.2 to 3 Hz. "
            f"LZc was averaged over windows of 0.5 s in detrended epochs of {EPOCH_S} s, after a surface "
            f"Laplacian where there were {_LAPLACIAN_FROM} named channels or more."
        )


def _measured(
    read: Callable[[], Unfiltered], faults: dict[str, dict[str, float]], markers: Sequence[tuple[float, str]]
) -> _Sleeper | None:
    samples, montage, rate = read()
    no_eeg = [sum(faults.get(label, {}).get(fault, 0) for fault in _NO_EEG) > 0.5 for label in montage.labels]
    if np.mean(no_eeg) > 0.5:
        return None
    for row, useless in zip(samples, no_eeg, strict=True):
        row[:] = np.nan if useless else without_faults(row, rate)
    known = np.isfinite(samples)
    kept = np.flatnonzero(2 * known.sum(axis=1) > known.any(axis=0).sum())
    if not len(kept):
        return None
    waves = {montage.labels[at]: slow_waves(samples[at], rate) for at in kept}
    good = np.bincount((np.arange(known.shape[1]) / rate).astype(int), known[kept].sum(axis=0)) / rate
    mixture = np.eye(len(kept))
    if montage.positions is not None and len(kept) >= _LAPLACIAN_FROM:
        mixture = neighbour_laplacian(montage.positions[kept], 4)
    epoch_starts = np.arange(0, known.shape[1], 10 * EPOCH_S * rate).round().astype(int)
    lzc = [epoch_lzc(mixture @ part[kept], rate) for part in np.split(samples, epoch_starts[1:], axis=1)]
    stages = np.full(len(good), -1)
    for t, label in markers:
        if (stage := _stage_of(label)) is not None:
            stages[max(round(t), 0) :] = stage
    return _Sleeper(waves, good, np.concatenate(lzc), stages)


def _stage_of(label: str) -> int | None:
    """An index of ``_STAGES``; -1 for time that is not scored, and None for a marker of something else."""
    if not (found := _STAGE.fullmatch(label.strip().lower())):
        return None
    return "wr1234".find(next(filter(None, found.groups()), "?")[0].replace("0", "w"))


def _write(run: Run, people: dict[str, _Sleeper]) -> None:
    waves = (
        [round(t, 3), id_, label, round(duration, 3), round(size, 1)]
        for id_, person in people.items()
        for label, found in person.waves.items()
        for t, duration, size in np.column_stack([found.t, found.duration_s, found.amplitude_uv]).tolist()
    )
    header = ("t", "device", "label", "duration_s", "amplitude_uv")
    write_csv(run.folder / "slow_waves.csv", header, sorted(waves))
    epochs = (
        [EPOCH_S * at, id_, round(value, 5), (*_STAGES, "")[stage]]
        for id_, person in people.items()
        for at, (value, stage) in enumerate(zip(person.lzc.tolist(), person.epoch_stages, strict=True), 1)
    )
    write_csv(run.folder / "sleep_lzc.csv", ("t", "device", "lzc", "stage"), epochs)
    stages = (
        [id_, stage, *np.round(figures, 4).tolist()]
        for id_, person in people.items()
        for stage, figures in person.by_stage().items()
    )
    write_csv(run.folder / "sleep_stages.csv", ("device", "stage", *_STAGE_COLUMNS), stages)


def _table(person: _Sleeper) -> Block:
    stages = person.by_stage()
    rows = (
        [stage, *(number(each, 1) for each in figures[:3]), *(number(each, 3) for each in figures[3:])]
        for stage, figures in stages.items()
    )
    scored = {stage: each[3] for stage, each in stages.items() if stage != "all" and np.isfinite(each[3])}
    order = " > ".join(sorted(scored, key=lambda stage: -scored[stage]))
    header = ("Stage", "Minutes", "Waves a minute", "Size (\N{MICRO SIGN}V)", "LZc")
    caption = f"By mean LZc, untested: {order}." if len(scored) > 1 else "The file has no stages to compare."
    return table((*header, "In epochs with a wave", "Without"), rows, caption)


def _charts(person: _Sleeper) -> Iterator[Block]:
    n = -(-len(person.good) // 60)
    minutes, good = np.arange(n) + 0.5, np.add.reduceat(person.good, 60 * np.arange(n)) / 60
    counts = np.bincount(person.joined("t").astype(int) // 60, minlength=n)
    rates = np.divide(counts, good, out=np.full(n, np.nan), where=2 * good >= len(person.waves))
    lzc = Line("LZc", (np.arange(len(person.lzc)) + 0.5) * EPOCH_S / 60, person.lzc)
    for line, caption in (
        (Line("Waves a minute", minutes, rates), "Slow waves in each minute."),
        (lzc, f"LZc of each epoch of {EPOCH_S} s."),
    ):
        yield line_chart(
            [line], x_title="Time (min)", y_title=line.name, caption=caption, x_range=(0, n), height=190
        )
    if (person.stages >= 0).any():
        seconds = np.pad(person.stages, (0, 60 * n - len(person.stages)), constant_values=-1).reshape(n, 60)
        shares = np.array([(seconds == at).mean(axis=1) for at in range(len(_STAGES))])
        yield heat_chart(
            _STAGES,
            minutes,
            np.where(shares > 0, shares, np.nan),
            x_title="Time (min)",
            unit="Share",
            caption="The stages of each minute, as the file gives them.",
            limits=(0, 1),
        )
