"""Learns each person's eye filter in the background, and puts it into their signal path."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from neurochorus.dsp.eyes import EyeFilter, learn_eye_filter
from neurochorus.dsp.signal import GRID_RATE, grid_index
from neurochorus.service.measures.base import Person, due_times
from neurochorus.service.protocol import Message
from neurochorus.service.section import Section

KIND = "eyes"
_APPLIED_AFTER_S = 5.0  # beyond any samples already taken, so that the start does not depend on chunks

log = logging.getLogger(__name__)


class EyeSettings(Section):
    """The ``[eyes]`` section."""

    remove: bool = False
    learn_s: int = Field(60, ge=20, le=300)


@dataclass
class _Learner:
    seconds: list[np.ndarray] = field(default_factory=list)
    job: Future[EyeFilter | None] | None = None
    start: float = 0.0
    n_removed: int = 0


def removed_components(person: Person) -> int:
    return person.state[KIND].n_removed if KIND in person.state else 0


class EyeRemoval:
    """Tries again after each ``learn_s`` of good signal, until it has found the eyes."""

    def __init__(self, settings: EyeSettings, background: Executor) -> None:
        self._learn_s, self._background = settings.learn_s, background

    def step(self, people: Sequence[Person]) -> list[Message]:
        for person in people:
            for t in due_times(person, KIND, 1.0, 2.0):
                learner = person.state.setdefault(KIND, _Learner())
                if learner.job is None and not learner.n_removed and person.montage.positions is not None:
                    self._gather(person, learner, t)
                if learner.job and learner.job.done():
                    _apply(person, learner, learner.job)
        return []

    def _gather(self, person: Person, learner: _Learner, t: float) -> None:
        samples, faults = person.signal.grid.read(grid_index(t) - GRID_RATE, grid_index(t))
        if not faults.any():
            learner.seconds.append(samples.copy())
        if len(learner.seconds) >= self._learn_s:
            data, learner.seconds, learner.start = np.hstack(learner.seconds), [], t + _APPLIED_AFTER_S
            learner.job = self._background.submit(learn_eye_filter, data, person.montage.positions)


def _apply(person: Person, learner: _Learner, job: Future[EyeFilter | None]) -> None:
    learner.job = None
    if error := job.exception():
        log.warning("Could not learn the eye filter of %s, and will try again: %s", person.id, error)
    elif found := job.result():
        person.signal.set_spatial_filter(found.matrix, learner.start)
        learner.n_removed = found.n_removed
        # The filter moves LZc and band levels, so a baseline from before it would show a false change.
        person.baseline.repeat(learner.start)
