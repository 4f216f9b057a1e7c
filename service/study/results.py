"""What the results of every kind of study have in common."""

import json
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from neurochorus.dsp.errors import InputError
from neurochorus.service.analysis.folder import results_folder
from neurochorus.service.engine import EngineSettings
from neurochorus.service.study.design import Study

_FEWEST_PERMUTATIONS = 20  # for a p under 0.05


def check_permutations(permutations: int, seed: int, most: int) -> None:
    if not _FEWEST_PERMUTATIONS <= permutations <= most:
        raise InputError(f"--permutations is {permutations}. Give from {_FEWEST_PERMUTATIONS} to {most}.")
    if seed < 0:
        raise InputError(f"--seed is {seed}. Give a whole number, 0 or more.")


@contextmanager
def destination(
    out: str | os.PathLike[str] | None, names: Collection[str], overwrite: bool
) -> Iterator[Path | None]:
    """A place to write that becomes ``out`` if all goes well; None without ``out``."""
    folder = nullcontext() if out is None else results_folder(Path(out), names, overwrite)
    with folder as draft, threadpool_limits(1):  # the matrices are too small to gain from threads
        yield draft


def about(study: Study, kind: str) -> dict[str, Any]:
    return {
        "format": kind,
        "version": 1,
        "neurochorus": metadata.version("neurochorus"),
        "study": study.name,
        "conditions": list(study.conditions),
        "channels": list(study.montage.labels),
        "warnings": list(study.warnings),
        "settings": study.settings.model_dump(mode="json", include=set(EngineSettings.model_fields)),
    }


def write_json(path: Path, content: dict[str, Any], indent: int | None = 1) -> None:
    path.write_text(json.dumps(content, indent=indent, allow_nan=False), "utf-8")
