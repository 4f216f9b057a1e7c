"""The probability of a state: by a model from ``neurochorus train``, or by a person's own."""

import logging
import math
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from neurochorus.dsp.covariance import logarithm, tangent_vectors
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.messages import Entry, Envelope, Message, PersonValue, messages_by_time
from neurochorus.service.core.settings import Settings
from neurochorus.service.measures.base import Quantity, Room
from neurochorus.service.measures.calibration import BASELINE_S, Calibration, Outcome, Phase
from neurochorus.service.measures.headset import Baseline, Headset
from neurochorus.service.measures.windows import DueWindow, WindowMeasure, due_windows
from neurochorus.service.models.classifier import (
    Classifier,
    classifier_from_document,
    classifier_to_document,
    read_classifier,
)
from neurochorus.service.models.features import WINDOW, WINDOW_S, Features
from neurochorus.service.models.linear import MOST_CHANNELS, Covariances

_LAST_WINDOWS_S = 2.5  # a sender's chunks can be this late
_LEAST_CENTRING_S = 15.0

log = logging.getLogger(__name__)


class StateSettings(Settings):
    """A trained classifier."""

    model: Path | None = None
    """The model.json to use for everyone who has no model of their own."""
    step_s: float = Field(0.5, ge=0.1, le=1, multiple_of=0.1)
    """Time between two windows."""


class _Condition(Envelope):
    condition: str | None = None
    """The condition whose probability the room's model gives."""


class _Fields(PersonValue):
    condition: str | None = None
    """The same for a person who has their own model."""


class _Centre:
    """The mean covariance of a person's first good windows. It is taken again with each new baseline."""

    def __init__(self, baseline: Baseline, seconds: float, value: np.ndarray | None = None) -> None:
        self.value, self._since, self._seconds = value, baseline.start, seconds
        self._total: np.ndarray | float = 0.0
        self._count = 0

    def update(self, baseline: Baseline, covariances: np.ndarray, t: float, step_s: float) -> None:
        if self._since != baseline.start <= t:
            self.value, self._since, self._total, self._count = None, baseline.start, 0.0, 0
            self._seconds = max(baseline.duration_s, _LEAST_CENTRING_S)
        if self.value is None and not 0 <= t - self._since < WINDOW_S:
            self._total, self._count = self._total + logarithm(covariances), self._count + 1
            if self._count * step_s >= self._seconds - WINDOW_S:
                self.value = np.asarray(self._total) / self._count


@dataclass
class _OwnModel:
    """One person's calibration while it runs, and then its model."""

    guided: bool = False
    calibration: Calibration | None = None
    job: Future[Outcome] | None = None
    model: Classifier | None = None
    result: dict[str, Any] = field(default_factory=dict)  # for the status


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
            pages=("workload",),
            when_absent="No probability is arriving. It needs --model or a calibration, and a signal.",
        ),
    )
    entry_model, message_model = _Fields, _Condition
    on_request, thinned = True, False
    compared = False  # a model tested on the conditions that it learnt would always find them

    @property
    def enabled(self) -> bool:
        return self.settings.model is not None

    def timing(self) -> tuple[float, float]:
        return WINDOW_S, self.settings.step_s

    def start(self, room: Room) -> None:
        super().start(room)
        self.model = model = read_classifier(self.settings.model) if self.settings.model else None
        self._own: dict[str, _OwnModel] = {}
        self._centres: dict[str, _Centre] = {}
        self._t = -math.inf
        if model and isinstance(features := model.features, Features):
            # Compile now rather than at the first live window.
            noise = np.random.default_rng(0).standard_normal((1, len(features.channels), WINDOW), np.float32)
            features(noise, np.zeros(noise.shape[:2], bool), model.maps)

    def calibrate(self, headset: Headset, t: float, guided: bool) -> None:
        if headset.montage.positions is None or len(headset.montage.labels) > MOST_CHANNELS:
            raise InputError(
                f"device: a model takes up to {MOST_CHANNELS} named electrodes. Name the channels."
            )
        if headset.wearer.baseline.state == "none":
            headset.wearer.baseline.begin(t, BASELINE_S)
        features = Covariances(headset.montage.labels, self.removes_blinks, BASELINE_S)
        self._set(headset.id, _OwnModel(guided, Calibration(features, t, guided)))

    def mark(self, device_id: str, phase: Phase) -> None:
        self._running(device_id).mark(phase, self._t)

    def finish(self, device_id: str) -> None:
        self._running(device_id).finish(self._t)

    def forget(self, device_id: str) -> None:
        """Stop the person's calibration, or drop their model."""
        self._own.pop(device_id, None)
        self._centres.pop(device_id, None)

    def export(self, device_id: str) -> dict[str, Any]:
        own = self._own.get(device_id)
        if not (own and own.model):
            raise InputError("device: this person has no model that beats chance. Calibrate first.")
        return classifier_to_document(own.model, {"auc": own.result["auc"]})

    def load(self, device_id: str, document: dict[str, Any]) -> None:
        """Use a saved model. It is centred on the person's next good seconds."""
        model = classifier_from_document(document)
        if not isinstance(model.features, Covariances):
            raise InputError(
                "This is a support vector machine, which serves a whole room. Give it with --model."
            )
        worn = next((each.montage for each in self.room.headsets() if each.id == device_id), None)
        if reason := worn and model.why_unfit(worn):
            raise InputError(f"It does not suit this headset: {reason}.")
        text = "This model comes from a file, and has not been checked today."
        result = {"phase": "done", "auc": document.get("scores", {}).get("auc"), "usable": True, "text": text}
        self._set(device_id, _OwnModel(model=model, result=result | {"checked": False}))

    def status_of(self, device_id: str) -> dict[str, Any] | None:
        if (own := self._own.get(device_id)) is None:
            return None
        running = own.calibration and self._t < own.calibration.end and own.calibration.describe(self._t)
        return {"guided": own.guided} | (running or own.result or {"phase": "fitting"})

    def step(self, headsets: Sequence[Headset]) -> list[Message]:
        entries = []
        for headset in headsets if self.model or self._own else ():
            own = self._own.get(headset.id)
            if own and own.calibration:
                self._collect(own.calibration, headset)
            elif model := own.model if own else self.model:
                own_condition = {"condition": model.conditions[1]} if own else {}
                for window in due_windows(headset, self.name, WINDOW_S, self.step_s, model.cleaned):
                    entries.append((window.t, headset.id, self._entry(model, window) | own_condition))
        condition = {"condition": self.model.conditions[1]} if self.model else {}
        return [message | condition for message in messages_by_time(self.name, entries)]

    def poll(self, t: float) -> list[Message]:
        self._t = t
        for device_id, own in self._own.items():
            if own.calibration and t >= own.calibration.end + _LAST_WINDOWS_S:
                cleaned = any(headset.cleaner for headset in self.room.headsets())
                own.job, own.calibration = self.room.background.submit(own.calibration.fit, cleaned), None
            if own.job and own.job.done():
                own.result, own.job = self._conclude(device_id, own, own.job), None
        return []

    def _set(self, device_id: str, own: _OwnModel) -> None:
        self.forget(device_id)
        self._own[device_id] = own
        for headset in self.room.headsets():
            if headset.id == device_id and math.isfinite(headset.signal.resumed):
                headset.due_times(self.name, self.step_s, WINDOW_S)  # windows of the past are not made up for

    def _running(self, device_id: str) -> Calibration:
        own = self._own.get(device_id)
        if not (own and own.calibration and self._t < own.calibration.end):
            raise InputError("device: no calibration of this person is running. Start one first.")
        return own.calibration

    def _collect(self, calibration: Calibration, headset: Headset) -> None:
        for t, _, content in due_windows(headset, self.name, WINDOW_S, self.step_s):
            fits = headset.montage.labels == calibration.features.channels
            if fits and not isinstance(content, str) and t % 1 < self.step_s - 1e-3:
                calibration.add(t, content[0])

    def _conclude(self, device_id: str, own: _OwnModel, job: Future[Outcome]) -> dict[str, Any]:
        if error := job.exception():
            if not isinstance(error, InputError):
                log.error("A calibration failed", exc_info=error)
            return {
                "phase": "failed",
                "text": str(error) if isinstance(error, InputError) else "It failed; see the log.",
            }
        outcome = job.result()
        text = (
            f"On blocks that it had not seen, the model tells hard from easy with an AUC of {outcome.auc:.2f}"
        )
        if outcome.beats_chance:
            own.model, text = outcome.model, f"{text}, where 0.5 is guessing."
            for headset in self.room.headsets():
                if headset.id == device_id:
                    self._centres[device_id] = _Centre(headset.wearer.baseline, BASELINE_S, outcome.centre)
        else:
            text = (
                f"The model is no better than chance: its AUC on blocks left out is {outcome.auc:.2f}, and "
                "varies too much. It is not used. Check the headset's fit, and calibrate again."
            )
        facts = {"auc": round(outcome.auc, 3), "usable": outcome.beats_chance, "checked": True, "text": text}
        return {"phase": "done"} | facts

    def _entry(self, model: Classifier, window: DueWindow) -> Entry:
        features = self._features(model, window)
        if isinstance(features, str):
            return self.blank(features)
        if not np.isfinite(features).all():
            return self.blank("too many of the model's electrodes have no good signal")
        if model.machine.is_unfamiliar(features):
            return self.blank("the signal is unlike any that the model was trained on")
        return {"probability": round(float(model.machine.probability(features)[0]), 4)}

    def _features(self, model: Classifier, window: DueWindow) -> np.ndarray | str:
        """One row, or why there is none."""
        (t, headset, content), features = window, model.features
        if isinstance(content, str):
            return content
        if reason := model.why_unfit(headset.montage):
            return reason
        picks = headset.montage.picks(features.channels)
        samples, repaired = (np.ascontiguousarray(part[picks][None]) for part in content)
        if isinstance(features, Features):
            return features(samples, repaired, model.maps)
        covariances, centre = features(samples), features.centre
        if features.baseline_s:
            baseline = headset.wearer.baseline
            own = self._centres.setdefault(headset.id, _Centre(baseline, features.baseline_s))
            own.update(baseline, covariances[0], t, self.step_s)
            centre = own.value
        if centre is None:
            return "the model is taking this person's baseline: they should sit still and rest"
        return tangent_vectors(covariances, centre)
