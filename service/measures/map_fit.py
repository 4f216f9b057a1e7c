"""Fitting maps to a room: collect everyone's peaks for a while, then cluster them off the engine's thread."""

import logging
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import fit_microstates
from neurochorus.service.measures.headset import Headset
from neurochorus.service.models.map_fitting import PeakCollector, common_electrodes, named_fit, pooled
from neurochorus.service.models.maps import MAX_CLASSES, MapSet

SHORTEST_S, LONGEST_S = 10, 600
_MOST_PEAKS = 10_000

log = logging.getLogger(__name__)


class RoomFit:
    """One request. It uses the headsets present when it was made, on the electrodes that all of them have."""

    def __init__(
        self, headsets: Sequence[Headset], n_states: int, duration_s: float, band: tuple[float, float]
    ) -> None:
        if not isinstance(n_states, int) or not 2 <= n_states <= MAX_CLASSES:
            raise InputError(f"n_states is {n_states!r}; give a whole number from 2 to {MAX_CLASSES}.")
        if not isinstance(duration_s, int | float) or not SHORTEST_S <= duration_s <= LONGEST_S:
            raise InputError(f"duration_s is {duration_s!r}; give {SHORTEST_S} to {LONGEST_S} seconds.")
        if not headsets:
            raise InputError("No headset with 8 or more named channels is streaming. Connect one, then fit.")
        self._channels = common_electrodes(
            [headset.montage for headset in headsets],
            "Exclude the headsets of one kind, or keep the default maps, which suit every montage.",
        )
        self._n_states, self._duration_s, self._band = n_states, duration_s, band
        self._collectors: dict[str, dict[Headset, PeakCollector]] = {headset.id: {} for headset in headsets}
        self._seconds = dict.fromkeys(self._collectors, 0.0)
        self._progress = 0.0
        self._reason: str | None = None
        self.state = "collecting"
        self.result: MapSet | None = None

    def offer(self, headset: Headset, samples: np.ndarray, good: np.ndarray) -> None:
        """Take a person's next own samples, while the state is "collecting"."""
        runs = self._collectors.get(headset.id)
        if runs is None:
            return
        if headset not in runs:
            if headset.montage.lacking(self._channels):
                return
            picks = headset.montage.picks(self._channels)
            runs[headset] = PeakCollector(picks, headset.signal.rate, self._band)
        runs[headset].add(samples, good)
        self._seconds[headset.id] += len(good) / headset.signal.rate
        self._progress = min(max(self._progress, self._seconds[headset.id] / self._duration_s), 1.0)

    def give_up_without(self, headsets: Iterable[Headset]) -> None:
        """Fail if none of the headsets being collected from is among ``people``."""
        if self.state == "collecting" and not any(headset.id in self._collectors for headset in headsets):
            self.state, self._collectors = "failed", {}
            self._reason = "Every headset left before there was enough signal. Fit again when they are back."

    def advance(self, background: Executor) -> None:
        """Begin to fit, once the time is up."""
        if self.state == "collecting" and self._progress >= 1:
            self.state = "fitting"
            background.submit(self._fit)

    def describe(self) -> dict[str, Any]:
        progress = round(self._progress, 3)
        return {"state": self.state, "progress": progress, "n_states": self._n_states, "reason": self._reason}

    def _fit(self) -> None:
        collectors, self._collectors = self._collectors, {}
        try:
            headsets = [
                np.hstack([run.peaks() for run in runs.values()]) for runs in collectors.values() if runs
            ]
            peaks, n_people = pooled(headsets, self._n_states, _MOST_PEAKS)
            fit = fit_microstates(peaks, self._n_states)
            self.result = named_fit(fit, self._channels, "modkmeans", self._band, n_people)
        except InputError as error:
            self._reason = str(error)
        except Exception as error:  # otherwise the page would say "fitting" for ever
            log.exception("Fitting microstate maps failed")
            self._reason = f"The fit failed ({type(error).__name__}); the service's log has the details."
        self.state = "done" if self.result else "failed"
