"""The one place where chapters are listed, in the order of the report."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from neurochorus.service.measures.base import Measure
from neurochorus.service.offline.analyze.chapter import Chapter
from neurochorus.service.offline.analyze.chapters.audience import AudienceChapter
from neurochorus.service.offline.analyze.chapters.isc import IscChapter
from neurochorus.service.offline.analyze.chapters.logs import LogsChapter
from neurochorus.service.offline.analyze.chapters.measure import MeasureChapter
from neurochorus.service.offline.analyze.chapters.methods import MethodsChapter
from neurochorus.service.offline.analyze.chapters.microstates import MicrostatesChapter
from neurochorus.service.offline.analyze.chapters.offline import OfflineIscChapter
from neurochorus.service.offline.analyze.chapters.personal import BandsChapter, LzcChapter, StateChapter
from neurochorus.service.offline.analyze.chapters.quality import QualityChapter

_SPECIAL: dict[str, type[MeasureChapter]] = {
    "isc": IscChapter,
    "lzc": LzcChapter,
    "bands": BandsChapter,
    "state": StateChapter,
}


def chapters_for(
    measures: Iterable[Measure], maps: dict[str, Any] | None = None, requested: Sequence[Chapter] = ()
) -> list[Chapter]:
    """``requested`` are those that only an option of ``analyze`` brings in."""
    measured: list[Chapter] = [
        _chapter_of(each, maps) for each in measures if each.enabled and each.tabulated
    ]
    chapters = sorted(
        [*measured, *requested], key=lambda each: not isinstance(each, IscChapter | OfflineIscChapter)
    )
    return [LogsChapter(), *chapters, QualityChapter(), MethodsChapter(chapters)]


def _chapter_of(measure: Measure, maps: dict[str, Any] | None) -> MeasureChapter:
    if measure.name == "microstates":
        return MicrostatesChapter(measure, maps)
    if measure.name == "isc" and measure.settings.audience:
        return AudienceChapter(measure)
    return _SPECIAL.get(measure.name, MeasureChapter)(measure)


def possible_tables(chapter: type[Chapter] = Chapter) -> Iterator[str]:
    """Of every kind of chapter, whether a run has it or not."""
    yield from chapter.tables
    for subclass in chapter.__subclasses__():
        yield from possible_tables(subclass)
