"""A recording's ISC as the classroom page showed it, and its most and least shared moments."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurochorus.dsp.isc.sustained import SUSTAINED_S
from neurochorus.service.outputs.privacy import Privacy
from neurochorus.service.recording import library

MOMENT_S = 10
_FEWEST_READINGS = 8
_SHORTEST_S = 45
_LISTED = 3


class Moment(NamedTuple):
    t: float  # the middle of what was seen and heard
    isc: float


@dataclass(frozen=True)
class SharedResponse:
    """One value for each second, at which its window ends. NaN is no value."""

    t: np.ndarray
    isc: np.ndarray
    chance: np.ndarray
    evidence: np.ndarray  # the sustained ISC, as a multiple of its chance level
    people: np.ndarray
    window_s: int

    def moments(self) -> tuple[list[Moment], list[Moment]]:
        """The most and the least shared stretches, by the rule of the classroom page.

        Noise has peaks and troughs too. So a most shared one must lie in a half minute that is well above
        chance, and without one there is no least shared.
        """
        means = {
            first: float(np.nanmean(stretch))
            for first in range(len(self.t) - MOMENT_S)
            if np.isfinite(stretch := self.isc[first : first + MOMENT_S]).sum() >= _FEWEST_READINGS
        }
        if len(means) < _SHORTEST_S - MOMENT_S:
            return [], []
        ranked, length = sorted(means, key=lambda first: -means[first]), max(means) - min(means) + MOMENT_S
        middle, distance = (means[ranked[0]] + means[ranked[-1]]) / 2, max(3 * MOMENT_S, length / 15)
        # Chance is 1.645 standard deviations, and a long lesson has many half minutes to pass it by luck.
        needed = math.sqrt(2 * math.log(20 * length / SUSTAINED_S)) / 1.645
        most = _apart((at for at in ranked if means[at] > middle and self._evidence(at) > needed), distance)
        low = (at for at in ranked[::-1] if means[at] < middle and all(abs(at - m) >= MOMENT_S for m in most))
        least = _apart(low, distance) if most else []
        times = self.t + (MOMENT_S - 1 - self.window_s) / 2
        return (
            [Moment(float(times[at]), round(means[at], 4)) for at in most],
            [Moment(float(times[at]), round(means[at], 4)) for at in least],
        )

    def _evidence(self, first: int) -> float:
        """Of the half minute around a stretch, or of the nearest one that holds the stretch."""
        middle = min(first + int(SUSTAINED_S + MOMENT_S) // 2, len(self.t) - 1)
        return next(filter(math.isfinite, self.evidence[middle : first + int(SUSTAINED_S) + 1]), 0.0)


def _apart(ranked: Iterable[int], distance: float) -> list[int]:
    """The first few that are peaks of their own, and not the flank of a better one."""
    chosen: list[int] = []
    beaten: set[int] = set()
    for at in ranked:
        if at not in beaten and all(abs(at - other) >= distance for other in chosen):
            chosen.append(at)
        beaten.update(range(at - MOMENT_S, at + MOMENT_S + 1))
    return chosen[:_LISTED]


def read_shared_response(folder: Path) -> SharedResponse:
    """It holds only what a viewer may see, so no value is one person's. Its ``t`` is Unix time."""
    privacy, rows = Privacy(), {}
    for message in library.read_measures(folder, ("isc",)):
        privacy.note(message)
        if (seen := privacy.for_viewer(message)) and seen["isc"]:
            sustained = seen.get("sustained")
            evidence = (
                sustained["isc"] / sustained["chance"] if sustained and sustained["chance"] > 0 else None
            )
            rows[round(seen["t"])] = (seen["isc"][0], seen["chance"], evidence, seen["n"])
    t = np.arange(min(rows, default=0), max(rows, default=-1) + 1)
    isc, chance, evidence, people = np.array([rows.get(at, [None] * 4) for at in t], float).reshape(-1, 4).T
    window_s = library.read_manifest(folder).settings.get("isc", {}).get("window_s", 5)
    return SharedResponse(t.astype(float), isc, chance, evidence, people, window_s)
