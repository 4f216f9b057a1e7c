"""The probability of a state, from a classifier that ``neurochorus train`` has made."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import Field

from neurochorus.service.core.messages import Entry, Envelope, Message
from neurochorus.service.core.montage import Montage
from neurochorus.service.core.settings import Settings
from neurochorus.service.measures.base import Quantity, Room
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.windows import WindowMeasure
from neurochorus.service.models.classifier import read_classifier
from neurochorus.service.models.features import WINDOW, WINDOW_S

# The features' root mean square, in standard deviations of the training set, where it is 1.
# So far from every support vector, the machine would answer with its intercept.
_UNFAMILIAR = 5.0


class StateSettings(Settings):
    """A trained classifier."""

    model: Path | None = None
    """The model.json to use. Without one, nothing is measured."""
    step_s: float = Field(0.5, ge=0.1, le=1, multiple_of=0.1)
    """Time between two windows."""


class _Condition(Envelope):
    condition: str | None = None
    """The condition whose probability is given."""


class State(WindowMeasure):
    name, title = "state", "Trained state"
    description = (
        "A trained model's probability that the last 5 s belong to one condition rather than to the other "
        "that it learnt. It knows only those two, and how far it can be trusted is in the report of its "
        "training."
    )
    settings: StateSettings
    quantities = (
        Quantity(
            "state",
            "State probability",
            description="That the last 5 s belong to the model's second condition",
            field="probability",
            limits=(0.0, 1.0),
            spread=0.1,
            when_absent="No probability is arriving. It needs --model, and a signal.",
        ),
    )
    message_model = _Condition
    thinned = False
    compared = False  # a model tested on the conditions that it learnt would always find them

    @property
    def enabled(self) -> bool:
        return self.settings.model is not None

    def timing(self) -> tuple[float, float]:
        return WINDOW_S, self.settings.step_s

    def start(self, room: Room) -> None:
        if self.settings.model:
            self.model = model = read_classifier(self.settings.model)
            # Compile now rather than at the first live window.
            noise = np.random.default_rng(0).standard_normal(
                (1, len(model.features.channels), WINDOW), np.float32
            )
            model.features(noise, np.zeros(noise.shape[:2], bool), model.maps)

    def step(self, headsets: Sequence[Headset]) -> list[Message]:
        return [message | {"condition": self.model.conditions[1]} for message in super().step(headsets)]

    def compute(self, montage: Montage, windows: np.ndarray, repaired: np.ndarray) -> list[Entry]:
        features = self.model.features
        if reason := self.model.why_unfit(montage):
            return [self.blank(reason) for _ in windows]
        picks = montage.picks(features.channels)
        table = features(np.ascontiguousarray(windows[:, picks]), repaired[:, picks], self.model.maps)
        return [self._entry(row) for row in table]

    def _entry(self, features: np.ndarray) -> Entry:
        machine = self.model.machine
        if not np.isfinite(features).all():
            return self.blank("too many of the model's electrodes have no good signal")
        if np.mean(machine.standardised(features) ** 2) > _UNFAMILIAR**2:
            return self.blank("the signal is unlike any that the model was trained on")
        return {"probability": round(float(machine.probability(features[None])[0]), 4)}
