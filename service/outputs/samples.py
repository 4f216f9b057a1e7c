"""Messages as rows of plain numbers, for the outputs that carry no JSON."""

import math
from collections.abc import Collection, Iterator

from neurochorus.service.loops.quantities import QUANTITIES, Entry
from neurochorus.service.protocol import Message

Sample = dict[str, float]  # by channel, in a fixed order; NaN for null

KINDS = (*dict.fromkeys(quantity.kind for quantity in QUANTITIES.values()), "microstates", "feedback")
UNITS = {
    **{name: quantity.unit for name, quantity in QUANTITIES.items()},
    **{f"{name}_change": quantity.change_unit for name, quantity in QUANTITIES.items()},
}


def check_kinds(kinds: tuple[str, ...], offered: tuple[str, ...]) -> tuple[str, ...]:
    for kind in kinds:
        if kind not in offered:
            raise ValueError(f"{kind[:40]!r} cannot be sent this way: choose from {', '.join(offered)}")
    return kinds


class Samples:
    """Remembers the channels of each stream, so that a null value keeps its place."""

    def __init__(self, devices: Collection[str] | None) -> None:
        self._devices = None if devices is None else frozenset(devices)
        self._components = 0
        self._letters: dict[str, tuple[str, ...]] = {}

    def of(self, message: Message) -> Iterator[tuple[str | None, Sample]]:
        """The sample of the group (None), if it has one, and of each chosen device."""
        kind = message["kind"]
        if kind == "isc" and (group := self._group(message)):
            yield None, _numbers(group)
        for device, entry in message["devices"].items():
            if (self._devices is None or device in self._devices) and (
                row := self._person(kind, device, entry)
            ):
                yield device, _numbers(row)

    def _group(self, message: Message) -> Entry:
        values = message["isc"] or [None] * self._components
        self._components = len(values)
        components = {f"isc{index}": value for index, value in enumerate(values, 1)}
        return {name: message[name] for name in ("chance", "p", "n")} | components if values else {}

    def _person(self, kind: str, device: str, entry: Entry) -> Entry:
        if kind == "feedback":
            return {name: entry.get(name) for name in ("reward", "level", "value")}
        if kind == "isc":
            return {name: entry.get(name) for name in ("isc", "window")}
        if kind == "microstates":
            return self._microstates(device, entry)
        found = [(name, quantity) for name, quantity in QUANTITIES.items() if quantity.kind == kind]
        changes = {f"{name}_change": quantity.change(entry) for name, quantity in found if quantity.change}
        return {name: quantity.read(entry) for name, quantity in found} | changes

    def _microstates(self, device: str, entry: Entry) -> Entry:
        coverage = entry["coverage"] or dict.fromkeys(self._letters.get(device, ()))
        if not coverage:
            return {}
        letters = self._letters[device] = tuple(sorted(coverage))
        latest = entry["labels"][-1:]
        state = ord(latest) - ord("A") if latest in letters else None
        return {"state": state, **{f"coverage_{letter}": coverage[letter] for letter in letters}}


def _numbers(row: Entry) -> Sample:
    return {name: math.nan if value is None else float(value) for name, value in row.items()}
