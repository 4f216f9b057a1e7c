"""The one place where chapters are listed, in the order of the report."""

from collections.abc import Sequence
from typing import Any

from neurochorus.service.analysis.chapter import Chapter
from neurochorus.service.analysis.chapters.audience import RecordedAudience
from neurochorus.service.analysis.chapters.isc import Isc
from neurochorus.service.analysis.chapters.methods import Methods
from neurochorus.service.analysis.chapters.microstates import Microstates
from neurochorus.service.analysis.chapters.offline import OfflineIsc
from neurochorus.service.analysis.chapters.overview import overview
from neurochorus.service.analysis.chapters.personal import Bands, Lzc, State
from neurochorus.service.analysis.chapters.quality import Quality
from neurochorus.service.engine import EngineSettings

__all__ = ["TABLES", "chapters_for", "overview"]

TABLES = (*OfflineIsc.tables, *Microstates.tables, *RecordedAudience.tables)
"""Of every chapter, whether a run has it or not."""


def chapters_for(
    settings: EngineSettings, maps: dict[str, Any] | None = None, requested: Sequence[Chapter] = ()
) -> list[Chapter]:
    """``requested`` are those that only an option of ``analyze`` brings in."""
    measured: list[tuple[bool, Chapter]] = [
        (settings.isc.enabled, RecordedAudience() if settings.isc.audience else Isc()),
        *((True, chapter) for chapter in requested if isinstance(chapter, OfflineIsc)),
        (settings.lzc.enabled, Lzc()),
        (settings.bands.enabled, Bands()),
        (settings.microstates.enabled, Microstates(maps)),
        (settings.state.model is not None, State()),
        *((True, chapter) for chapter in requested if not isinstance(chapter, OfflineIsc)),
    ]
    return [*(chapter for wanted, chapter in measured if wanted), Quality(), Methods()]
