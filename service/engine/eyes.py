"""Learns each person's eye filter in the background, and decides where it applies."""

import logging
import math
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import Field

from neurochorus.dsp.eyes import EyeFilter, learn_eye_filter, warm_up
from neurochorus.dsp.signal import GRID_RATE, grid_index
from neurochorus.service.core.messages import Message
from neurochorus.service.core.settings import Settings
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.isc.group import GroupIsc

_APPLIED_AFTER_S = 5.0  # beyond any samples already taken, so that the start does not depend on chunks
_LONGEST_PAUSE_S = 600

log = logging.getLogger(__name__)


class EyeSettings(Settings):
    """Removal of blinks and eye movements."""

    remove: Literal["isc", "all", "off"] = "isc"
    """From what a learnt filter takes them. Unless it is `off`, bands and models also lose each blink."""
    learn_s: int = Field(60, ge=20, le=300)
    """Seconds of good signal that a person's filter is learnt from, for `all` and the classic ISC."""


@dataclass
class _Learner:
    seconds: list[np.ndarray] = field(default_factory=list)
    job: Future[EyeFilter | None] | None = None
    submitted: float = -math.inf
    pause_s: float = 0.0  # grows with each attempt that finds no blinks


class EyeRemoval:
    name = "eyes"

    def __init__(self, settings: EyeSettings, background: Executor, isc: GroupIsc, live: bool) -> None:
        self._settings, self._background, self._isc = settings, background, isc
        if live and self._needed:
            warm_up()

    @property
    def _needed(self) -> bool:
        """ISC's personal method finds the eyes itself."""
        return self._settings.remove == "all" or self._isc.method == "classic"

    def step(self, headsets: Sequence[Headset]) -> list[Message]:
        for headset in headsets if self._needed else ():
            for t in headset.due_times(self.name, 1.0, 2.0):
                if headset.wearer.eye_filter is None and headset.montage.positions is not None:
                    self._learn(headset, headset.state.setdefault(self.name, _Learner()), t)
                if self._settings.remove == "all":
                    _apply_to_all_measures(headset, t)
        return []

    def _learn(self, headset: Headset, learner: _Learner, t: float) -> None:
        samples, faults = headset.signal.grid.read(grid_index(t) - GRID_RATE, grid_index(t))
        if learner.job is None and t > learner.submitted + learner.pause_s and not faults.any():
            learner.seconds.append(samples.copy())
        if len(learner.seconds) >= self._settings.learn_s:
            data, learner.seconds, learner.submitted = np.hstack(learner.seconds), [], t
            learner.job = self._background.submit(learn_eye_filter, data, headset.montage.positions)
        if learner.job and learner.job.done():
            job, learner.job = learner.job, None
            if error := job.exception():
                log.warning("Could not learn the eye filter of %s, and will try again: %s", headset.id, error)
            headset.wearer.eye_filter = None if error else job.result()
            headset.wearer.eye_filter_start = t + _APPLIED_AFTER_S
            learner.pause_s = min(2 * learner.pause_s + self._settings.learn_s, _LONGEST_PAUSE_S)


def _apply_to_all_measures(headset: Headset, t: float) -> None:
    """The filter moves LZc and band levels, so it waits for a new baseline rather than spoil one."""
    wearer = headset.wearer
    baseline_is_new = wearer.baseline.state == "none" or wearer.baseline.start > t - 2
    if wearer.eye_filter and not wearer.eye_filter_in_signal and baseline_is_new:
        wearer.eye_filter_in_signal = True
        headset.signal.set_spatial_filter(wearer.eye_filter.matrix, t + _APPLIED_AFTER_S)
        wearer.baseline.repeat(t + _APPLIED_AFTER_S + 2)
