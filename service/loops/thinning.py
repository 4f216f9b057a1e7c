"""Slow consumers look at two windows a second, and pass over the others without opening them."""

import math

SLOT_S = 0.5
_KEPT = 256


def slot_of(t: float) -> int:
    return math.floor(t / SLOT_S + 1e-3)


class Thinner:
    """Picks one window of each kind in each slot: the first seen, and the same for headsets that follow."""

    def __init__(self) -> None:
        self._chosen: dict[tuple[str, int], float] = {}

    def wants(self, kind: str, t: float) -> bool:
        chosen = self._chosen.setdefault((kind, slot_of(t)), t)
        if len(self._chosen) > _KEPT:
            del self._chosen[next(iter(self._chosen))]
        return abs(chosen - t) < 1e-3
