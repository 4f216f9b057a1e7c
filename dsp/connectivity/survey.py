"""Every connectivity measure of a window beside its surrogates, as sums that add up over windows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.connectivity.analytic import Analytic, Band
from neurochorus.dsp.connectivity.entropy import of_phases, phases, usual_ratio
from neurochorus.dsp.connectivity.lag import from_sums, lag_sums

_SURROGATE_VALUES = 200  # of all pairs together
_FEWEST_IN_A_STATE = 64


@dataclass(frozen=True)
class Links:
    """One measure in one band. The levels are those of any one pair, with its channels shifted in time."""

    measure: str  # wpli or psi
    band: str  # a band's name, or two with a colon between them
    microstate: str  # empty for all samples
    values: np.ndarray  # (channels, channels); NaN where there is none
    floor: float  # the surrogates' median
    chance: float  # their 95 % level


@dataclass
class Survey:
    """In each sum the first axis is the signal itself, then its surrogates."""

    lags: dict[tuple[str, str], np.ndarray]  # by band and microstate: (1 + surrogates, 2, channels, channels)
    synchrony: dict[str, np.ndarray]  # by band: (1 + surrogates, channels, channels)
    windows: np.ndarray  # (channels, channels): how many each pair was measured in

    def add(self, other: "Survey") -> None:
        self.lags |= {key: sums + self.lags.get(key, 0) for key, sums in other.lags.items()}
        self.synchrony = {key: sums + other.synchrony[key] for key, sums in self.synchrony.items()}
        self.windows = self.windows + other.windows

    def links(self) -> Iterator[Links]:
        """wPLI pooled over all samples, and the mean of the windows' phase synchrony."""
        for (band, microstate), sums in sorted(self.lags.items(), key=lambda item: item[0][1]):
            yield _links("wpli", band, microstate, from_sums(sums))
        for band, sums in self.synchrony.items():
            yield _links("psi", band, "", sums / np.where(self.windows, self.windows, np.nan))


def _links(measure: str, band: str, microstate: str, values: np.ndarray) -> Links:
    surrogates = values[1:][np.isfinite(values[1:])]
    floor, chance = np.quantile(surrogates, (0.5, 0.95)).tolist() if surrogates.size else (math.nan, math.nan)
    return Links(measure, band, microstate, values[0], floor, chance)


def survey(
    analytic: Analytic,
    measured: np.ndarray,
    bands: Mapping[str, Band],
    across: Sequence[tuple[str, str]],
    states: Mapping[str, np.ndarray],
    rng: np.random.Generator,
) -> Survey:
    """Of the channels that are ``measured`` (channels,). ``states`` flags each one's counted samples.

    A surrogate turns each pair's second channel in a circle, by a quarter to three quarters of the window.
    """
    n, n_pairs = int(analytic.counted.sum()), math.comb(len(measured), 2)
    shifts = [0, *rng.integers(n // 4, 3 * n // 4, max(2, min(_SURROGATE_VALUES // n_pairs, 32))).tolist()]
    signals = {name: analytic(band) * measured[:, None] for name, band in bands.items()}
    found = Survey({}, {}, np.outer(measured, measured).astype(int))
    pools = {letter: flags for letter, flags in states.items() if flags.sum() >= _FEWEST_IN_A_STATE}
    for name, signal in signals.items():
        turned = [np.roll(signal, shift, axis=1) for shift in shifts]
        found.lags[name, ""] = np.array([lag_sums(signal, each) for each in turned])
        for letter, flags in pools.items():
            own = signal.compress(flags, axis=1)
            found.lags[name, letter] = np.array(
                [lag_sums(own, each.compress(flags, axis=1)) for each in turned]
            )
    angles = {name: phases(signal) for name, signal in signals.items()}
    for slow, fast in [*zip(bands, bands, strict=True), *across]:
        times, over = usual_ratio(bands[slow], bands[fast])
        first, second = times * angles[slow], over * angles[fast]
        index = np.array([of_phases(first, np.roll(second, shift, axis=1), slow == fast) for shift in shifts])
        found.synchrony[slow if slow == fast else f"{slow}:{fast}"] = index * found.windows
    return found
