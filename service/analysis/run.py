"""One call from recordings to a folder of results."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.service.analysis import offline, tables
from neurochorus.service.analysis.blocks import BlockStore
from neurochorus.service.analysis.folder import results_folder
from neurochorus.service.analysis.playback import Alignment, Progress, line_up, open_recordings, play
from neurochorus.service.analysis.sheets import read_sheet
from neurochorus.service.analysis.summary import Summary
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.validation import explain

_TABLES = (*tables.NAMES, offline.TABLE)
_FILES = ("summary.json", *(f"{name}.csv" for name in _TABLES))


@dataclass(frozen=True)
class Analysis:
    summary: dict[str, Any]  # as in summary.json
    folder: Path | None
    _tables: dict[str, dict[str, np.ndarray]] = field(default_factory=dict, repr=False)

    def table(self, name: str) -> dict[str, np.ndarray]:
        """The columns of ``NAME.csv``, with NaN for null. ``pandas.DataFrame`` takes the result as it is."""
        if name not in self.summary["tables"]:
            raise InputError(f"There is no table {name!r}. Choose from {', '.join(self.summary['tables'])}.")
        return _read_table(self.folder, name) if self.folder else self._tables[name]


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
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Analysis:
    """Run the live engine on ``inputs``: a path or an MNE ``Raw``, or a list of them.

    With ``out``, the results are written to that folder as by ``neurochorus analyze``, whose options the
    other arguments mirror. ``settings`` has the keys of the configuration file. Raises ``InputError``.
    """
    settings = _checked(settings)
    if offline_isc and not settings.isc.enabled:
        raise InputError(
            "--offline-isc needs ISC, which the configuration turns off. Set isc.enabled = true."
        )
    recordings = open_recordings(list(inputs) if _is_many(inputs) else [inputs], settings, rate, channels)
    starts = line_up(recordings, align, marker)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch if out is None else out)
        with results_folder(folder, _FILES, overwrite) as draft, threadpool_limits(1):
            summary = _run(recordings, starts, settings, draft, offline_isc, progress)
            (draft / "summary.json").write_text(json.dumps(summary, indent=1, allow_nan=False), "utf-8")
        if out is None:
            return Analysis(summary, None, {name: _read_table(folder, name) for name in summary["tables"]})
    return Analysis(summary, folder)


def _is_many(inputs: Any) -> bool:
    return hasattr(inputs, "__iter__") and not isinstance(inputs, str | np.ndarray)


def _read_table(folder: Path, name: str) -> dict[str, np.ndarray]:
    return read_sheet(folder / f"{name}.csv", tables.TEXT_COLUMNS)


def _checked(settings: EngineSettings | Mapping[str, Any] | None) -> EngineSettings:
    try:
        return (
            settings
            if isinstance(settings, EngineSettings)
            else EngineSettings.model_validate(settings or {})
        )
    except ValidationError as error:
        raise InputError("\n  ".join(["in settings:", *explain(error.errors(), EngineSettings)])) from None


def _run(
    recordings: list[Recording],
    starts: list[float],
    settings: EngineSettings,
    folder: Path,
    offline_isc: bool,
    progress: Progress | None,
) -> dict[str, Any]:
    gathered, blocks = Summary(), BlockStore()
    with closing(Engine(settings)) as engine:
        engine.isc.on_block = blocks.add if offline_isc else None
        maps = engine.microstates.describe()
        with closing(tables.Tables(folder, settings, maps["letters"])) as sheets:
            for messages in play(recordings, engine, starts, progress):
                sheets.add(messages)
                gathered.add(messages)
        maps = engine.microstates.describe()
    summary = gathered.describe() | {
        "neurochorus": metadata.version("neurochorus"),
        "duration_s": round(max(s + r.duration for s, r in zip(starts, recordings, strict=True)), 3),
        "files": [
            {"name": r.path.name, "start_s": round(s, 4)} for s, r in zip(starts, recordings, strict=True)
        ],
        "warnings": [warning for recording in recordings for warning in recording.warnings],
        "microstates": maps,
        "settings": settings.model_dump(mode="json", include=set(EngineSettings.model_fields)),
    }
    if offline_isc:
        summary["offline_isc"] = offline.write_offline_isc(blocks.take(), settings.isc, folder)
    return summary | {"tables": [name for name in _TABLES if (folder / f"{name}.csv").exists()]}
