"""Learns each person's eye filter in the background, and decides where it applies."""

import logging
import math
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import Field

from neurochorus.dsp.eyes import EyeFilter, learn_eye_filter
from neurochorus.dsp.signal import GRID_RATE, grid_index
from neurochorus.service.measures.base import Person, due_times
from neurochorus.service.protocol import Message
from neurochorus.service.section import Section

KIND = "eyes"
_APPLIED_AFTER_S = 5.0  # beyond any samples already taken, so that the start does not depend on chunks
_LONGEST_PAUSE_S = 600

log = logging.getLogger(__name__)


class EyeSettings(Section):
    """The ``[eyes]`` section."""

    remove: Literal["isc", "all", "off"] = "isc"
    """From what. Blinks that people share pass for ISC; in the other measures removal costs frontal EEG."""
    learn_s: int = Field(60, ge=20, le=300)


@dataclass
class _Learner:
    seconds: list[np.ndarray] = field(default_factory=list)
    job: Future[EyeFilter | None] | None = None
    submitted: float = -math.inf
    pause_s: float = 0.0  # grows with each attempt that finds no blinks


class EyeRemoval:
    def __init__(self, settings: EyeSettings, background: Executor) -> None:
        self._settings, self._background = settings, background

    def step(self, people: Sequence[Person]) -> list[Message]:
        for person in people:
            for t in due_times(person, KIND, 1.0, 2.0):
                if person.traits.eye_filter is None and person.montage.positions is not None:
                    self._learn(person, person.state.setdefault(KIND, _Learner()), t)
                if self._settings.remove == "all":
                    _apply_to_all_measures(person, t)
        return []

    def _learn(self, person: Person, learner: _Learner, t: float) -> None:
        samples, faults = person.signal.grid.read(grid_index(t) - GRID_RATE, grid_index(t))
        if learner.job is None and t > learner.submitted + learner.pause_s and not faults.any():
            learner.seconds.append(samples.copy())
        if len(learner.seconds) >= self._settings.learn_s:
            data, learner.seconds, learner.submitted = np.hstack(learner.seconds), [], t
            learner.job = self._background.submit(learn_eye_filter, data, person.montage.positions)
        if learner.job and learner.job.done():
            job, learner.job = learner.job, None
            if error := job.exception():
                log.warning("Could not learn the eye filter of %s, and will try again: %s", person.id, error)
            person.traits.eye_filter = None if error else job.result()
            person.traits.eye_filter_start = t + _APPLIED_AFTER_S
            learner.pause_s = min(2 * learner.pause_s + self._settings.learn_s, _LONGEST_PAUSE_S)


def _apply_to_all_measures(person: Person, t: float) -> None:
    """The filter moves LZc and band levels, so it waits for a new baseline rather than spoil one."""
    traits = person.traits
    baseline_is_new = traits.baseline.state == "none" or traits.baseline.start > t - 2
    if traits.eye_filter and not traits.eye_filter_in_signal and baseline_is_new:
        traits.eye_filter_in_signal = True
        person.signal.set_spatial_filter(traits.eye_filter.matrix, t + _APPLIED_AFTER_S)
        traits.baseline.repeat(t + _APPLIED_AFTER_S + 2)
