"""From a group's recordings to an audience file."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.drivers.electrodes import positions
from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc.audience import Audience
from neurochorus.dsp.isc.held_out import components_of, cut_pieces, learn_filters
from neurochorus.dsp.isc.offline import OfflineIsc, offline_isc, personal_offline_isc
from neurochorus.dsp.signal import GRID_RATE, grid_index
from neurochorus.service.core.hed import is_marker
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.engine.settings import GivenSettings, checked_settings
from neurochorus.service.measures.isc.settings import IscSettings
from neurochorus.service.models.audience import (
    AUDIENCE_FORMAT,
    LONGEST_S,
    AudienceFacts,
    SavedAudience,
    digest,
    write_audience,
)
from neurochorus.service.offline.pipeline import Progress, line_up, open_recordings, play, without_measures
from neurochorus.service.offline.results import Where, results_folder
from neurochorus.service.offline.signals import GroupSignal, IscStore, StoredPeople
from neurochorus.service.offline.workers import ALONE, Workers

_SHORTEST_S = 20


def make_audience(
    inputs: Any,
    out: Where,
    *,
    marker: str | None = None,
    duration: float | None = None,
    settings: GivenSettings = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Save a group's response to a stimulus, so that one person's ISC can be measured against it.

    Parameters
    ----------
    inputs : path or mne.io.Raw, or a list of them
        Recordings, each of one person or several.
    out : path
        The file to write, ending in ``.npz``.
    marker : str, optional
        The stimulus begins where each file first has this label. By default, it begins with the files.
    duration : float, optional
        Of the stimulus, in seconds. By default it lasts until the marker comes again, or to the end.
    settings : mapping, optional
        The keys of the configuration file.
    rate, channels : optional
        The rate in Hz and the electrode names, for files that lack them.
    overwrite : bool
        Replace earlier results in ``out``.
    jobs : int
        How many processes share the independent work; -1 for one a core.
    dask : str, optional
        The address of a Dask scheduler, whose workers do it instead.
    progress : callable, optional
        Called with the work done so far, and the work in all.

    Returns
    -------
    dict
        The number of ``people``, their ``channels``, ``isc`` and its ``p``, ``duration_s`` and ``warnings``.
    """
    settings, path = checked_settings(settings), Path(out)
    if duration is not None and not _SHORTEST_S <= duration <= LONGEST_S:
        raise InputError(f"--duration is {duration:g}. Give from {_SHORTEST_S} to {LONGEST_S} seconds.")
    if path.suffix.lower() != ".npz":
        raise InputError(f"--out is {path}. Give a file name that ends in .npz, such as film.npz.")
    workers = Workers(jobs, dask)
    recordings = open_recordings(inputs, settings, rate, channels)
    starts = line_up(recordings, "start", marker)
    span = _showing(recordings, starts, marker, duration)
    with results_folder(path.parent, [path.name], overwrite) as draft:
        workers.require(draft)
        signal, reasons = listen(recordings, starts, settings, IscStore(draft, settings.isc.method), progress)
        saved, ids = audience_of(signal, span, reasons, recordings, marker, settings, workers)
        facts = saved.facts
        with (draft / path.name).open("wb") as file:
            write_audience(file, saved)
    warnings = [warning for recording in recordings for warning in recording.warnings]
    warnings += [f"{id_} is left out: {why}." for id_, why in reasons.items() if id_ not in ids]
    if facts.p >= 0.05:
        warnings.append(
            f"These people share no response beyond chance (p = {facts.p:.2f}), so nobody will agree with "
            "them. Check that the files line up on the stimulus."
        )
    shown = facts.model_dump(exclude={"sources"})
    return AUDIENCE_FORMAT.document(**shown, duration_s=saved.duration_s, warnings=warnings)


def audience_of(
    signal: GroupSignal | None,
    span: tuple[float, float],
    reasons: dict[str, str],
    recordings: Sequence[Recording],
    marker: str | None,
    settings: EngineSettings,
    workers: Workers = ALONE,
) -> tuple[SavedAudience, list[str]]:
    """The audience of the stimulus that lasted for ``span``, and its members."""
    first_s, ids, data, good = _members(signal, *span, reasons)
    assert signal is not None
    found, audience = _fitted(data, good, signal.channels, settings, workers)
    facts = AudienceFacts(
        version=1 if settings.isc.method == "classic" else 2,
        channels=signal.channels,
        people=len(ids),
        marker=marker,
        first_s=first_s,
        isc=round(float(found.cross_validated[0]), 5),
        p=round(found.p, 5),
        sources=tuple(filter(None, (digest(recording.path) for recording in recordings))),
    )
    return SavedAudience(facts, audience), ids


def _fitted(
    data: StoredPeople, good: np.ndarray, channels: Sequence[str], settings: EngineSettings, workers: Workers
) -> tuple[OfflineIsc, Audience]:
    if settings.isc.method == "classic":
        found = offline_isc(data, good, GRID_RATE, shrinkage=settings.isc.shrinkage)
        return found, Audience.of(found.model, (found.model.filters.T @ member for member in data), good)
    sites, pieces = (
        None if settings.eyes.remove == "off" else positions(channels),
        cut_pieces(range(len(data)), data, good),
    )
    filters = learn_filters(pieces, sites)
    assert filters.source is not None
    found = personal_offline_isc(data, good, filters.source, sites, each=workers.map)
    members = np.concatenate([components_of(read(), filters) for read in pieces], axis=2).swapaxes(0, 1)
    return found, Audience.of(filters.source, members, good)


def _showing(
    recordings: Sequence[Recording], starts: Sequence[float], marker: str | None, duration: float | None
) -> tuple[float, float]:
    """When the stimulus begins and ends. A marker that comes again within a second is the same one."""
    times = sorted(
        start + time
        for start, recording in zip(starts, recordings, strict=True)
        for time, label in recording.markers
        if marker is not None and is_marker(label, marker)
    )
    onset = times[0] if times else 0.0
    again = next((time for time in times if time > onset + 1), onset + LONGEST_S)
    return onset, onset + duration if duration else min(again, onset + LONGEST_S)


def listen(
    recordings: Sequence[Recording],
    starts: Sequence[float],
    settings: EngineSettings,
    store: IscStore,
    progress: Progress | None,
) -> tuple[GroupSignal | None, dict[str, str]]:
    """The signal as the live ISC sees it, and for each person the last reason for not being counted."""
    isc = IscSettings(method=settings.isc.method, max_uncertainty_ms=settings.isc.max_uncertainty_ms)
    reasons: dict[str, str] = {}
    with closing(Engine(without_measures(settings).model_copy(update={"isc": isc}))) as engine:
        engine.isc.on_block = store.add
        for _ in play(recordings, engine, starts, progress):
            for id_, why in engine.isc.reasons.items():
                if id_ not in reasons or not why.startswith("too little"):
                    reasons[id_] = why
    return store.group_signal(), reasons


def _members(
    signal: GroupSignal | None, onset: float, end: float, reasons: dict[str, str]
) -> tuple[float, list[str], StoredPeople, np.ndarray]:
    """Whole seconds of the stimulus, from the first to the last in which two people have signal."""
    if signal is not None:
        at = signal.start * GRID_RATE + np.arange(signal.good.shape[1])
        within = signal.good & (at >= grid_index(onset)) & (at < grid_index(end))
        # A copy is counted for the moments before it is found out.
        rows = np.flatnonzero(within.sum(axis=1) >= _SHORTEST_S / 2 * GRID_RATE)
        together = np.flatnonzero(within[rows].sum(axis=0) >= 2)
        if len(together) >= _SHORTEST_S * GRID_RATE:
            first, n = together[0], (together[-1] + 1 - together[0]) // GRID_RATE * GRID_RATE
            span, ids = slice(first, first + n), [signal.ids[row] for row in rows]
            data = signal.data.part(span, rows)
            return float(at[first] / GRID_RATE - onset), ids, data, within[rows, span]
    why = "".join(f"\n  {id_}: {reason}" for id_, reason in list(reasons.items())[:10])
    raise InputError(
        f"An audience needs {_SHORTEST_S} s of the stimulus with good signal from two people or more, on "
        f"electrodes that they share. Check the headsets, and when the stimulus began (--marker).{why}"
    )
