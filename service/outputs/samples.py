"""Messages as rows of plain numbers, for the outputs that carry no JSON."""

import math
from collections.abc import Collection, Iterator, Sequence

from neurochorus.service.core.messages import Entry, Message
from neurochorus.service.measures.registry import quantities, registered

Sample = dict[str, float]  # by channel, in a fixed order; NaN for null


def name_parts(room: str, device: str | None, kind: str) -> tuple[str, ...]:
    """The parts of an LSL stream's name, or of an OSC address."""
    return "neurochorus", room, *(("device", device) if device else ()), kind


def units_of(kind: str) -> dict[str, str]:
    """The unit of each channel that has one."""
    own = [each for each in quantities().values() if each.kind == kind]
    return {each.name: each.unit for each in own} | {f"{each.name}_change": each.change_unit for each in own}


class SampleMaker:
    """Remembers the channels of each stream, so that a null value keeps its place."""

    def __init__(self, devices: Collection[str] | None) -> None:
        self._devices = None if devices is None else frozenset(devices)
        self._channels: dict[tuple[str, str | None], tuple[str, ...]] = {}

    def of(self, message: Message) -> Iterator[tuple[str | None, Sample]]:
        """The sample of the group (None), if it has one, and of each chosen device."""
        chosen = [device for device in message["devices"] if self._devices is None or device in self._devices]
        for device in (None, *chosen):
            key = message["kind"], device
            if row := _row(message, device, self._channels.get(key, ())):
                self._channels[key] = tuple(row)
                sample = {name: math.nan if value is None else float(value) for name, value in row.items()}
                yield device, sample


def _row(message: Message, device: str | None, before: Sequence[str]) -> Entry:
    measure = registered().get(message["kind"])
    if device is None:
        return measure.group_channels(message, before) if measure else {}
    entry = message["devices"][device]
    if measure:
        return measure.channels(entry, before)
    return {key: entry.get(key) for key in ("reward", "level", "value")}  # feedback
