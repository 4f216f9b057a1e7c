"""From published messages to a folder of tables, a summary and a report."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from neurochorus.dashboard.report import write_page
from neurochorus.service.core.messages import Message
from neurochorus.service.core.stored import RELEASE, StoredFormat, write_json
from neurochorus.service.engine import EngineSettings
from neurochorus.service.measures.base import Measure
from neurochorus.service.measures.registry import BUILT_IN, make_measures, registered
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.chapters import chapters_for, possible_tables
from neurochorus.service.offline.analyze.chapters.measure import MeasureChapter
from neurochorus.service.offline.analyze.chapters.overview import overview
from neurochorus.service.offline.analyze.summary import Summary
from neurochorus.service.offline.analyze.tables import Tables
from neurochorus.service.offline.results import Where, results_folder
from neurochorus.service.offline.workers import ALONE, Workers

ANALYSIS_FORMAT = StoredFormat("neurochorus-analysis", 1)


@dataclass(frozen=True)
class Source:
    """Where the messages come from."""

    title: str
    origin: float = 0.0  # the ``t`` that becomes zero
    started: float | None = None  # Unix time
    live: bool = False
    facts: dict[str, Any] = field(default_factory=dict)  # for the summary


def result_files(out: Where | None) -> list[str]:
    """All that an analysis can write, and the tables of plug-ins that an earlier one has left in ``out``."""
    tables = [*possible_tables(), *(name for name, each in registered().items() if each.tabulated)]
    with suppress(OSError, ValueError, TypeError, KeyError):
        earlier = json.loads((Path(out or "") / "summary.json").read_bytes())
        if out is not None and earlier["format"] == ANALYSIS_FORMAT.name:
            tables += filter(str.isidentifier, earlier["tables"])
    return ["summary.json", "report.html", *(f"{name}.csv" for name in dict.fromkeys(tables))]


def write_results(
    messages: Iterable[Message],
    settings: EngineSettings,
    folder: Path,
    origin: float,
    *,
    title: str,
    started: float | None = None,
    maps: dict[str, Any] | None = None,
    plugins: Sequence[Measure] = (),
    warnings: Sequence[str] = (),
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write what ``analyze`` writes, from messages in the order of their publication. Returns the summary.

    ``origin`` is the ``t`` that becomes zero, and ``started`` the Unix time shown as the date. ``maps`` is
    ``engine.microstates.describe()`` at the end; with ``since`` added to it, the ``t`` from which those maps
    were in use, earlier labels are left out of the statistics. ``plugins`` stand in for the plug-ins that
    made messages. The files appear together or not at all.
    """
    source = Source(title, origin, started, True, {"warnings": list(warnings)})
    built_in = [each for each in make_measures(settings).values() if type(each) in BUILT_IN]
    with results_folder(folder, result_files(folder), overwrite) as draft:
        return write_folder(messages, settings, draft, source, chapters_for([*built_in, *plugins], maps))


def write_folder(
    messages: Iterable[Message],
    settings: EngineSettings,
    folder: Path,
    source: Source,
    chapters: Sequence[Chapter],
    workers: Workers = ALONE,
) -> dict[str, Any]:
    gathered = Summary(chapter.measure for chapter in chapters if isinstance(chapter, MeasureChapter))
    with_changes = (
        source.live or settings.baseline_s is not None
    )  # an operator can take a baseline at any time
    run = Run(folder, settings, source.origin, with_changes, Tables(folder), workers)
    readers: defaultdict[str, list[Chapter]] = defaultdict(list)
    with run.tables:
        for chapter in chapters:
            chapter.begin(run)
            for kind in chapter.kinds:
                readers[kind].append(chapter)
        for message in messages:
            gathered.add(message)
            t = round(message["t"] - source.origin, 4) + 0.0  # never minus zero
            for chapter in readers[message["kind"]]:
                chapter.add(run, t, message)
    summary = run.summary
    summary |= ANALYSIS_FORMAT.document(**gathered.describe()) | {
        "neurochorus": RELEASE,
        "title": source.title,
        "started": source.started,
        "duration_s": round(max(gathered.end - source.origin, 0.0), 3),
        "files": [],
        "settings": settings.for_results(),
    }
    summary |= source.facts | {"warnings": source.facts["warnings"] + gathered.failures}
    for file in summary["files"]:
        file["devices"] = gathered.devices_from(file.pop("sources"))
    _write_report(run, chapters)
    summary["tables"] = sorted(path.stem for path in folder.glob("*.csv"))
    write_json(folder / "summary.json", summary)
    return summary


def _write_report(run: Run, chapters: Sequence[Chapter]) -> None:
    sections = [section for chapter in chapters if (section := chapter.finish(run))]
    title, subtitle = f"EEG report: {run.summary['title']}", ""
    if run.summary["started"]:
        local = datetime.fromtimestamp(run.summary["started"]).astimezone()
        subtitle = f"Recorded from {local:%Y-%m-%d %H:%M} (UTC{local:%z})"
    write_page(run.folder / "report.html", title, [overview(run), *sections], subtitle)
