"""A recording's report, from the measures as they were published."""

import math
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import orjson

from neurochorus.dsp.errors import InputError
from neurochorus.service.engine import EngineSettings
from neurochorus.service.recording import disk, library


def write_report(folder: Path) -> None:
    from neurochorus.service.analysis.results import write_results

    settings = EngineSettings.model_validate(library.read_manifest(folder)["settings"])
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
            title=folder.name,
            started=started,
            maps=maps,
            warnings=list(_warnings(folder, origin)),
        )
        disk.put_whole(folder / library.REPORT, (Path(scratch) / "report.html").read_bytes())


def _warnings(folder: Path, origin: float) -> Iterator[str]:
    stopped = False
    for note in library.read_actions(folder):
        stopped = note["action"] == "stop_recording"
        if note["action"] == "data_lost":
            start, end = note["t"] - origin, note["until"] - origin
            yield f"Nothing was recorded from {start:.0f} to {end:.0f} s, since the disk did not take it."
        elif stopped and note["faults"]:
            yield "There were errors while recording, so some data may be missing."
    if not stopped:
        yield "The recording was not stopped in order, so it may end before the session did."


def main(ready: Callable[[], None], folder: str) -> None:
    """As a ``Child``, which is ready when the report is, and is then ended by its parent."""
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        write_report(Path(folder))
    except OSError as error:
        raise InputError(f"Cannot write the report: {error.strerror}. Make room on the disk.") from None
    ready()
    threading.Event().wait()
