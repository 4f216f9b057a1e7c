"""The probability of a state, from a classifier that ``neurochorus train`` has made."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import Field

from neurochorus.service.measures.base import Montage, Person, Value, WindowMeasure
from neurochorus.service.protocol import Message
from neurochorus.service.section import Section
from neurochorus.service.study.classifier.features import WINDOW, WINDOW_S
from neurochorus.service.study.classifier.stored import read_model

# The features' root mean square, in standard deviations of the training set, where it is 1.
# So far from every support vector, the machine would answer with its intercept.
_UNFAMILIAR = 5.0


class StateSettings(Section):
    """The ``[state]`` section."""

    model: Path | None = None
    """The model.json to use. Without one, nothing is measured."""
    step_s: float = Field(0.5, ge=0.1, le=1, multiple_of=0.1)


class State(WindowMeasure):
    def __init__(self, model: Path, step_s: float) -> None:
        super().__init__("state", WINDOW_S, step_s)
        self._model = read_model(model)
        # Compile now rather than at the first live window.
        noise = np.random.default_rng(0).standard_normal(
            (1, len(self._model.features.channels), WINDOW), np.float32
        )
        self._model.features(noise, np.zeros(noise.shape[:2], bool), self._model.maps)

    def step(self, people: Sequence[Person]) -> list[Message]:
        return [message | {"condition": self._model.conditions[1]} for message in super().step(people)]

    def compute(self, montage: Montage, windows: np.ndarray, repaired: np.ndarray) -> list[Value]:
        model = self._model
        if obstacle := model.obstacle(montage.labels, montage.positions is not None):
            return [self.blank(obstacle) for _ in windows]
        picks = [montage.labels.index(label) for label in model.features.channels]
        table = model.features(np.ascontiguousarray(windows[:, picks]), repaired[:, picks], model.maps)
        made_up = model.features.made_up(repaired[:, picks])
        return [self._value(row, bool(flag)) for row, flag in zip(table, made_up, strict=True)]

    def _value(self, features: np.ndarray, made_up: bool) -> Value:
        machine = self._model.machine
        if made_up or not np.isfinite(features).all():
            return self.blank("too many of the model's electrodes have no good signal")
        if np.mean(machine.standardised(features) ** 2) > _UNFAMILIAR**2:
            return self.blank("the signal is unlike any that the model was trained on")
        return {"probability": round(float(machine.probability(features[None])[0]), 4)}

    def blank(self, reason: str) -> Value:
        return {"probability": None, "reason": reason}
