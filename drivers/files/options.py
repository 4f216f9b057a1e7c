"""What the user supplies where a file lacks it. It never overrules the file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.profiles import Layout, Profile, recognise
from neurochorus.drivers.profiles.units import unit_in_label
from neurochorus.dsp.errors import InputError

MIN_RATE = 50.0
MAX_RATE = 100_000.0


def too_slow(rate: float) -> InputError:
    return InputError(
        f"It has a rate of {rate:.3g} Hz, and EEG needs at least {MIN_RATE:g} Hz. Export the raw EEG at the "
        "headset's full rate (in Mind Monitor, set Recording Interval to Constant)."
    )


@dataclass(frozen=True)
class Options:
    rate: float | None
    channels: Sequence[str] | None
    profiles: Sequence[Profile]

    def __post_init__(self) -> None:
        if self.rate is not None and not MIN_RATE <= self.rate <= MAX_RATE:
            raise InputError(f"--rate is {self.rate:g}; give it in Hz, from {MIN_RATE:g} to {MAX_RATE:g}.")
        if isinstance(self.channels, str):
            raise InputError(f"channels is the text {self.channels!r}; give a list of names.")

    def with_rate(self, infos: list[StreamInfo]) -> list[StreamInfo]:
        """The rate goes to the streams that lack one. If none does, it must agree with the file's own."""
        if self.rate is None:
            return infos
        if any(info.rate == 0 for info in infos):
            return [replace(info, rate=info.rate or float(self.rate)) for info in infos]
        for info in infos:
            if not math.isclose(info.rate, self.rate, rel_tol=1e-3):
                raise InputError(
                    f"--rate is {self.rate:g}, but the file says {info.rate:g} Hz. Leave --rate out."
                )
        return infos

    def with_channels(self, infos: list[StreamInfo]) -> list[StreamInfo]:
        """Likewise for the names, which are written into the columns."""
        if self.channels is None:
            return infos
        layouts = [recognise(info, self.profiles) for info in infos]
        all_named = all(layout.named for layout in layouts)
        return [
            self._renamed(info, own) if all_named or not own.named else info
            for info, own in zip(infos, layouts, strict=True)
        ]

    def _renamed(self, info: StreamInfo, own: Layout) -> StreamInfo:
        try:
            given = recognise(info, self.profiles, channels=self.channels)
        except InputError as error:
            hint = (
                f" The file has its own names ({' '.join(own.labels)}), so you can leave it out." * own.named
            )
            raise InputError(f"--channels does not fit. {error}{hint}") from error
        before = dict(zip(own.picks.tolist(), own.labels, strict=True))
        after = dict(zip(given.picks.tolist(), given.labels, strict=True))
        for index in sorted(before.keys() & after.keys()):
            if own.named and before[index] != after[index] and own.columns[index] == info.columns[index]:
                raise InputError(
                    f"--channels names column {index + 1} {after[index]}, but the file calls it "
                    f"{before[index]}. Leave --channels out; it is for files without electrode names."
                )
        columns = []
        for index, column in enumerate(given.columns):
            if index in after:
                column = Column(after[index], column.unit or unit_in_label(column.label), "EEG")
            elif index in before or column == Column():
                column = Column(column.label, column.unit, "unused")
            columns.append(column)
        return replace(info, columns=tuple(columns), profile=given.profile)
