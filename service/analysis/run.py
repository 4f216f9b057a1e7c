"""One call from recordings to a folder of results."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.service.analysis.chapter import Chapter
from neurochorus.service.analysis.chapters import chapters_for
from neurochorus.service.analysis.chapters.audience import starting_marker
from neurochorus.service.analysis.folder import results_folder
from neurochorus.service.analysis.playback import Alignment, Progress, line_up, open_recordings, play
from neurochorus.service.analysis.requests import Requests
from neurochorus.service.analysis.results import FILES, Source, write_folder
from neurochorus.service.analysis.tables import read_table
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.measures.isc.audience import AudienceIsc
from neurochorus.service.validation import explain


@dataclass(frozen=True)
class Analysis:
    summary: dict[str, Any]  # as in summary.json
    folder: Path | None
    _tables: dict[str, dict[str, np.ndarray]] = field(default_factory=dict, repr=False)

    def table(self, name: str) -> dict[str, np.ndarray]:
        """The columns of ``NAME.csv``, with NaN for null. ``pandas.DataFrame`` takes the result as it is."""
        if name not in self.summary["tables"]:
            raise InputError(f"There is no table {name!r}. Choose from {', '.join(self.summary['tables'])}.")
        return read_table(self.folder, name) if self.folder else self._tables[name]


def analyze(
    inputs: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    settings: EngineSettings | Mapping[str, Any] | None = None,
    align: Alignment = "start",
    marker: str | None = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    offline_isc: bool = False,
    stimulus: str | os.PathLike[str] | None = None,
    stimulus_column: str | None = None,
    events: Sequence[str] = (),
    span: tuple[float, float] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Analysis:
    """Run the live engine on ``inputs``: a path or an MNE ``Raw``, or a list of them.

    With ``out``, the results are written to that folder as by ``neurochorus analyze``, whose options the
    other arguments mirror. ``settings`` has the keys of the configuration file. Raises ``InputError``.
    """
    settings = checked_settings(settings)
    requests = Requests(offline_isc, stimulus, stimulus_column, events, span)
    requests.check(settings)
    recordings = open_recordings(list(inputs) if _is_many(inputs) else [inputs], settings, rate, channels)
    if settings.state.model:
        from neurochorus.service.study.classifier.fit_check import require_fit  # it imports this package

        require_fit(recordings, settings)
    if settings.isc.audience:
        align, marker = "start", starting_marker(recordings, settings, align, marker)
    starts = line_up(recordings, align, marker)
    source = _source(recordings, starts, align, marker)
    requested = requests.chapters(settings, recordings, starts, marker)
    with tempfile.TemporaryDirectory() if out is None else nullcontext(out) as place:
        folder = Path(place)
        _spare_inputs(recordings, folder)
        with results_folder(folder, FILES, overwrite) as draft, threadpool_limits(1):
            summary = _run(recordings, starts, source, settings, draft, requested, progress)
        if out is None:
            return Analysis(summary, None, {name: read_table(folder, name) for name in summary["tables"]})
    return Analysis(summary, folder)


def _is_many(inputs: Any) -> bool:
    return hasattr(inputs, "__iter__") and not isinstance(inputs, str | np.ndarray)


def checked_settings(settings: EngineSettings | Mapping[str, Any] | None) -> EngineSettings:
    try:
        return (
            settings
            if isinstance(settings, EngineSettings)
            else EngineSettings.model_validate(settings or {})
        )
    except ValidationError as error:
        raise InputError("\n  ".join(["in settings:", *explain(error.errors(), EngineSettings)])) from None


def _spare_inputs(recordings: Sequence[Recording], out: Path) -> None:
    for recording in recordings:
        target = out / recording.path.name
        if target.name.lower() in FILES and os.path.realpath(target) == os.path.realpath(recording.path):
            raise InputError(f"A result would replace the recording {recording.path}. Choose another --out.")


def _source(recordings: list[Recording], starts: list[float], align: Alignment, marker: str | None) -> Source:
    files = [
        {
            "name": recording.path.name,
            "path": str(recording.path),
            "start_s": round(start, 4),
            "sources": [stream.info.source_id for stream in recording.headsets],
        }
        for start, recording in zip(starts, recordings, strict=True)
    ]
    facts = {
        "duration_s": round(max(s + r.duration for s, r in zip(starts, recordings, strict=True)), 3),
        "files": files,
        "align": align if marker is None else "marker",
        "marker": marker,
        "warnings": [warning for recording in recordings for warning in recording.warnings],
    }
    return Source(recordings[0].path.stem if len(files) == 1 else f"{len(files)} files", facts=facts)


def _run(
    recordings: list[Recording],
    starts: list[float],
    source: Source,
    settings: EngineSettings,
    folder: Path,
    requested: Sequence[Chapter],
    progress: Progress | None,
) -> dict[str, Any]:
    chapters = chapters_for(settings, requested=requested)
    measures = [measure for chapter in chapters for measure in chapter.measures]
    with closing(Engine(settings, extra_measures=measures)) as engine:
        for chapter in chapters:
            chapter.attach(engine)
        if isinstance(engine.isc, AudienceIsc) and source.facts["marker"] is None:
            engine.add_marker(engine.isc.marker, "the start of the files", min(starts))
        return write_folder(play(recordings, engine, starts, progress), settings, folder, source, chapters)
