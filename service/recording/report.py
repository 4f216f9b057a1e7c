"""A recording's report, from the measures as they were published."""

import math
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import orjson

from neurochorus.dashboard.report import Section, note, write_page
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import create_private, put_whole
from neurochorus.service.engine import EngineSettings
from neurochorus.service.engine.settings import checked_settings
from neurochorus.service.measures.plugins import recorded_plugin
from neurochorus.service.offline.analyze.writing import write_results
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.recording import library
from neurochorus.service.recording.about import read_about
from neurochorus.service.recording.jobs import Job, instructor, report_file, researcher, teacher

_JOBS: dict[Job, Callable[[Path], list[Section]]] = {
    "instructor": instructor.sections,
    "researcher": researcher.sections,
    "teacher": teacher.sections,
}
_SIMULATED = "This report holds simulated signals. They describe no real person."


def write_job_report(folder: Path, job: Job) -> None:
    started = library.describe(folder).started
    first, *others = _JOBS[job](folder)
    statuses = (each["devices"].values() for each in library.read_measures(folder, ("status",)))
    simulated = any(device["simulated"] for devices in statuses for device in devices)
    cautions = [*[_SIMULATED] * simulated, *_warnings(folder, math.floor(started))]
    sections = [Section(first.title, [*map(note, cautions), *first.blocks]), *others]
    local = datetime.fromtimestamp(started).astimezone()
    subtitle = f"Recorded from {local:%Y-%m-%d %H:%M} (UTC{local:%z})"
    with tempfile.TemporaryDirectory(dir=folder, prefix=".report-") as scratch:
        write_page(
            page := Path(scratch) / job, f"{job.title()}'s report: {_title(folder)}", sections, subtitle
        )
        put_whole(folder / report_file(job), page.read_bytes())


def write_report(folder: Path, with_tables: bool = False) -> None:
    manifest = library.read_manifest(folder)
    # Loops and alerts can name a plug-in that is not here, and the report needs neither.
    kept = EngineSettings.model_fields.keys() - {"feedback", "alerts"}
    settings = checked_settings(
        {"artifacts": {"enabled": False}}  # as it was for a recording that does not say
        | {key: value for key, value in manifest.settings.items() if key in kept}
    )
    started = library.describe(folder).started
    origin = math.floor(started)
    maps = None
    with suppress(FileNotFoundError, orjson.JSONDecodeError):
        maps = orjson.loads((folder / library.MAPS_SHOWN).read_bytes())
    with tempfile.TemporaryDirectory(dir=folder, prefix=".report-") as scratch:
        write_results(
            library.read_measures(folder),
            settings,
            Path(scratch),
            origin,
            title=_title(folder),
            started=started,
            maps=maps,
            plugins=list(map(recorded_plugin, manifest.plugins)),
            warnings=list(_warnings(folder, origin)),
        )
        put_whole(folder / library.REPORT, (Path(scratch) / "report.html").read_bytes())
        if with_tables:
            _pack_tables(folder, Path(scratch), origin)


def _title(folder: Path) -> str:
    return read_about(folder).title or folder.name


def _pack_tables(folder: Path, results: Path, origin: float) -> None:
    devices = orjson.loads((results / "summary.json").read_bytes())["devices"]
    rows = [
        [each.id, each.device, each.participant, devices.get(each.id, {}).get("name")]
        + [t and round(t - origin, 3) for t in (each.since, each.until)]
        for each in library.describe(folder).wearers
    ]
    write_csv(results / "wearers.csv", ("device", "headset", "participant", "name", "since", "until"), rows)
    draft = results / library.TABLES
    with create_private(draft) as file, ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for table in sorted(results.glob("*.csv")):
            archive.write(table, table.name)
    draft.replace(folder / library.TABLES)


def _warnings(folder: Path, origin: float) -> Iterator[str]:
    stopped = False
    for action in library.read_actions(folder):
        stopped = action["action"] == "stop_recording"
        if action["action"] == "data_lost":
            start, end = action["t"] - origin, action["until"] - origin
            yield f"Nothing was recorded from {start:.0f} to {end:.0f} s, since the disk did not take it."
        elif stopped and action["faults"]:
            yield "There were errors while recording, so some data may be missing."
    if not stopped:
        yield "The recording was not stopped in order, so it may end before the session did."


def main(ready: Callable[[], None], folder: str, job: Job | None = None, tables: bool = False) -> None:
    """Runs in a ``ChildProcess``. ``ready`` says that the report is written; the parent then ends it."""
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        if job:
            write_job_report(Path(folder), job)
        else:
            write_report(Path(folder), tables)
    except OSError as error:
        raise InputError(f"Cannot write the report: {error.strerror}. Make room on the disk.") from None
    ready()
    threading.Event().wait()
