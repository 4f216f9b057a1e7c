"""Apply ``--rate`` and ``--channels``, which supply what a file lacks but never overrule it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.profiles import Layout, recognise
from neurochorus.dsp.errors import InputError

MIN_RATE = 50.0
MAX_RATE = 100_000.0


def check_rate_option(rate: float | None) -> None:
    if rate is not None and not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(f"--rate is {rate:g}; give the sampling rate in Hz, {MIN_RATE:g} to {MAX_RATE:g}.")


def too_slow(rate: float) -> InputError:
    return InputError(
        f"It has a rate of {rate:.3g} Hz, and EEG needs at least {MIN_RATE:g} Hz. Export the raw EEG at the "
        "headset's full rate (in Mind Monitor, set Recording Interval to Constant)."
    )


def with_rate(infos: list[StreamInfo], rate: float | None) -> list[StreamInfo]:
    if rate is None:
        return infos
    if any(info.rate == 0 for info in infos):
        return [replace(info, rate=info.rate or rate) for info in infos]
    for info in infos:
        if not math.isclose(info.rate, rate, rel_tol=1e-3):
            raise InputError(f"--rate is {rate:g}, but the file says {info.rate:g} Hz. Leave --rate out.")
    return infos


def with_channels(infos: list[StreamInfo], channels: Sequence[str] | None) -> list[StreamInfo]:
    """Names go to the streams that lack them. If none does, they must agree with the file's own."""
    if channels is None:
        return infos
    layouts = [recognise(info) for info in infos]
    all_named = all(layout.named for layout in layouts)
    return [
        _renamed(info, own, channels) if all_named or not own.named else info
        for info, own in zip(infos, layouts, strict=True)
    ]


def _renamed(info: StreamInfo, own: Layout, channels: Sequence[str]) -> StreamInfo:
    try:
        given = recognise(info, channels=channels)
    except InputError as error:
        hint = f" The file has its own names ({' '.join(own.labels)}), so you can leave it out." * own.named
        raise InputError(f"--channels does not fit. {error}{hint}") from error
    before = dict(zip(own.picks.tolist(), own.labels, strict=True))
    after = dict(zip(given.picks.tolist(), given.labels, strict=True))
    for index in sorted(before.keys() & after.keys()):
        if own.named and before[index] != after[index]:
            raise InputError(
                f"--channels names column {index + 1} {after[index]}, but the file calls it {before[index]}. "
                "Leave --channels out; it is for files without electrode names."
            )
    columns = []
    for index, column in enumerate(given.columns):
        if index in after:
            column = Column(after[index], column.unit, "EEG")
        elif index in before or column == Column():
            column = Column(column.label, column.unit, "unused")
        columns.append(column)
    return replace(info, columns=tuple(columns), profile=given.profile)
