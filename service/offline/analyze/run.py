"""One call from recordings to a folder of results."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.engine.settings import GivenSettings, checked_settings
from neurochorus.service.measures.isc.audience import AudienceIsc
from neurochorus.service.models.classifier import Classifier, read_classifier
from neurochorus.service.offline.analyze.chapters import chapters_for
from neurochorus.service.offline.analyze.chapters.audience import starting_marker
from neurochorus.service.offline.analyze.requests import Requests
from neurochorus.service.offline.analyze.tables import read_table
from neurochorus.service.offline.analyze.writing import Source, result_files, write_folder
from neurochorus.service.offline.pipeline import (
    Alignment,
    Progress,
    headsets_in,
    line_up,
    open_recordings,
    play,
    refuse,
)
from neurochorus.service.offline.results import Where, results_folder
from neurochorus.service.offline.workers import Workers


@dataclass(frozen=True)
class Analysis:
    """The result of ``analyze``."""

    summary: dict[str, Any]
    """The content of ``summary.json``."""
    folder: Path | None
    """Where the results were written."""
    _tables: dict[str, dict[str, np.ndarray]] = field(default_factory=dict, repr=False)

    def table(self, name: str) -> dict[str, np.ndarray]:
        """The columns of ``NAME.csv``, with NaN for null. ``pandas.DataFrame`` takes the result as it is."""
        if name not in self.summary["tables"]:
            raise InputError(f"There is no table {name!r}. Choose from {', '.join(self.summary['tables'])}.")
        return read_table(self.folder, name) if self.folder else self._tables[name]


def analyze(
    inputs: Any,
    out: Where | None = None,
    *,
    settings: GivenSettings = None,
    align: Alignment = "start",
    marker: str | None = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    offline_isc: bool = False,
    stimulus: Where | None = None,
    stimulus_column: str | None = None,
    events: Sequence[str] = (),
    span: tuple[float, float] | None = None,
    clusters: bool = False,
    time_frequency: bool = False,
    response_microstates: bool = False,
    readiness: str | None = None,
    lateralised: tuple[str, str] | None = None,
    sleep: bool = False,
    overwrite: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Measure recordings as the live service would, as fast as it goes.

    Parameters
    ----------
    inputs : path or mne.io.Raw, or a list of them
        Recordings, each of one person or several.
    out : path, optional
        A folder for the tables, the summary and the report, as the command writes them.
    settings : mapping, optional
        The keys of the configuration file.
    align : {"start", "marker", "clock"}
        What separate files have in common.
    marker : str, optional
        Line the files up where each first has this label.
    offline_isc : bool
        Add the ISC of the whole recording, and each person's pattern.
    stimulus : path, optional
        A video, or a table of a feature, to relate ISC to.
    stimulus_column : str, optional
        The feature, in a table with several.
    events : sequence of str
        Labels or HED tags of the markers whose responses are wanted.
    span : (float, float), optional
        Seconds of EEG around each event; by default, from -0.2 to 0.8.
    clusters, time_frequency, response_microstates : bool
        For ``events``: add cluster tests, power by time and frequency, or the microstates of the averages.
    readiness : str, optional
        The markers of movements whose readiness potential is wanted.
    lateralised : (str, str), optional
        The markers of stimuli for the left and the right hand, for the lateralised readiness potential.
    sleep : bool
        Add slow waves and the sleep study's LZc, by stage where a file has stages.
    rate, channels : optional
        The rate in Hz and the electrode names, for files that lack them.
    overwrite : bool
        Replace earlier results in ``out``.
    jobs : int
        How many processes share the independent work; -1 for one a core.
    dask : str, optional
        The address of a Dask scheduler, whose workers do it instead.
    progress : callable, optional
        Called with the work done so far, and the work in all.

    Returns
    -------
    Analysis
        The summary and the tables.
    """
    settings = checked_settings(settings)
    requests = Requests(
        *(offline_isc, stimulus, stimulus_column, events, span, sleep),
        *(clusters, time_frequency, response_microstates, readiness, lateralised),
    )
    requests.check(settings)
    workers = Workers(jobs, dask)
    recordings = open_recordings(inputs, settings, rate, channels)
    if settings.state.model:
        _require_fit(recordings, settings, read_classifier(settings.state.model))
    if settings.isc.audience:
        align, marker = "start", starting_marker(recordings, settings, align, marker)
    starts = line_up(recordings, align, marker)
    source = _source(recordings, starts, align, marker)
    requested = requests.chapters(settings, recordings, starts, marker)
    files = result_files(out)
    if out is not None:
        _spare_inputs(recordings, Path(out), files)
    with results_folder(out, files, overwrite) as draft, closing(Engine(settings)) as engine:
        workers.require(draft)
        chapters = chapters_for(engine.measures.values(), requested=requested)
        for chapter in chapters:
            chapter.attach(engine, draft)
        if isinstance(engine.isc, AudienceIsc) and marker is None:
            engine.add_marker(engine.isc.marker, "the start of the files", min(starts))
        messages = chain.from_iterable(play(recordings, engine, starts, progress))
        summary = write_folder(messages, settings, draft, source, chapters, workers)
        if out is None:
            return Analysis(summary, None, {name: read_table(draft, name) for name in summary["tables"]})
    return Analysis(summary, Path(out))


def _require_fit(recordings: Sequence[Recording], settings: EngineSettings, model: Classifier) -> None:
    headsets = [
        each for recording in recordings for each in headsets_in(recording, settings) if not each.problem
    ]
    if all(reasons := [model.why_unfit(headset.montage) for headset in headsets]):
        refuse(f"{headset.path}: {why}." for headset, why in zip(headsets, reasons, strict=True))


def _spare_inputs(recordings: Sequence[Recording], out: Path, files: Sequence[str]) -> None:
    for recording in recordings:
        target = out / recording.path.name
        if target.name.lower() in files and os.path.realpath(target) == os.path.realpath(recording.path):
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
