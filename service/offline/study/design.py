"""A study, read and checked before any long work."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import grid_index
from neurochorus.service.core.formatting import grouped
from neurochorus.service.core.hed import parse_pattern
from neurochorus.service.core.montage import Montage
from neurochorus.service.core.stored import RELEASE, StoredFormat
from neurochorus.service.engine import EngineSettings
from neurochorus.service.engine.settings import GivenSettings, checked_settings
from neurochorus.service.offline.pipeline import headsets_in, offered_markers, open_recordings, refuse
from neurochorus.service.offline.results import Where
from neurochorus.service.offline.study.episodes import (
    Episode,
    Span,
    check_span,
    marked,
    on_grid,
    row_limits,
    without_overlaps,
)
from neurochorus.service.offline.study.headsets import shared_montage, wearers
from neurochorus.service.offline.study.table import StudyRow, folded, read_rows

MOST_CONDITIONS = 12
_FEWEST_PERMUTATIONS = 20  # for a p under 0.05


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
    baselines: tuple[Episode, ...] = ()  # no episode overlaps them

    def cells(self) -> dict[tuple[str, str], list[Episode]]:
        """The episodes of each person and condition."""
        return grouped(self.episodes, lambda episode: (episode.person, episode.condition))

    def describe(self, stored_as: StoredFormat) -> dict[str, Any]:
        """What the results of every kind of study begin with."""
        return stored_as.document(
            neurochorus=RELEASE,
            study=self.name,
            conditions=list(self.conditions),
            channels=list(self.montage.labels),
            warnings=list(self.warnings),
            settings=self.settings.for_results(),
        )


def check_permutations(permutations: int, seed: int, most: int) -> None:
    if not _FEWEST_PERMUTATIONS <= permutations <= most:
        raise InputError(f"--permutations is {permutations}. Give from {_FEWEST_PERMUTATIONS} to {most}.")
    if seed < 0:
        raise InputError(f"--seed is {seed}. Give a whole number, 0 or more.")


def open_study(
    table: Where,
    settings: GivenSettings = None,
    *,
    conditions: Sequence[str] = (),
    markers: Sequence[str] = (),
    span: Span | None = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    baseline_s: float | None = None,
    factor: str | None = None,
) -> Study:
    path, settings = Path(table), _checked(settings)
    check_span(span, markers)
    if markers and conditions:
        raise InputError("--marker and --condition both name the conditions. Give one or the other.")
    rows, warnings = read_rows(path, bool(markers), factor)
    chosen = _patterns(markers) if markers else _conditions(rows, conditions)
    first_rows = [each[0] for each in grouped(rows, lambda row: row.person).values()] if baseline_s else []
    rows = [row for row in rows if markers or row.condition in chosen]
    recordings = _open_files([*rows, *first_rows], settings, rate, channels)
    warnings += [warning for recording in recordings.values() for warning in recording.warnings]
    episodes = _episodes(rows, recordings, settings, chosen if markers else (), span, warnings)
    baselines = [
        replace(each, stop=min(each.stop, each.first + grid_index(baseline_s or 0)))
        for each in (_episodes(first_rows, recordings, settings, (), None, []) if first_rows else ())
    ]
    episodes = _after(episodes, baselines)
    if absent := [name for name in chosen if all(episode.condition != name for episode in episodes)]:
        raise InputError(
            f"--marker {absent[0]!r} selects no signal of its own: no marker fits it, or another "
            f"condition covers the same time. {offered_markers(recordings.values())}"
            if markers
            else f"{absent[0]!r} has no samples." + " Give a shorter --baseline." * bool(baseline_s)
        )
    headsets = list(dict.fromkeys(episode.headset for episode in (*episodes, *baselines)))
    montage, notes = shared_montage(headsets)
    used = {headset.path: recordings[headset.path] for headset in headsets}
    people = tuple(dict.fromkeys(episode.person for episode in episodes))
    return Study(
        path.name,
        settings,
        chosen,
        people,
        tuple(episodes),
        used,
        montage,
        warnings + notes,
        tuple(baselines),
    )


def _after(episodes: list[Episode], baselines: Sequence[Episode]) -> list[Episode]:
    """The episodes, less any start that lies in their headset's baseline."""
    for baseline in baselines:
        episodes = [
            replace(each, first=baseline.stop)
            if each.headset == baseline.headset and each.first < baseline.stop and baseline.first < each.stop
            else each
            for each in episodes
        ]
    return [each for each in episodes if not baselines or each.first < each.stop]


def _checked(settings: GivenSettings) -> EngineSettings:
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


def _conditions(rows: Sequence[StudyRow], wanted: Sequence[str]) -> tuple[str, ...]:
    known = {folded(row.condition): row.condition for row in rows}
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
    rows: Sequence[StudyRow], settings: EngineSettings, rate: float | None, channels: Sequence[str] | None
) -> dict[Path, Recording]:
    recordings, problems = {}, []
    for path, of_file in grouped(rows, lambda row: row.path).items():
        try:
            (recordings[path],) = open_recordings([path], settings, rate, channels)
        except InputError as error:
            problems.append(f"{of_file[0].where}: {error}")
    refuse(problems)
    return recordings


def _episodes(
    rows: Sequence[StudyRow],
    recordings: dict[Path, Recording],
    settings: EngineSettings,
    patterns: Sequence[str],
    span: Span | None,
    warnings: list[str],
) -> list[Episode]:
    headsets = {path: headsets_in(recording, settings) for path, recording in recordings.items()}
    episodes, problems = [], []
    repeats: Counter[tuple[str, str, str]] = Counter()
    for row in rows:
        recording = recordings[row.path]
        try:
            limits, people = row_limits(row, recording, warnings), wearers(row, headsets[row.path])
        except InputError as error:
            problems.append(str(error))
            continue
        parts = list(marked(recording, limits, patterns, span)) if patterns else [(row.condition, *limits)]
        if not parts:
            warnings.append(f"{row.where}: it has none of the markers, and is left out.")
        for condition, start, stop in parts:
            for person, headset in people:
                key = (person, condition, row.stimulus)
                place = on_grid(start, stop, limits)
                episodes.append(Episode(row, person, condition, headset, *place, repeats[key]))
                repeats[key] += 1
    refuse(problems)
    return _separated(episodes, bool(patterns), warnings)


def _separated(episodes: Sequence[Episode], by_markers: bool, warnings: list[str]) -> list[Episode]:
    kept, dropped_s = [], 0.0
    for of_headset in grouped(episodes, lambda episode: episode.headset).values():
        separate, seconds = without_overlaps(of_headset, by_markers)
        kept += separate
        dropped_s += seconds
    if dropped_s:
        warnings.append(f"In all, {dropped_s:.1f} s belong to two conditions' markers, and are left out.")
    return kept
