"""Recordings that need not be played together, each played into stores of its own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from neurochorus.drivers.files import Recording
from neurochorus.service.core.messages import Entry
from neurochorus.service.engine import EngineSettings
from neurochorus.service.engine.identity import id_for_file, unused_id
from neurochorus.service.offline.pipeline import Progress, headsets_in, store_signals, without_measures
from neurochorus.service.offline.signals import SignalStore
from neurochorus.service.offline.workers import Workers

NewStore = Callable[[], SignalStore]
Stored = tuple[list[SignalStore], dict[str, Entry]]  # with each device's last status


def store_apart(
    groups: Sequence[Sequence[Recording]],
    settings: EngineSettings,
    new_stores: Sequence[NewStore],
    workers: Workers,
    progress: Progress | None,
) -> Iterator[Stored]:
    """Each group has an engine of its own."""
    work = partial(_store, without_measures(settings), new_stores)
    if not (workers.alone and progress):
        yield from workers.map(work, groups, progress)
        return
    lengths = [max(recording.duration for recording in group) for group in groups]
    for at, group in enumerate(groups):
        yield work(group, partial(_part_of, progress, sum(lengths[:at]), sum(lengths)))


def store_everyone(
    recordings: Sequence[Recording],
    settings: EngineSettings,
    new_store: NewStore,
    workers: Workers,
    progress: Progress | None,
) -> tuple[SignalStore, dict[str, Entry]]:
    """One store, and each device's last status, under the ids that one engine would give."""
    named = _with_own_ids(recordings)
    ids = [headset.id.casefold() for recording in named for headset in headsets_in(recording, settings)]
    # Only an engine can tell whether streams of one name are one headset.
    groups = [[recording] for recording in named] if len(set(ids)) == len(ids) else [list(recordings)]
    store, statuses = new_store(), dict[str, Entry]()
    for (part,), own_statuses in store_apart(groups, settings, [new_store], workers, progress):
        store.files |= part.files
        statuses |= own_statuses
    return store, statuses


def _store(
    settings: EngineSettings,
    new_stores: Sequence[NewStore],
    recordings: Sequence[Recording],
    progress: Progress | None = None,
) -> Stored:
    stores = [new_store() for new_store in new_stores]
    return stores, store_signals(recordings, settings, stores, progress)


def _part_of(progress: Progress, earlier: float, total: float, done: float, _: float) -> None:
    progress(earlier + done, total)


def _with_own_ids(recordings: Sequence[Recording]) -> list[Recording]:
    """Files of one name, such as each folder's eeg.edf, are numbered."""
    named, taken = [], list[str]()
    for recording in recordings:
        if len(recording.headsets) == 1 and (info := (headset := recording.headsets[0]).info).device_id:
            taken.append(unused_id(id_for_file(info.device_id), taken))
            headset = replace(headset, info=replace(info, device_id=taken[-1]))
            recording = replace(recording, headsets=(headset,), streams=(headset, *recording.streams[1:]))
        named.append(recording)
    return named
