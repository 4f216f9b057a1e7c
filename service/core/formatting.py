"""Text, numbers and lists as they appear in messages, tables and reports."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

_MOST_NAMED = 6

Item = TypeVar("Item")
Key = TypeVar("Key")


def printable(text: str, limit: int | None = None) -> str:
    """Somebody else's text, with nothing left in it that could steer a terminal, and cut at ``limit``."""
    shown = text if limit is None else text[: limit + 1]
    shown = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in shown)
    return shown if limit is None or len(shown) <= limit else f"{shown[:limit]}..."


def count(n: int, one: str, many: str) -> str:
    return f"{n} {one if n == 1 else many}"


def listing(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMED:
        return f"{', '.join(names[: _MOST_NAMED - 1])} and {len(names) - _MOST_NAMED + 1} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def by_text(remarks: Iterable[tuple[str, str]]) -> list[str]:
    """From ``(name, text)``, each text once, after everyone whom it concerns."""
    names = defaultdict(list)
    for name, text in remarks:
        names[text.rstrip(".")].append(name)
    return [f"{listing(whom)}: {text}." for text, whom in names.items()]


def rounded(value: float, decimals: int) -> float | None:
    """None for NaN and infinity, which JSON cannot hold."""
    return round(float(value), decimals) if math.isfinite(value) else None


def significant(value: float | None, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") if value is not None and math.isfinite(value) else None


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups
