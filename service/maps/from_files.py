"""From recordings to a folder of maps, labels and statistics, through the engine's own signal path."""

import json
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import segment
from neurochorus.service.analysis.folder import results_folder
from neurochorus.service.analysis.playback import Progress, play
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.engine.device import layout_of
from neurochorus.service.engine.feed import montage_of
from neurochorus.service.maps import tables
from neurochorus.service.maps.choosing import FitRequest, fit_candidates
from neurochorus.service.maps.mapset import (
    MAX_CLASSES,
    UNNAMED,
    MapSet,
    cautions,
    common_electrodes,
    maps_for,
    obstacle,
)
from neurochorus.service.maps.signals import SignalStore, StoredSignal
from neurochorus.service.maps.stored import to_document
from neurochorus.service.measures.base import Montage
from neurochorus.service.measures.microstates import MicrostateSettings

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
) -> dict[str, Any]:
    """Label ``recordings`` with given maps, or with maps fitted to them. Returns the summary it writes."""
    _check(recordings, settings, wanted)
    with (
        results_folder(out, _FILES, overwrite) as draft,
        tempfile.TemporaryDirectory(dir=draft) as scratch,
        threadpool_limits(1),
    ):
        signals, unheard = _take_signals(recordings, settings, Path(scratch), progress)
        maps = wanted if isinstance(wanted, MapSet) else _fit(signals.values(), settings, wanted, draft)
        _write_json(draft / "maps.json", to_document(maps))
        with tables.PersonTables(draft, maps.letters) as sheets:
            devices = {
                name: _label(name, signal, maps, settings.microstates, sheets)
                for name, signal in signals.items()
            }
        devices |= {name: {"labelled_s": 0.0, "reason": reason} for name, reason in unheard.items()}
        used = [device["channels"] for device in devices.values() if not device["reason"]]
        if not used:
            raise InputError(
                "Nothing could be labelled: no file has good signal. Check the electrodes' contact."
            )
        summary = {
            "version": 1,
            "neurochorus": metadata.version("neurochorus"),
            "letters": maps.letters,
            "origin": maps.origin.model_dump(mode="json") if maps.origin else None,
            "band": list(settings.microstates.band),
            "smoothing": asdict(settings.microstates.smoothing),
            "devices": devices,
            "notes": cautions(maps, settings.microstates.band, used),
            "warnings": [warning for recording in recordings for warning in recording.warnings],
        }
        _write_json(draft / _SUMMARY, summary)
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
                montage = montage_of(layout_of(info, options, settings))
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
    recordings: Sequence[Recording], settings: EngineSettings, folder: Path, progress: Progress | None
) -> tuple[dict[str, StoredSignal], dict[str, str]]:
    """The devices' signals, and for each device that gave none, why."""
    off = {
        kind: getattr(settings, kind).model_copy(update={"enabled": False})
        for kind in ("isc", "lzc", "bands")
    }
    quiet = settings.model_copy(
        update=off | {"microstates": MicrostateSettings(enabled=False), "feedback": ()}
    )
    store, reasons = SignalStore(settings.microstates.band, folder), {}
    with closing(Engine(quiet, extra_measures=[store])) as engine:
        for messages in play(recordings, engine, progress=progress):
            for status in (message for message in messages if message["kind"] == "status"):
                for name, device in status["devices"].items():
                    if device["state"] != "lost" or name not in reasons:
                        reasons[name] = device["reason"] or device["state"]
    return store.signals, {name: reason for name, reason in reasons.items() if name not in store.signals}


def _fit(
    signals: Iterable[StoredSignal], settings: EngineSettings, request: FitRequest, folder: Path
) -> MapSet:
    able = [signal for signal in signals if not obstacle(signal.montage, None)]
    channels = _shared(signal.montage for signal in able) if able else ()
    people = [signal.peaks(channels) for signal in able]
    candidates = fit_candidates(people, channels, settings.microstates.band, request)
    tables.write_fit(folder, candidates)
    if len(candidates.maps) > 1:
        for k, maps in candidates.maps.items():
            _write_json(folder / f"maps-{k}.json", to_document(maps))
    return candidates.maps[candidates.chosen]


def _label(
    name: str, signal: StoredSignal, maps: MapSet, settings: MicrostateSettings, sheets: tables.PersonTables
) -> dict[str, Any]:
    """Write one person's rows, and return their entry in the summary."""
    if reason := obstacle(signal.montage, maps):
        return {"labelled_s": 0.0, "reason": reason}
    used = maps_for(signal.montage, maps)
    found = segment(signal.samples(used.channels), used.maps, signal.rate, settings.smoothing, used.polarity)
    labelled_s = np.count_nonzero(found.labels >= 0) / signal.rate
    if labelled_s < _LEAST_S:
        return {"labelled_s": 0.0, "reason": "it has under a second of good signal"}
    sheets.add(name, found, signal.times(), signal.rate)
    gev = round(float(found.statistics.gev.sum()), 4)
    return {
        "labelled_s": round(labelled_s, 3),
        "reason": None,
        "rate": signal.rate,
        "gev": gev,
    } | used.describe()


def _write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, allow_nan=False), "utf-8")
