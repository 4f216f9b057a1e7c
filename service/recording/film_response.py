"""How a class responded to a film, on the film's own time."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dashboard.report import number, p_value
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc.contrasts import FEWEST_WINDOWS, association, block_permutation, in_windows
from neurochorus.service.recording import library, showings
from neurochorus.service.recording.shared_response import SharedResponse, read_shared_response
from neurochorus.service.recording.showings import Showing


@dataclass(frozen=True)
class FilmResponse:
    showing: Showing
    shared: SharedResponse  # its ``t`` is seconds into the film

    def luminance(self) -> np.ndarray:
        """For each of the windows."""
        return in_windows(self.showing.luminance(), self.shared.t, self.shared.window_s)

    def luminance_finding(self) -> str | None:
        """None for a sound file."""
        if not self.showing.pictures:
            return None
        try:
            found = association(self.shared.isc, self.luminance())
        except InputError as error:
            return f"Whether ISC follows the picture's changes in luminance cannot be told. {error}"
        verdict = "did not clearly follow" if found.p >= 0.05 else "rose with" if found.r > 0 else "fell with"
        return (
            f"ISC {verdict} the picture's changes in luminance (r {number(found.r, 2)}, "
            f"p {p_value(found.p)}). Cuts and flashes raise ISC whatever the content."
        )

    def comparison(self, other: "FilmResponse") -> str:
        """Over the moments that have a value in both showings."""
        if other.showing.film.id != self.showing.film.id or len(other.shared.t) != len(self.shared.t):
            raise InputError("beside: that is a showing of another film. Choose one of the same file.")
        both = np.isfinite(self.shared.isc + other.shared.isc)
        ours, theirs = (np.where(both, each.shared.isc, np.nan) for each in (self, other))
        if both.sum() < FEWEST_WINDOWS:
            return f"The showings have {both.sum()} s of readings in common; a test takes {FEWEST_WINDOWS}."
        alike, level = association(ours, theirs), block_permutation(theirs, ours)
        same = "rose and fell" if alike.p < 0.05 and alike.r > 0 else "did not clearly rise and fall"
        differs = "a clear" if level.p < 0.05 else "no clear"
        tested = f"{differs} difference (p {p_value(level.p)})" if level.smallest_p < 0.05 else None
        return (
            f"The two showings {same} at the same moments (r {number(alike.r, 2)}, p {p_value(alike.p)}). "
            f"Mean ISC was {number(ours[both].mean(), 3)} in this one and {number(theirs[both].mean(), 3)} "
            f"in the other: {tested or 'the film is too short to test the difference'}. "
            "A class's first minutes of shared response read low, while the filters learn."
        )

    def describe(self) -> dict[str, Any]:
        most, least = (
            [moment._asdict() | {"picture": self.showing.picture(moment.t)} for moment in moments]
            for moments in self.shared.moments()
        )
        return {
            "film": self.showing.film.model_dump(),
            "cautions": self.showing.cautions(),
            "window_s": self.shared.window_s,
            "isc": self.shared.isc.tolist(),
            "chance": self.shared.chance.tolist(),
            "luminance": self.luminance().tolist(),
            "luminance_finding": self.luminance_finding(),
            "most": most,
            "least": least,
        }


def read_film_response(folder: Path, number: int, live: SharedResponse | None = None) -> FilmResponse:
    """A window counts only if the film ran all through it. Of a part shown twice, the first time counts."""
    showing, live = showings.read_showing(folder, number), live or read_shared_response(folder)
    values = np.array([live.isc, live.chance, live.evidence, live.people])
    placed = np.full((len(values), math.floor(showing.film.duration_s) + 1), np.nan)
    for times, positions in reversed(list(showing.stretches())):
        within = (live.t - live.window_s >= times[0]) & (live.t <= times[1]) & np.isfinite(live.isc)
        seconds = np.interp(live.t[within], times, positions).round().astype(int)
        placed[:, seconds.clip(0, placed.shape[1] - 1)] = values[:, within]
    isc, chance, evidence, people = placed
    t = np.arange(len(isc), dtype=float)
    return FilmResponse(showing, SharedResponse(t, isc, chance, evidence, people, live.window_s))


def all_showings(recordings: library.Library) -> Iterator[dict[str, Any]]:
    """Newest first. One that cannot be read is left out."""
    for entry in recordings.entries():
        folder = recordings.root / entry.name
        for at in reversed(showings.numbers(folder)):
            with suppress(InputError, OSError):
                film = showings.read_header(folder, at).film.model_dump()
                yield {"recording": entry.name, "number": at, "started": entry.started, "film": film}
