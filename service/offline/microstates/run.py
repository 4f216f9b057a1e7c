"""From recordings to a folder of maps, labels and statistics, through the engine's own signal path."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import Segmentation, segment
from neurochorus.service.core.montage import Montage
from neurochorus.service.core.stored import RELEASE, StoredFormat, write_json
from neurochorus.service.engine import EngineSettings
from neurochorus.service.engine.device import layout_of
from neurochorus.service.measures.microstates import MicrostateSettings
from neurochorus.service.models.map_fitting import common_electrodes
from neurochorus.service.models.maps import (
    MAX_CLASSES,
    UNNAMED,
    MapSet,
    map_cautions,
    maps_for,
    maps_to_document,
    why_unlabelled,
)
from neurochorus.service.offline.csv_files import CsvWriter
from neurochorus.service.offline.microstates import tables
from neurochorus.service.offline.microstates.choosing import FitRequest, fit_candidates
from neurochorus.service.offline.microstates.signals import band_passed_twice, peaks_in_blocks
from neurochorus.service.offline.pipeline import Progress
from neurochorus.service.offline.results import results_folder
from neurochorus.service.offline.signals import SignalFile, SignalStore
from neurochorus.service.offline.storing import store_everyone
from neurochorus.service.offline.workers import ALONE, Workers

_FORMAT = StoredFormat("neurochorus-microstates", 1)
_SUMMARY = "microstates.json"
_FILES = (_SUMMARY, "maps.json", *(f"maps-{k}.json" for k in range(2, MAX_CLASSES + 1)), *tables.NAMES)
# As live, statistics need this much labelled signal.
_LEAST_S = 1.0


def label_recordings(
    recordings: Sequence[Recording],
    out: Path,
    settings: EngineSettings,
    wanted: FitRequest | MapSet,
    overwrite: bool = False,
    progress: Progress | None = None,
    workers: Workers = ALONE,
) -> dict[str, Any]:
    """Label ``recordings`` with given maps, or with maps fitted to them. Returns the summary it writes."""
    _check(recordings, settings, wanted)
    with results_folder(out, _FILES, overwrite) as draft:
        workers.require(draft)
        signals, unheard = _take_signals(recordings, settings, draft, progress, workers)
        maps = (
            wanted if isinstance(wanted, MapSet) else _fit(signals.values(), settings, wanted, draft, workers)
        )
        write_json(draft / "maps.json", maps_to_document(maps))
        devices, statistics = {}, {}
        labelled = workers.map(partial(_label, maps, settings.microstates), signals.values())
        with CsvWriter(draft / "labels.csv", tables.LABEL_COLUMNS) as labels:
            for (name, signal), (entry, found) in zip(signals.items(), labelled, strict=True):
                devices[name] = entry
                if found:
                    statistics[name] = found.statistics
                    for t, state, duration_ms in tables.runs(
                        found.labels, signal.read()["times"], signal.rate
                    ):
                        labels.add([t, name, maps.letters[state], duration_ms])
        tables.write_statistics(draft, statistics, maps.letters)
        devices |= {name: {"labelled_s": 0.0, "reason": reason} for name, reason in unheard.items()}
        used = [device["channels"] for device in devices.values() if not device["reason"]]
        if not used:
            raise InputError(
                "Nothing could be labelled: no file has good signal. Check the electrodes' contact."
            )
        summary = _FORMAT.document() | {
            "neurochorus": RELEASE,
            "letters": maps.letters,
            "origin": maps.origin.model_dump(mode="json") if maps.origin else None,
            "band": list(settings.microstates.band),
            "smoothing": asdict(settings.microstates.smoothing),
            "devices": devices,
            "notes": map_cautions(maps, settings.microstates.band, used),
            "warnings": [warning for recording in recordings for warning in recording.warnings],
        }
        write_json(draft / _SUMMARY, summary)
    return summary


def _check(recordings: Sequence[Recording], settings: EngineSettings, wanted: FitRequest | MapSet) -> None:
    """Refuse from the headers alone what would fail after reading everything."""
    able, problems = [], []
    for recording in recordings:
        for info in (stream.info for stream in recording.headsets):
            options = settings.options_for(info, info.device_id)
            if options.exclude or settings.streams.refusal(info):
                continue
            try:
                layout = layout_of(info, options, settings)
                montage = Montage.of(layout.labels, layout.named)
                maps_for(montage, wanted if isinstance(wanted, MapSet) else None)
                able.append(montage)
            except InputError as error:
                remedy = " with --channels" if str(error) == UNNAMED else ""
                problems.append(f"{recording.path}: {str(error).rstrip('.')}{remedy}.")
    if not able:
        raise InputError(
            "\n".join(dict.fromkeys(problems)) or "The configuration excludes every headset in these files."
        )
    if isinstance(wanted, FitRequest):
        wanted.check(len(_shared(able)))


def _shared(montages: Iterable[Montage]) -> tuple[str, ...]:
    return common_electrodes(montages, "Run the command once for each kind of headset.")


def _take_signals(
    recordings: Sequence[Recording],
    settings: EngineSettings,
    folder: Path,
    progress: Progress | None,
    workers: Workers,
) -> tuple[dict[str, SignalFile], dict[str, str]]:
    """The devices' signals, and for each device that gave none, why.

    A device that comes back at another rate or with other channels goes on as "id (2)".
    """
    new_store, signals = partial(SignalStore, folder, own_rate=True), {}
    store, statuses = store_everyone(recordings, settings, new_store, workers, progress)
    for file in store.files.values():
        number = store.files_of(file.device).index(file) + 1
        signals[file.device + f" ({number})" * (number > 1)] = file
    return signals, {
        id_: each["reason"] or each["state"] for id_, each in statuses.items() if id_ not in signals
    }


def _fit(
    signals: Iterable[SignalFile],
    settings: EngineSettings,
    request: FitRequest,
    folder: Path,
    workers: Workers,
) -> MapSet:
    able = [signal for signal in signals if not why_unlabelled(signal.montage, None)]
    channels = _shared(signal.montage for signal in able) if able else ()
    band = settings.microstates.band
    people = list(
        workers.map(lambda signal: peaks_in_blocks(band_passed_twice(signal, channels, band)), able)
    )
    candidates = fit_candidates(people, channels, band, request, workers)
    tables.write_fit(folder, candidates)
    if len(candidates.maps) > 1:
        for k, maps in candidates.maps.items():
            write_json(folder / f"maps-{k}.json", maps_to_document(maps))
    return candidates.maps[candidates.chosen]


def _label(
    maps: MapSet, settings: MicrostateSettings, signal: SignalFile
) -> tuple[dict[str, Any], Segmentation | None]:
    """One person's entry in the summary, and their labels."""
    if reason := why_unlabelled(signal.montage, maps):
        return {"labelled_s": 0.0, "reason": reason}, None
    used = maps_for(signal.montage, maps)
    samples = band_passed_twice(signal, used.channels, settings.band)
    found = segment(samples, used.maps, signal.rate, settings.smoothing, used.polarity)
    labelled_s = np.count_nonzero(found.labels >= 0) / signal.rate
    if labelled_s < _LEAST_S:
        return {"labelled_s": 0.0, "reason": "it has under a second of good signal"}, None
    gev = round(float(found.statistics.gev.sum()), 4)
    entry = {"labelled_s": round(labelled_s, 3), "reason": None, "rate": signal.rate, "gev": gev}
    return entry | used.describe(), found
