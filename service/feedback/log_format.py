"""The decision log: a CSV file whose first line holds its format, its version and the loop's settings."""

import csv
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.feedback.loop import Decision
from neurochorus.service.feedback.settings import LoopSettings
from neurochorus.service.feedback.sham import TrainingHistory

LOG_FORMAT = StoredFormat("neurochorus-feedback-log", 1, "decision log", "Use the file as it was written.")
_NUMBERS = ("measured", "value", "threshold", "score", "shift", "trained_s")
COLUMNS = ("t", "phase", "block", "reward", "published", *_NUMBERS, "reason", "inhibited")


def write_header(file: TextIO, settings: LoopSettings) -> None:
    header = LOG_FORMAT.document(settings=settings.model_dump())
    csv.writer(file).writerows([[json.dumps(header)], COLUMNS])


def write_row(file: TextIO, decision: Decision, published: bool) -> None:
    numbers = ("" if (number := getattr(decision, name)) is None else f"{number:.9g}" for name in _NUMBERS)
    flags = int(decision.reward), int(published)
    row = (
        f"{decision.t:.3f}",
        decision.phase,
        decision.block,
        *flags,
        *numbers,
        _plain(decision.reason or ""),
        int(decision.inhibited),
    )
    csv.writer(file).writerow(row)


def _plain(text: str) -> str:
    """One line that no spreadsheet takes for a formula, even one that splits cells at semicolons."""
    text = " ".join(text.replace(";", ",").split())
    return "'" + text if text.startswith(("=", "+", "-", "@")) else text


def read_history(path: Path) -> TrainingHistory:
    """The training in a saved log, for a sham to replay."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            # A crash can cut the last line short.
            rows = csv.reader(line for line in file if line.endswith(("\n", "\r")))
            settings = _read_header(next(rows, []))
            history = TrainingHistory(float(settings["dwell_s"]), float(settings["hysteresis"]), ended=True)
            _fill(history, next(rows, []), rows)
    except OSError as error:
        raise InputError(
            f"sham_log {path.name!r} cannot be read: {error.strerror}. Name a saved log."
        ) from None
    except InputError as error:
        raise InputError(f"sham_log {path.name!r} cannot be used. {error}") from None
    except (ValueError, LookupError, TypeError, RecursionError, csv.Error):
        raise InputError(
            f"sham_log {path.name!r} is not a decision log, or is damaged. {LOG_FORMAT.remedy}"
        ) from None
    return history


class _Header(Settings):
    settings: dict[str, Any]


def _read_header(row: list[str]) -> dict[str, Any]:
    settings = LOG_FORMAT.check(json.loads(row[0]), _Header).settings
    if settings.get("study"):
        raise InputError("It is part of a blinded study. Name the log of a true loop.")
    if settings["sham_of"] or settings["sham_log"]:
        raise InputError("It is itself the log of a sham. Name the log of a true loop.")
    return settings


def _fill(history: TrainingHistory, names: list[str], rows: Iterable[list[str]]) -> None:
    columns = [names.index(name) for name in ("t", "trained_s", "score", "shift")]
    for row in rows:
        if row and row[columns[2]]:
            t, trained_s, score, shift = (float(row[column]) for column in columns)
            ordered = not history.trained or trained_s >= history.trained[-1]
            if not (ordered and math.isfinite(t + trained_s) and abs(score) + abs(shift) < 1e30):
                raise ValueError
            history.append(
                t, trained_s, score, shift, "inhibited" in names and row[names.index("inhibited")] == "1"
            )
    if history.length_s(0.0) < 5.0:
        raise InputError("It holds under 5 s of training. Name the log of a longer session.")
