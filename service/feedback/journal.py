"""The loops' decisions as a recording keeps them. They tell more than participants may see."""

from collections import Counter
from dataclasses import fields

from neurochorus.service.core.formatting import significant
from neurochorus.service.core.messages import Entry, Message
from neurochorus.service.feedback.loop import Decision, Loop

KIND = "decision"
_FIELDS = [each.name for each in fields(Decision) if each.name not in ("t", "remaining_s")]
_DESCRIBED_EVERY = 100  # decisions, so that a part which the disk lost takes no more with it


def sealed_under(loop: str, t: float) -> str:
    return f"{loop} {t!r}"


class Journal:
    def __init__(self) -> None:
        self._made: list[Message] = []
        self._counts: Counter[str] | None = None

    def keep(self, kept: bool) -> None:
        """Begin afresh, or stop."""
        self._counts = Counter() if kept else None

    def add(self, loop: Loop, decision: Decision, published: bool) -> None:
        if self._counts is None:
            return
        entry: Entry = {"loop": loop.id, "published": published}
        for name in _FIELDS:
            if (value := getattr(decision, name)) is not None:
                entry[name] = significant(value, 6) if isinstance(value, float) else value
        if loop.allotment and "measured" in entry:  # beside the value shown, it would tell a sham
            once = sealed_under(loop.id, float(decision.t))
            entry["sealed"] = loop.allotment.key.seal(entry.pop("measured"), once)
        if self._counts[loop.id] % _DESCRIBED_EVERY == 0:
            quantity, settings = loop.quantity, loop.settings.model_dump(mode="json")
            entry["about"] = {
                "settings": settings,
                "unit": quantity.unit,
                "logarithmic": quantity.logarithmic,
            }
        self._counts[loop.id] += 1
        self._made.append({"kind": KIND, "t": float(decision.t), "devices": {loop.settings.device: entry}})

    def take(self) -> list[Message]:
        made, self._made = self._made, []
        return made
