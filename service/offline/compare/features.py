"""One number for each person, condition and measure."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import BandPass, segment
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.measures.registry import make_measures
from neurochorus.service.measures.windows import WindowMeasure
from neurochorus.service.models.coupling import Coupling
from neurochorus.service.models.maps import map_cautions, maps_for, read_maps
from neurochorus.service.offline.compare.isc import SMALLEST_AUDIENCE, audiences, isc_by_cell, size_of
from neurochorus.service.offline.study.design import Study
from neurochorus.service.offline.study.episodes import Episode
from neurochorus.service.offline.study.signals import StudySignals
from neurochorus.service.offline.workers import Workers

LEAST_S = 5.0  # of good signal, for a person to have a value in a condition
_FIRST_COLUMNS = ("bands", "lzc")  # a further measure's columns go at the end of the table
_WPLI_WINDOW = 5 * GRID_RATE
_MICROSTATE_STATISTICS = {  # by the start of the feature's name: the attribute, title and unit
    "coverage": ("coverage", "Coverage of", ""),
    "duration": ("duration_ms", "Duration of", "ms"),
    "occurrence": ("occurrence", "Occurrence of", "1/s"),
    "gfp": ("gfp", "Field power of", "uV"),
    "gev": ("gev", "Variance explained by", ""),
}


@dataclass(frozen=True)
class Feature:
    name: str
    title: str
    unit: str = ""

    @property
    def titled(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


@dataclass(frozen=True)
class Measured:
    features: list[Feature]
    values: np.ndarray  # (people, conditions, features); NaN where there is none
    seconds: np.ndarray  # (people, conditions, 2): in the study, and good
    smallest_audience: int | None  # for ISC


@dataclass(frozen=True)
class _Cell:
    """One person in one condition."""

    seconds: tuple[float, float]
    values: list[float] | None
    reasons: dict[str, str]  # why windows have no value, each with its measure
    notices: dict[str, str]  # by measure, why it is switched off


_ISC = Feature("isc", "ISC")
Reading = Callable[[StudySignals, Sequence[Episode]], Sequence[float]]


@dataclass
class Plan:
    """What will be measured. Making it needs no signal, so that a bad setting is found at once."""

    study: Study
    same_stimulus: bool
    wpli: bool
    parts: list[tuple[list[Feature], Reading]] = field(default_factory=list)

    def __post_init__(self) -> None:
        settings = self.study.settings
        self._reasons: dict[str, str] = {}
        self._windowed = {
            name: each
            for name, each in make_measures(settings).items()
            if isinstance(each, WindowMeasure) and each.enabled and each.compared
        }
        for name in [name for name in _FIRST_COLUMNS if name in self._windowed]:
            self._add_windowed(self._windowed[name])
        if settings.microstates.enabled:
            self._add_microstates()
        if self.wpli:
            self._add_wpli()
        self._add_isc()
        for name in [name for name in self._windowed if name not in _FIRST_COLUMNS]:
            self._add_windowed(self._windowed[name])
        if not self.parts:
            raise InputError(
                "The configuration leaves no measure to compare. Enable bands, lzc or microstates."
            )

    def measure(self, signals: StudySignals, workers: Workers) -> Measured:
        study, cells = self.study, self.study.cells()
        features = [feature for of_part, _ in self.parts for feature in of_part]
        values = np.full((len(study.people), len(study.conditions), len(features)), np.nan)
        seconds = np.zeros((*values.shape[:2], 2))
        plan = (replace(study, recordings={}), self.same_stimulus, self.wpli)
        work = partial(self.measure_cell, signals) if workers.alone else partial(_in_worker, plan, signals)
        with closing(self):
            found = list(workers.map(work, cells.values()))
        isc = cache(lambda: isc_by_cell(study, signals, self._audiences, workers))
        notices: dict[str, str] = {}
        reasons: list[str] = []
        for (person, condition), cell in zip(cells, found, strict=True):
            at = study.people.index(person), study.conditions.index(condition)
            seconds[at] = cell.seconds
            reasons += [text for text, name in cell.reasons.items() if name not in notices]
            notices = cell.notices | notices
            if cell.values is None:
                study.warnings.append(
                    f"{person} has {seconds[at][1]:.1f} s of good signal in {condition!r}, and is left "
                    f"out of it: it takes {LEAST_S:g} s. `neurochorus analyze` tells why signal is bad."
                )
                continue
            values[at] = cell.values
            if self._audiences:
                values[at][features.index(_ISC)] = isc().get((person, condition), math.nan)
        for name, measure in self._windowed.items():
            if name in notices:  # values of only some people would pass for a sample of all
                study.warnings.append(notices[name])
                lost = {each.name for each in measure.results}
                values[..., [feature.name in lost for feature in features]] = np.nan
        study.warnings.extend(dict.fromkeys(reasons))
        return Measured(features, values, seconds, min(map(size_of, self._audiences), default=None))

    def measure_cell(self, signals: StudySignals, episodes: Sequence[Episode]) -> _Cell:
        good, values = np.hstack([signals.read(episode).good for episode in episodes]), None
        if good.sum() >= LEAST_S * GRID_RATE:
            values = [value for _, read in self.parts for value in read(signals, episodes)]
        notices = {name: each.notice for name, each in self._windowed.items() if each.notice}
        return _Cell((len(good) / GRID_RATE, good.sum() / GRID_RATE), values, dict(self._reasons), notices)

    def close(self) -> None:
        for measure in self._windowed.values():
            measure.close()

    def _add_windowed(self, measure: WindowMeasure) -> None:
        """The mean of half-overlapping windows; for power, in dB."""
        results = measure.results
        features = [
            Feature(each.name, each.title, "dB" if each.logarithmic else each.unit) for each in results
        ]
        decibels = np.array([each.logarithmic for each in results])

        def rows(signals: StudySignals, episodes: Sequence[Episode]) -> Iterator[list[float | None]]:
            for windows, repaired in signals.windows(episodes, measure.n_samples, measure.n_samples // 2):
                for entry in measure.compute(self.study.montage, windows, repaired):
                    if entry.get("reason", "flat") != "flat" and not measure.notice:
                        self._reasons[f"Some windows have no {measure.name}: {entry['reason']}."] = (
                            measure.name
                        )
                    yield [each.read(entry) for each in results]

        def read(signals: StudySignals, episodes: Sequence[Episode]) -> list[float]:
            table = np.array(list(rows(signals, episodes)), float).reshape(-1, len(features))
            table[:, decibels] = 10 * np.log10(table[:, decibels])
            return _means(table)

        self.parts.append((features, read))

    def _add_microstates(self) -> None:
        study, settings = self.study, self.study.settings.microstates
        chosen = read_maps(settings.maps) if settings.maps else None
        try:
            maps = maps_for(study.montage, chosen)
        except InputError as error:
            study.warnings.append(f"No microstates: {error}.")
            return
        study.warnings.extend(map_cautions(chosen, settings.band, []))
        if note := maps.describe()["separability"]["note"]:
            study.warnings.append(f"Microstates {note}")
        picks = study.montage.picks(maps.channels)

        def filtered(signals: StudySignals, episode: Episode) -> np.ndarray:
            # A fresh filter gives NaN while it settles, so no run is counted across two episodes.
            excerpt, band_pass = (
                signals.read(episode, cleaned=True),
                BandPass(len(picks), GRID_RATE, settings.band),
            )
            return band_pass.process(excerpt.samples[picks], excerpt.good).astype(np.float32)

        def read(signals: StudySignals, episodes: Sequence[Episode]) -> list[float]:
            data = np.hstack([filtered(signals, episode) for episode in episodes])
            found = segment(data, maps.maps, GRID_RATE, settings.smoothing, maps.polarity).statistics
            return [x for name, _, _ in _MICROSTATE_STATISTICS.values() for x in getattr(found, name)]

        features = [
            Feature(f"{name}_{letter}", f"{title} {letter}", unit)
            for name, (_, title, unit) in _MICROSTATE_STATISTICS.items()
            for letter in maps.letters
        ]
        self.parts.append((features, read))

    def _add_wpli(self) -> None:
        coupling = Coupling(self.study.montage, list(BANDS))

        def read(signals: StudySignals, episodes: Sequence[Episode]) -> list[float]:
            batches = [
                coupling(*batch)
                for batch in signals.windows(episodes, _WPLI_WINDOW, _WPLI_WINDOW // 2, False)
            ]
            return _means(np.vstack([np.empty((0, len(coupling.names))), *batches]))

        titles = [f"{band.capitalize()} wPLI, {region}" for band, region in coupling.columns]
        self.parts.append((list(map(Feature, coupling.names, titles)), read))

    def _add_isc(self) -> None:
        study = self.study
        wanted = study.settings.isc.enabled and study.montage.positions is not None
        self._audiences = audiences(study, self.same_stimulus) if wanted else []
        if self._audiences:  # it takes everybody, so ``measure`` fills it in
            self.parts.append(([_ISC], lambda signals, episodes: [math.nan]))
        elif self.same_stimulus or any(episode.row.stimulus for episode in study.episodes):
            study.warnings.append(
                f"No ISC: it needs isc.enabled, electrode names, and {SMALLEST_AUDIENCE} people with one "
                "stimulus and condition."
            )


def _in_worker(plan: tuple[Study, bool, bool], signals: StudySignals, episodes: Sequence[Episode]) -> _Cell:
    """A plan cannot travel, since its plug-ins have threads."""
    with closing(Plan(*plan)) as own:
        return own.measure_cell(signals, episodes)


def _means(table: np.ndarray) -> list[float]:
    counts = np.isfinite(table).sum(axis=0)
    return np.where(counts > 0, np.nansum(table, axis=0) / np.maximum(counts, 1), np.nan).tolist()
