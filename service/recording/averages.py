"""A recording's averages around events."""

import math
from pathlib import Path

from neurochorus.service.feedback.averages import EventAverages, EventSettings
from neurochorus.service.feedback.slots import SLOT_S
from neurochorus.service.measures.registry import quantities
from neurochorus.service.recording import library


def recorded_averages(folder: Path) -> EventAverages:
    """As the live ones would be with the markers as corrected, and with the last events cut short."""
    settings = library.read_manifest(folder).settings.get("events", {})
    averages = EventAverages(EventSettings.model_validate(settings))
    markers = sorted(library.read_measures(folder, ["marker"]), key=lambda marker: -marker["t"])
    kinds = {each.kind for each in quantities().values() if "workload" in each.pages}
    for message in library.read_measures(folder, kinds, every=SLOT_S):
        while markers and markers[-1]["t"] <= message["t"]:
            averages.step([markers[-1]], markers.pop()["t"])
        averages.step([message], message["t"])
    for marker in reversed(markers):
        averages.step([marker], marker["t"])
    averages.step([], math.inf)
    return averages
