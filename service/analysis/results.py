"""From published messages to a folder of tables, a summary and a report."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from importlib import metadata
from itertools import islice
from pathlib import Path
from typing import Any

from neurochorus.dashboard.report import write_page
from neurochorus.service.analysis import requests, tables
from neurochorus.service.analysis.chapter import Chapter, Run
from neurochorus.service.analysis.chapters import TABLES, chapters_for, overview
from neurochorus.service.analysis.chapters.microstates import describe_maps
from neurochorus.service.analysis.folder import results_folder
from neurochorus.service.analysis.summary import Summary
from neurochorus.service.engine import EngineSettings
from neurochorus.service.protocol import Message

_TABLES = (*tables.NAMES, *TABLES, *requests.TABLES)
FILES = ("summary.json", "report.html", *(f"{name}.csv" for name in _TABLES))
_BATCH = 200


@dataclass(frozen=True)
class Source:
    """Where the messages come from."""

    title: str
    origin: float = 0.0  # the ``t`` that becomes zero
    started: float | None = None  # Unix time
    live: bool = False
    maps: dict[str, Any] | None = None  # as the engine describes them; by default, those of the settings
    facts: dict[str, Any] = field(default_factory=dict)  # for the summary


def write_results(
    messages: Iterable[Message],
    settings: EngineSettings,
    folder: Path,
    origin: float,
    *,
    title: str,
    started: float | None = None,
    maps: dict[str, Any] | None = None,
    warnings: Sequence[str] = (),
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write what ``analyze`` writes, from messages in the order of their publication. Returns the summary.

    ``origin`` is the ``t`` that becomes zero, and ``started`` the Unix time shown as the date. ``maps`` is
    ``engine.microstates.describe()`` at the end; with ``since`` added to it, the ``t`` from which those maps
    were in use, earlier labels are left out of the statistics. The files appear together or not at all.
    """
    source = Source(title, origin, started, True, maps, {"warnings": list(warnings)})
    remaining = iter(messages)
    passes = iter(lambda: list(islice(remaining, _BATCH)), [])
    with results_folder(folder, FILES, overwrite) as draft:
        return write_folder(passes, settings, draft, source, chapters_for(settings, maps))


def write_folder(
    passes: Iterable[Sequence[Message]],
    settings: EngineSettings,
    folder: Path,
    source: Source,
    chapters: Sequence[Chapter],
) -> dict[str, Any]:
    gathered, maps = Summary(), source.maps or describe_maps(settings)
    changes = source.live or settings.baseline_s is not None  # an operator can take a baseline at any time
    with tables.Tables(folder, settings, maps["letters"], source.origin, changes) as sheets:
        for messages in passes:
            sheets.add(messages)
            gathered.add(messages)
            for chapter in chapters:
                chapter.add(messages)
    summary: dict[str, Any] = gathered.describe() | {
        "neurochorus": metadata.version("neurochorus"),
        "title": source.title,
        "started": source.started,
        "duration_s": round(max(gathered.end - source.origin, 0.0), 3),
        "files": [],
        "settings": settings.model_dump(mode="json", include=set(EngineSettings.model_fields)),
    }
    summary |= source.facts
    for file in summary["files"]:
        file["devices"] = gathered.devices_from(file.pop("sources"))
    _write_report(Run(folder, settings, summary, source.origin, sheets.courses), chapters)
    summary["tables"] = sorted(path.stem for path in folder.glob("*.csv"))
    (folder / "summary.json").write_text(json.dumps(summary, indent=1, allow_nan=False), "utf-8")
    return summary


def _write_report(run: Run, chapters: Sequence[Chapter]) -> None:
    sections = [section for chapter in chapters if (section := chapter.finish(run))]
    title, subtitle = f"EEG report: {run.summary['title']}", ""
    if run.summary["started"]:
        local = datetime.fromtimestamp(run.summary["started"]).astimezone()
        subtitle = f"Recorded from {local:%Y-%m-%d %H:%M} (UTC{local:%z})"
    write_page(run.folder / "report.html", title, [overview(run), *sections], subtitle)
