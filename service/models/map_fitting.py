"""Fitting maps to people: their peaks of global field power, the electrodes to use, and the maps' names."""

from collections.abc import Iterable, Sequence

import numpy as np

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import BandPass, MicrostateFit, gfp_peaks, name_maps, pool_peaks
from neurochorus.dsp.microstates.maps import MIN_CHANNELS
from neurochorus.service.core.montage import Montage
from neurochorus.service.models.maps import MapSet, Origin

MIN_PEAKS_A_PERSON = 50
MIN_PEAKS_A_CLASS = 25


class PeakCollector:
    """The peaks of one unbroken signal on some of its channels, whatever the chunks."""

    def __init__(self, picks: list[int], sfreq: float, band: tuple[float, float]) -> None:
        self._picks = np.array(picks)
        self._filter = BandPass(len(picks), sfreq, band)
        self._waiting = [np.empty((len(picks), 0))]
        self._peaks: list[np.ndarray] = []

    def add(self, samples: np.ndarray, good: np.ndarray) -> None:
        self._waiting.append(self._filter.process(samples[self._picks], good))
        if len(self._waiting) > 20:  # searching costs about the same for one chunk as for twenty
            self._search()

    def peaks(self) -> np.ndarray:
        """(channels, n), in microvolts."""
        self._search()
        return np.concatenate(self._peaks, axis=1)

    def _search(self) -> None:
        filtered = np.concatenate(self._waiting, axis=1)
        self._peaks.append(gfp_peaks(filtered).astype(np.float32))
        self._waiting = [filtered[:, -2:]]


def pooled(people: Sequence[np.ndarray], n_states: int, most: int, seed: int = 0) -> tuple[np.ndarray, int]:
    """The peaks to fit ``n_states`` maps on, and the number of people whom they come from."""
    enough = [peaks.astype(np.float64) for peaks in people if peaks.shape[1] >= MIN_PEAKS_A_PERSON]
    peaks = pool_peaks(enough, most, seed) if enough else np.empty((0, 0))
    if peaks.shape[1] < MIN_PEAKS_A_CLASS * n_states:
        raise InputError(
            f"There was too little good signal: {peaks.shape[1]} usable peaks, where {n_states} classes need "
            f"{MIN_PEAKS_A_CLASS * n_states}. Check the electrodes' contact, or use a longer stretch."
        )
    return peaks, len(enough)


def common_electrodes(montages: Iterable[Montage], remedy: str) -> tuple[str, ...]:
    """The electrodes that all of ``montages`` have, if those are enough to fit maps on."""
    first, *others = montages
    shared = tuple(label for label in first.labels if all(label in other.labels for other in others))
    if len(shared) < MIN_CHANNELS:
        raise InputError(
            f"The headsets have only {len(shared)} electrodes in common ({', '.join(shared) or 'none'}), "
            f"and one set of maps needs {MIN_CHANNELS}. {remedy}"
        )
    return shared


def named_fit(
    fit: MicrostateFit, channels: tuple[str, ...], method: str, band: tuple[float, float], people: int
) -> MapSet:
    letters, maps = name_maps(fit.maps, positions(channels), fit.polarity)
    origin = Origin(
        method=str(method), band=band, gev=round(fit.gev, 4), people=people, peaks=len(fit.labels)
    )
    return MapSet(letters, channels, maps, fit.polarity, origin)
