"""One number for each person, condition and measure."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import BandPass, segment
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.loops.quantities import QUANTITIES
from neurochorus.service.maps import cautions, maps_for, read_maps
from neurochorus.service.measures import bands
from neurochorus.service.measures.base import WindowMeasure
from neurochorus.service.measures.lzc import Lzc
from neurochorus.service.study.compare.isc import SMALLEST_AUDIENCE, audiences, personal_isc, size_of
from neurochorus.service.study.coupling import Coupling
from neurochorus.service.study.design import Study
from neurochorus.service.study.episodes import Episode
from neurochorus.service.study.signals import Signals

LEAST_S = 5.0  # of good signal, for a person to have a value in a condition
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


@dataclass(frozen=True)
class Measured:
    features: list[Feature]
    values: np.ndarray  # (people, conditions, features); NaN where there is none
    seconds: np.ndarray  # (people, conditions, 2): in the study, and good
    smallest_audience: int | None  # for ISC


Reading = Callable[[Signals, Sequence[Episode]], Sequence[float]]


@dataclass
class Plan:
    """What will be measured. Making it needs no signal, so that a bad setting is found at once."""

    study: Study
    same_stimulus: bool
    wpli: bool
    parts: list[tuple[list[Feature], Reading]] = field(default_factory=list)

    def __post_init__(self) -> None:
        study, settings = self.study, self.study.settings
        self._reasons: Counter[str] = Counter()
        if settings.bands.enabled:
            features = [Feature(name, QUANTITIES[name].title, "dB") for name in bands.QUANTITIES]
            self._add_windowed(bands.Bands(settings.bands), features)
        if settings.lzc.enabled:
            features = [Feature("lzc", "LZc"), Feature("lz76", "LZ76")]
            self._add_windowed(Lzc(settings.lzc), features[: 1 + settings.lzc.lz76])
        if settings.microstates.enabled:
            self._add_microstates()
        if self.wpli:
            self._add_wpli()
        wanted = settings.isc.enabled and study.montage.positions is not None
        self._audiences = audiences(study, self.same_stimulus) if wanted else []
        if not self._audiences and (self.same_stimulus or any(e.entry.stimulus for e in study.episodes)):
            study.warnings.append(
                f"No ISC: it needs isc.enabled, electrode names, and {SMALLEST_AUDIENCE} people with one "
                "stimulus and condition."
            )
        if not self.parts and not self._audiences:
            raise InputError(
                "The configuration leaves no measure to compare. Enable bands, lzc or microstates."
            )

    def measure(self, signals: Signals) -> Measured:
        study = self.study
        features = [feature for of_part, _ in self.parts for feature in of_part]
        features += [Feature("isc", "ISC")] if self._audiences else []
        values = np.full((len(study.people), len(study.conditions), len(features)), np.nan)
        seconds = np.zeros((*values.shape[:2], 2))
        isc = personal_isc(study, signals, self._audiences) if self._audiences else {}
        for (person, condition), episodes in study.cells().items():
            at = study.people.index(person), study.conditions.index(condition)
            good = np.hstack([signals.read(e.headset, e.first, e.stop).good for e in episodes])
            seconds[at] = len(good) / GRID_RATE, good.sum() / GRID_RATE
            if seconds[at][1] < LEAST_S:
                study.warnings.append(
                    f"{person} has {seconds[at][1]:.1f} s of good signal in {condition!r}, and is left "
                    f"out of it: it takes {LEAST_S:g} s. `neurochorus analyze` tells why signal is bad."
                )
                continue
            row = [value for _, read in self.parts for value in read(signals, episodes)]
            values[at] = row + [isc.get((person, condition), math.nan)] * bool(self._audiences)
        study.warnings.extend(self._reasons)
        return Measured(features, values, seconds, min(map(size_of, self._audiences), default=None))

    def _add_windowed(self, measure: WindowMeasure, features: list[Feature]) -> None:
        """The mean of half-overlapping windows; for power, in dB."""
        decibels = np.array([feature.unit == "dB" for feature in features])

        def rows(signals: Signals, episodes: Sequence[Episode]) -> Iterator[list[float | None]]:
            for windows, repaired in signals.windows(episodes, measure.n_samples, measure.n_samples // 2):
                for value in measure.compute(self.study.montage, windows, repaired):
                    if value.get("reason", "flat") != "flat":
                        self._reasons[f"Some windows have no {measure.kind}: {value['reason']}."] += 1
                    yield [value.get(feature.name) for feature in features]

        def read(signals: Signals, episodes: Sequence[Episode]) -> list[float]:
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
        study.warnings.extend(cautions(chosen, settings.band, []))
        if note := maps.describe()["separability"]["note"]:
            study.warnings.append(f"Microstates {note}")
        picks = [study.montage.labels.index(label) for label in maps.channels]

        def filtered(signals: Signals, episode: Episode) -> np.ndarray:
            # A fresh filter gives NaN while it settles, so no run is counted across two episodes.
            stretch = signals.read(episode.headset, episode.first, episode.stop)
            band_pass = BandPass(len(picks), GRID_RATE, settings.band)
            return band_pass.process(stretch.samples[picks], stretch.good).astype(np.float32)

        def read(signals: Signals, episodes: Sequence[Episode]) -> list[float]:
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

        def read(signals: Signals, episodes: Sequence[Episode]) -> list[float]:
            batches = [
                coupling(*batch) for batch in signals.windows(episodes, _WPLI_WINDOW, _WPLI_WINDOW // 2)
            ]
            return _means(np.vstack([np.empty((0, len(coupling.names))), *batches]))

        titles = [f"{band.capitalize()} wPLI, {region}" for band, region in coupling.columns]
        self.parts.append((list(map(Feature, coupling.names, titles)), read))


def _means(table: np.ndarray) -> list[float]:
    counts = np.isfinite(table).sum(axis=0)
    return np.where(counts > 0, np.nansum(table, axis=0) / np.maximum(counts, 1), np.nan).tolist()
