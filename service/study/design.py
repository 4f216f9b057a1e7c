"""A study, read and checked before any long work."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.service.analysis.playback import open_recordings
from neurochorus.service.analysis.run import checked_settings
from neurochorus.service.engine import EngineSettings
from neurochorus.service.loops.hed import parse_pattern
from neurochorus.service.measures.base import Montage
from neurochorus.service.study.episodes import (
    Episode,
    Span,
    check_span,
    marked,
    on_grid,
    row_limits,
    without_overlaps,
)
from neurochorus.service.study.headsets import headsets_in, shared_montage, wearers
from neurochorus.service.study.table import Entry, folded, read_entries, refuse

MOST_CONDITIONS = 12

Item = TypeVar("Item")
Key = TypeVar("Key")


@dataclass(frozen=True)
class Study:
    name: str
    settings: EngineSettings
    conditions: tuple[str, ...]  # the first is the reference
    people: tuple[str, ...]
    episodes: tuple[Episode, ...]
    recordings: dict[Path, Recording]
    montage: Montage  # the electrodes that everyone has
    warnings: list[str]  # later steps add theirs

    def cells(self) -> dict[tuple[str, str], list[Episode]]:
        """The episodes of each person and condition."""
        return _grouped(self.episodes, lambda episode: (episode.person, episode.condition))


def open_study(
    table: str | os.PathLike[str],
    settings: EngineSettings | Mapping[str, Any] | None = None,
    *,
    conditions: Sequence[str] = (),
    markers: Sequence[str] = (),
    span: Span | None = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
) -> Study:
    path, settings = Path(table), _checked(settings)
    check_span(span, markers)
    if markers and conditions:
        raise InputError("--marker and --condition both name the conditions. Give one or the other.")
    entries, warnings = read_entries(path, bool(markers))
    chosen = _patterns(markers) if markers else _conditions(entries, conditions)
    entries = [entry for entry in entries if markers or entry.condition in chosen]
    recordings = _open_files(entries, settings, rate, channels)
    warnings += [warning for recording in recordings.values() for warning in recording.warnings]
    episodes = _episodes(entries, recordings, settings, chosen if markers else (), span, warnings)
    if absent := [name for name in chosen if all(episode.condition != name for episode in episodes)]:
        raise InputError(_nothing_for(absent[0], recordings) if markers else f"{absent[0]!r} has no samples.")
    headsets = list(dict.fromkeys(episode.headset for episode in episodes))
    montage, notes = shared_montage(headsets)
    used = {headset.path: recordings[headset.path] for headset in headsets}
    people = tuple(dict.fromkeys(episode.person for episode in episodes))
    return Study(path.name, settings, chosen, people, tuple(episodes), used, montage, warnings + notes)


def _checked(settings: EngineSettings | Mapping[str, Any] | None) -> EngineSettings:
    settings = checked_settings(settings)
    if settings.eyes.remove == "all":
        raise InputError(
            'eyes.remove is "all", which changes the signal a minute into each file, and that would pass for '
            'a difference between conditions. Set it to "isc".'
        )
    return settings


def _patterns(markers: Sequence[str]) -> tuple[str, ...]:
    markers = [markers] if isinstance(markers, str) else markers
    if not 2 <= len({parse_pattern(pattern) for pattern in markers}) == len(markers) <= MOST_CONDITIONS:
        raise InputError(
            f"--marker is given as {', '.join(map(repr, markers))}. Give it 2 to {MOST_CONDITIONS} times, "
            "with a different label or HED tag for each condition."
        )
    return tuple(markers)


def _conditions(entries: Sequence[Entry], wanted: Sequence[str]) -> tuple[str, ...]:
    known = {folded(entry.condition): entry.condition for entry in entries}
    listed = ", ".join(map(repr, list(known.values())[: 2 * MOST_CONDITIONS]))
    wanted = [wanted] if isinstance(wanted, str) else wanted
    if unknown := [name for name in wanted if folded(name) not in known]:
        raise InputError(f"--condition is {unknown[0]!r}, which the table lacks. Choose from {listed}.")
    chosen = tuple(dict.fromkeys(known[folded(name)] for name in wanted or known))
    if not 2 <= len(chosen) <= MOST_CONDITIONS:
        raise InputError(
            f"A study needs 2 to {MOST_CONDITIONS} conditions, not {len(chosen)}. The table has {listed}. "
            "Name each with --condition, or take them from the files' markers with --marker."
        )
    return chosen


def _open_files(
    entries: Sequence[Entry], settings: EngineSettings, rate: float | None, channels: Sequence[str] | None
) -> dict[Path, Recording]:
    recordings, problems = {}, []
    for path, rows in _grouped(entries, lambda entry: entry.path).items():
        try:
            (recordings[path],) = open_recordings([path], settings, rate, channels)
        except InputError as error:
            problems.append(f"{rows[0].where}: {error}")
    refuse(problems)
    return recordings


def _episodes(
    entries: Sequence[Entry],
    recordings: dict[Path, Recording],
    settings: EngineSettings,
    patterns: Sequence[str],
    span: Span | None,
    warnings: list[str],
) -> list[Episode]:
    headsets = {path: headsets_in(recording, settings) for path, recording in recordings.items()}
    episodes, problems = [], []
    repeats: Counter[tuple[str, str, str]] = Counter()
    for entry in entries:
        recording = recordings[entry.path]
        try:
            limits, people = row_limits(entry, recording, warnings), wearers(entry, headsets[entry.path])
        except InputError as error:
            problems.append(str(error))
            continue
        parts = list(marked(recording, limits, patterns, span)) if patterns else [(entry.condition, *limits)]
        if not parts:
            warnings.append(f"{entry.where}: it has none of the markers, and is left out.")
        for condition, start, stop in parts:
            for person, headset in people:
                key = (person, condition, entry.stimulus)
                place = on_grid(start, stop, limits)
                episodes.append(Episode(entry, person, condition, headset, *place, repeats[key]))
                repeats[key] += 1
    refuse(problems)
    return _separated(episodes, bool(patterns), warnings)


def _separated(episodes: Sequence[Episode], by_markers: bool, warnings: list[str]) -> list[Episode]:
    kept, dropped_s = [], 0.0
    for of_headset in _grouped(episodes, lambda episode: episode.headset).values():
        separate, seconds = without_overlaps(of_headset, by_markers)
        kept += separate
        dropped_s += seconds
    if dropped_s:
        warnings.append(f"In all, {dropped_s:.1f} s belong to two conditions' markers, and are left out.")
    return kept


def _nothing_for(pattern: str, recordings: dict[Path, Recording]) -> str:
    labels = Counter(label[:80] for recording in recordings.values() for _, label in recording.markers)
    offered = ", ".join(repr(label) for label, _ in labels.most_common(12)) or "none"
    return (
        f"--marker {pattern!r} selects no signal of its own: no marker fits it, or another condition covers "
        f"the same time. The files' markers are: {offered}."
    )


def _grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups
