"""Refuses a model that fits none of the headsets in some recordings, before they are played."""

from collections.abc import Sequence

from neurochorus.drivers.files import Recording
from neurochorus.service.engine import EngineSettings
from neurochorus.service.study.classifier.stored import read_model
from neurochorus.service.study.headsets import headsets_in
from neurochorus.service.study.table import refuse


def require_fit(recordings: Sequence[Recording], settings: EngineSettings) -> None:
    if settings.state.model is None:
        return
    model = read_model(settings.state.model)
    headsets = [
        each for recording in recordings for each in headsets_in(recording, settings) if not each.problem
    ]
    obstacles = [model.obstacle(headset.channels, headset.named) for headset in headsets]
    if all(obstacles):
        refuse(f"{headset.path}: {why}." for headset, why in zip(headsets, obstacles, strict=True))
