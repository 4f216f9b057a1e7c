"""One call from a recording to a BIDS dataset."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import orjson

from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.messages import Entry, Message
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.engine.identity import id_for_stream, unused_id
from neurochorus.service.engine.settings import GivenSettings, checked_settings
from neurochorus.service.offline.export import bids
from neurochorus.service.offline.export.grid import on_grid
from neurochorus.service.offline.pipeline import (
    Progress,
    last_statuses,
    open_recordings,
    play,
    without_measures,
)
from neurochorus.service.offline.results import results_folder
from neurochorus.service.offline.signals import RawStore
from neurochorus.service.offline.workers import Workers

_SURE_MS = 8.0  # the classic ISC's limit


@dataclass(frozen=True)
class Exported:
    subjects: dict[str, str]  # by device
    duration_s: float
    n_markers: int
    warnings: list[str]


def export(
    path: Path,
    out: Path,
    *,
    settings: GivenSettings = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
) -> Exported:
    settings, workers = checked_settings(settings), Workers(jobs, dask)
    (recording,) = open_recordings(path, settings, rate, channels)
    _spare_others(recording, out)
    with results_folder(out, bids.TOP_FILES, overwrite, nested=bids.SUBJECT_FILES) as draft:
        workers.require(draft)
        store = RawStore(draft)
        statuses, markers = _play(recording, settings, store, progress)
        exported = _write(draft, recording, store, statuses, markers, workers)
    for folder in [*out.glob("sub-*/eeg"), *out.glob("sub-*")]:
        with suppress(OSError):  # unless an earlier export has left it empty
            folder.rmdir()
    return exported


def _spare_others(recording: Recording, out: Path) -> None:
    """``--overwrite`` is for an earlier export: not for someone's own dataset, nor for the input."""
    if recording.path.resolve() in [path.resolve() for path in out.glob(bids.SUBJECT_FILES)]:
        raise InputError(f"{recording.path} would be replaced by its own export. Choose another --out.")
    try:
        ours = orjson.loads((out / bids.DESCRIPTION).read_bytes())["GeneratedBy"][0]["Name"] == bids.GENERATOR
    except (OSError, ValueError, LookupError, TypeError):
        ours = False
    if not ours and (found := [path for name in (*bids.TOP_FILES, "sub-*") for path in out.glob(name)]):
        raise InputError(f"{found[0]} is not from an earlier export. Choose another --out.")


def _play(
    recording: Recording, settings: EngineSettings, store: RawStore, progress: Progress | None
) -> tuple[dict[str, Entry], list[Message]]:
    markers: list[Message] = []

    def noting(passes: Iterable[list[Message]]) -> Iterator[list[Message]]:
        for messages in passes:
            markers.extend(message for message in messages if message["kind"] == "marker")
            yield messages

    with closing(Engine(without_measures(settings))) as engine:
        engine.add_tap(store.add)
        return last_statuses(noting(play([recording], engine, progress=progress))), markers


def _write(
    draft: Path,
    recording: Recording,
    store: RawStore,
    statuses: dict[str, Entry],
    markers: list[Message],
    workers: Workers,
) -> Exported:
    present = {file.device for file in store.spans}
    absent = [
        f"{id_} is left out: {status['reason'] or 'it has no samples'}."
        for id_, status in statuses.items()
        if id_ not in present
    ]
    if not present:
        raise InputError(" ".join([f"{recording.path} has no EEG to export.", *absent]))
    warnings, subjects = [*recording.warnings, *absent], _subjects(sorted(present))
    origin, end = min(span[0] for span in store.spans.values()), max(span[1] for span in store.spans.values())
    events = [bids.Event(each["t"] - origin, 0.0, each["label"], each["source"]) for each in markers]
    started = recording.started and recording.started + origin
    bids.write_dataset(draft, recording.path.stem, subjects.values())

    def write_subject(id_: str) -> list[str]:
        """Returns its warnings."""
        clock, own = statuses.get(id_, {}).get("clock") or {}, []
        if (doubt := clock.get("uncertainty_ms") or 0) > _SURE_MS:
            own.append(f"{id_}: its times are uncertain by {doubt:.0f} ms.")
        files = [file for file in store.files_of(id_) if file in store.spans]
        for number, file in enumerate(files, 1):
            blocks = on_grid(file, origin, math.floor((end - origin) * file.rate + 1e-3) + 1)
            run, details = (
                number if len(files) > 1 else None,
                {"Neurochorus": {"device": id_, "clock": clock}},
            )
            gaps_s = bids.write_run(
                draft, subjects[id_], run, file.montage.labels, file.rate, blocks, events, started, details
            )
            if gaps_s >= 0.1:
                own.append(f"{id_}: {gaps_s:.1f} s are missing. They are NaN, and marked {bids.GAP}.")
        return own

    warnings += chain.from_iterable(workers.map(write_subject, subjects))
    return Exported(subjects, end - origin, len(events), warnings)


def _subjects(ids: Iterable[str]) -> dict[str, str]:
    """BIDS allows only letters and digits."""
    labels: dict[str, str] = {}
    for id_ in ids:
        stem = re.sub(r"[\W_]", "", id_for_stream(id_)) or "headset"
        labels[id_] = unused_id(stem, labels.values(), "n")
    return labels
