"""The files of an EEG-BIDS dataset, with the signal as BrainVision, which can hold NaN."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from neurochorus.service.core.stored import RELEASE, write_json
from neurochorus.service.offline.csv_files import as_text

DESCRIPTION, GENERATOR, TASK = "dataset_description.json", "neurochorus", "recording"
TOP_FILES = (DESCRIPTION, "participants.tsv", "README", f"task-{TASK}_events.json")
SUBJECT_FILES = f"sub-*/**/sub-*_task-{TASK}_*"
GAP = "BAD_ACQ_SKIP"  # MNE's filters and epochs keep clear of it
_README = f"""EEG exported by neurochorus, in microvolts, neither filtered nor cleaned.

All files begin at the same moment, on a clock that is corrected for each sender's offset and drift.
Samples that were lost, invalid or never recorded are NaN. Where all channels are, there is an event {GAP}.
"""


class Event(NamedTuple):
    onset: float
    duration: float
    label: str
    source: str


def write_dataset(folder: Path, name: str, subjects: Iterable[str]) -> None:
    made = [{"Name": GENERATOR, "Version": RELEASE}]
    write_json(
        folder / DESCRIPTION,
        {"Name": name, "BIDSVersion": "1.9.0", "DatasetType": "raw", "GeneratedBy": made},
    )
    _write_tsv(folder / "participants.tsv", ["participant_id"], ([f"sub-{each}"] for each in subjects))
    (folder / "README").write_text(_README, "utf-8")
    write_json(folder / TOP_FILES[3], {"source": {"Description": "The stream that carried the marker."}})


def write_run(
    folder: Path,
    subject: str,
    run: int | None,
    labels: Sequence[str],
    rate: float,
    blocks: Iterable[np.ndarray],
    markers: Sequence[Event],
    started: float | None,
    details: dict[str, Any],
) -> float:
    """``blocks`` are (channels, n) in microvolts. Returns the seconds of gaps."""
    stem = f"sub-{subject}_task-{TASK}" + (f"_run-{run}" if run else "")
    (folder := folder / f"sub-{subject}" / "eeg").mkdir(parents=True, exist_ok=True)
    absent = []
    with (folder / f"{stem}_eeg.eeg").open("wb") as file:
        for block in blocks:
            file.write(block.astype("<f4").tobytes("F"))
            absent.append(np.isnan(block).all(axis=0))
    edges = np.flatnonzero(np.diff(np.concatenate([[False], *absent, [False]]))).reshape(-1, 2)
    gaps = [Event(start / rate, (stop - start) / rate, GAP, "n/a") for start, stop in edges.tolist()]
    texts = (each._replace(label=_cell(each.label), source=_cell(each.source)) for each in markers)
    events, duration = sorted([*texts, *gaps], key=lambda event: event.onset), sum(map(len, absent)) / rate
    _write_brainvision(
        folder / f"{stem}_eeg", labels, rate, [e for e in events if 0 <= e.onset < duration], started
    )
    if events:
        rows = ([f"{each.onset:.6f}", f"{each.duration:.6f}", each.label, each.source] for each in events)
        _write_tsv(folder / f"{stem}_events.tsv", ["onset", "duration", "trial_type", "source"], rows)
    _write_tsv(folder / f"{stem}_channels.tsv", ["name", "type", "units"], ([x, "EEG", "µV"] for x in labels))
    known = {"TaskName": TASK, "SamplingFrequency": rate, "EEGChannelCount": len(labels)}
    known |= {"RecordingDuration": duration, "RecordingType": "continuous"}
    unknown = dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), "n/a")
    write_json(folder / f"{stem}_eeg.json", known | unknown | details)
    return sum(gap.duration for gap in gaps)


def _cell(text: str) -> str:
    """On one line, and taken neither for a formula, nor for a quotation, nor for BIDS's missing value."""
    text = as_text(re.sub(r"[\x00-\x1f\x85\u2028\u2029]", " ", text).strip() or "?")
    return f"'{text}" if text == "n/a" or text[0] == '"' else text


def _write_tsv(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    _write_lines(path, ("\t".join(row) for row in (header, *rows)))


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    path.write_bytes("".join(f"{line}\n" for line in lines).encode(errors="replace"))


def _write_brainvision(
    stem: Path, labels: Sequence[str], rate: float, events: Sequence[Event], started: float | None
) -> None:
    common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={stem.name}.eeg"]
    header = ["Brain Vision Data Exchange Header File Version 1.0", *common, f"MarkerFile={stem.name}.vmrk"]
    header += ["DataFormat=BINARY", "DataOrientation=MULTIPLEXED", f"NumberOfChannels={len(labels)}"]
    header += [f"SamplingInterval={1e6 / rate!r}", "", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32"]
    header += ["", "[Channel Infos]", *(f"Ch{n}={label},,1,µV" for n, label in enumerate(labels, 1))]
    _write_lines(stem.with_suffix(".vhdr"), header)
    date = "" if started is None else f",{datetime.fromtimestamp(started, UTC):%Y%m%d%H%M%S%f}"
    marks = [f"New Segment,,1,1,0{date}"]
    for onset, duration, label, _ in events:
        kind, text = ("Bad Interval" if duration else "Comment"), label.replace(",", r"\1")
        marks.append(f"{kind},{text},{round(onset * rate) + 1},{max(round(duration * rate), 1)},0")
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "", "[Marker Infos]"]
    _write_lines(stem.with_suffix(".vmrk"), lines + [f"Mk{n}={mark}" for n, mark in enumerate(marks, 1)])
