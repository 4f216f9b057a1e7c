"""The chapters that an option of ``analyze`` brings in. Each is checked before any long work."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from neurochorus.drivers.files import Recording
from neurochorus.drivers.files.stimulus import read_feature
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.hed import is_marker
from neurochorus.service.engine import EngineSettings
from neurochorus.service.offline.analyze.chapter import Chapter
from neurochorus.service.offline.analyze.chapters.connectivity import ConnectivityChapter
from neurochorus.service.offline.analyze.chapters.offline import OfflineIscChapter
from neurochorus.service.offline.analyze.chapters.pair_synchrony import PairSynchronyChapter
from neurochorus.service.offline.analyze.chapters.sleep import SleepChapter
from neurochorus.service.offline.analyze.chapters.stimulus import StimulusChapter
from neurochorus.service.offline.analyze.responses.chapter import ResponsesChapter
from neurochorus.service.offline.analyze.responses.clusters import ClustersChapter
from neurochorus.service.offline.analyze.responses.microstates import ResponseMicrostatesChapter
from neurochorus.service.offline.analyze.responses.readiness import ReadinessChapter
from neurochorus.service.offline.analyze.responses.time_frequency import TimeFrequencyChapter
from neurochorus.service.offline.results import Where
from neurochorus.service.offline.unfiltered import UnfilteredSignals

_OF_RESPONSES: dict[str, Callable[[ResponsesChapter], Chapter]] = {
    "clusters": ClustersChapter,
    "time_frequency": TimeFrequencyChapter,
    "response_microstates": ResponseMicrostatesChapter,
}


@dataclass(frozen=True)
class Requests:
    offline_isc: bool
    stimulus: Where | None
    stimulus_column: str | None
    events: Sequence[str]
    span: tuple[float, float] | None
    sleep: bool
    clusters: bool
    time_frequency: bool
    response_microstates: bool
    readiness: str | None
    lateralised: tuple[str, str] | None

    def check(self, settings: EngineSettings) -> None:
        for option, given in (("--offline-isc", self.offline_isc), ("--stimulus", self.stimulus)):
            if given and not settings.isc.enabled:
                raise InputError(
                    f"{option} needs ISC, which the configuration turns off. Set isc.enabled = true."
                )
        if self.offline_isc and settings.isc.audience:
            raise InputError(
                "--offline-isc fits filters to these people, and --audience brings its own. Give one."
            )
        if self.stimulus_column and not self.stimulus:
            raise InputError("--stimulus-column is a column of a table. Give that table with --stimulus.")
        if self.span and not self.events:
            raise InputError("--span is counted from events. Add --event, or leave it out.")
        for name in _OF_RESPONSES:
            if getattr(self, name) and not self.events:
                raise InputError(f"--{name.replace('_', '-')} needs events. Add --event, or leave it out.")
        if self.lateralised and (isinstance(self.lateralised, str) or len(self.lateralised) != 2):
            raise InputError("--lateralised takes two patterns. Give the left hand's, then the right hand's.")

    def chapters(
        self,
        settings: EngineSettings,
        recordings: Sequence[Recording],
        starts: Sequence[float],
        marker: str | None,
    ) -> list[Chapter]:
        chapters: list[Chapter] = [OfflineIscChapter()] if self.offline_isc else []
        if self.stimulus:
            marked = (
                t for t, label in recordings[0].markers if marker is not None and is_marker(label, marker)
            )
            onset = next((starts[0] + t for t in marked), min(starts))
            chapters.append(StimulusChapter(read_feature(self.stimulus, self.stimulus_column), onset))
        if settings.connectivity.enabled:
            chapters.append(ConnectivityChapter())
        if settings.pair_synchrony.enabled:
            chapters.append(PairSynchronyChapter())
        if self.events:
            patterns = [self.events] if isinstance(self.events, str) else self.events
            chapters.append(responses := ResponsesChapter(patterns, self.span, recordings, starts))
            chapters += [chapter(responses) for name, chapter in _OF_RESPONSES.items() if getattr(self, name)]
        unfiltered = UnfilteredSignals(recordings, starts, settings)
        movements: dict[str, Sequence[str]] = {"readiness": [self.readiness]} if self.readiness else {}
        movements |= {"lateralised": self.lateralised} if self.lateralised else {}
        if movements:
            chapters.append(ReadinessChapter(movements, unfiltered, recordings, starts, settings))
        if self.sleep:
            chapters.append(SleepChapter(unfiltered, recordings, starts))
        return chapters
