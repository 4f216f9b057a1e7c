"""Labelling a live signal, with a fixed delay. No result depends on how the samples were cut into chunks."""

import math
from collections.abc import Sequence

import numpy as np

from neurochorus.dsp.bundles import Bundle
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.kernel import kernel
from neurochorus.dsp.microstates.labelling import Smoothing
from neurochorus.dsp.microstates.maps import MAX_STATES, unit_maps
from neurochorus.dsp.microstates.statistics import Statistics, summarise
from neurochorus.dsp.microstates.streaming_kernels import (
    FILTER,
    LABELLER,
    ROUNDS,
    LabellerParts,
    band_pass,
    label_chunk,
    labeller_at,
)

BAND = (2.0, 20.0)
WINDOW_S = 5.0
_BRIDGED_GAP_S = 0.05
_NOISE_MEMORY_S = 5.0


def delay_s(smoothing: Smoothing) -> float:
    """How far live smoothing and rejection look ahead. The band-pass has a delay of its own besides."""
    window_ms = smoothing.window_ms if smoothing.penalty else 0.0
    return (ROUNDS * window_ms + 2 * smoothing.min_segment_ms) / 1000


class BandPass:
    """Average reference and a causal Butterworth band-pass, of order 1 below and 4 above.

    A steeper high-pass would smear each microstate into the next.
    A gap of up to 50 ms is bridged, and the filter then settles for twice its length plus a period of the
    upper edge. After a longer gap it starts afresh, and settles for half a period of the lower edge.
    """

    def __init__(self, n_channels: int, sfreq: float, band: tuple[float, float] = BAND) -> None:
        low, high = band
        if not 0 < low < high < sfreq / 2:
            raise InputError(
                f"A band of {low:g} to {high:g} Hz cannot be taken from a signal at {sfreq:g} Hz. "
                "Choose a band between 0 and half the rate."
            )
        self.n_channels = n_channels
        self.memory = np.zeros((n_channels, 8))  # level, last good value, and two for each section
        self.state = np.zeros(1, FILTER)
        self.state["sections"] = _sections(low / sfreq, high / sfreq)
        self.state["longest_bridge"] = int(_BRIDGED_GAP_S * sfreq)
        self.state["gap"] = self.state["longest_bridge"] + 1
        self.state["after_bridge"] = round(sfreq / high)
        self.state["after_restart"] = round(sfreq / low / 2)

    def process(self, samples: np.ndarray, good: np.ndarray) -> np.ndarray:
        """Filter ``samples`` (channels, n). The result is NaN where not ``good`` (n,), or not yet settled."""
        samples, good = self.checked(samples, good)
        return band_pass(samples, good, self.state, self.memory)

    def checked(self, samples: np.ndarray, good: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The arrays as the kernels need them, which check no bounds."""
        if samples.shape != (self.n_channels, len(good)):
            raise InputError(f"The chunk has the shape {samples.shape}, not {(self.n_channels, len(good))}.")
        return np.ascontiguousarray(samples, np.float64), np.ascontiguousarray(good, np.bool_)


def _sections(low: float, high: float) -> list[list[float]]:
    """Rows b0, b1, b2, a1, a2 by the bilinear transform, for edges in cycles a sample."""
    k = math.tan(math.pi * low)
    rows = [[1 / (1 + k), -1 / (1 + k), 0.0, (k - 1) / (1 + k), 0.0]]
    k = math.tan(math.pi * high)
    for damping in (2 * math.cos(math.pi / 8), 2 * math.cos(3 * math.pi / 8)):
        row = k * k, 2 * k * k, k * k, 2 * (k * k - 1), 1 - damping * k + k * k
        rows.append([value / (1 + damping * k + k * k) for value in row])
    return rows


class Labeller:
    """The live labeller: turns one headset's samples into letters, and keeps the last 5 s for statistics.

    Parameters
    ----------
    maps : array (states, channels)
        At any scale and reference.
    letters : str
        One for each map.
    sfreq : float
        The sampling rate in Hz.
    band : (float, float)
        Edges of the causal band-pass, in Hz.
    smoothing : Smoothing
        By default 27 ms to either side with a penalty of 5, and no run under 30 ms.
    polarity : bool
        Whether a map and its negative are different classes.

    Attributes
    ----------
    delay : int
        Each letter describes the sample this many before the one that brought it out.

    References
    ----------
    Poulsen et al. (2018), sections 2.4 and 2.5.
    """

    def __init__(
        self,
        maps: np.ndarray,
        letters: str,
        sfreq: float,
        band: tuple[float, float] = BAND,
        smoothing: Smoothing = Smoothing(),  # noqa: B008
        polarity: bool = False,
    ) -> None:
        maps = np.ascontiguousarray(unit_maps(maps))
        n_states, n_channels = maps.shape
        if not (len(letters) == n_states <= MAX_STATES and letters.isascii()):
            raise InputError(f"{n_states} maps need a letter from A to Z each; found {letters!r}.")
        reach, weight, shortest = smoothing.in_samples(sfreq)
        self.letters = letters
        self.sfreq = sfreq
        #: Each letter describes the sample this many before the one that brought it out.
        self.delay = max(ROUNDS * reach + 2 * (shortest - 1), round(delay_s(smoothing) * sfreq))
        self._filter = filter_ = BandPass(n_channels, sfreq, band)

        state = np.zeros(1, LABELLER)
        state["reach"], state["weight"], state["shortest"] = reach, weight, shortest
        state["delay"], state["polarity"], state["current"] = self.delay, polarity, -1
        state["sfreq"], state["noise_memory"] = sfreq, _NOISE_MEMORY_S * sfreq
        state["letters"][0, :n_states] = list(letters.encode())
        n_pending, n_kept = 1 << (self.delay + 2 * reach + 2).bit_length(), round(WINDOW_S * sfreq)
        pending = np.full((ROUNDS + 1, n_pending), -1, np.int8), np.zeros((n_pending, n_states + 2))
        #: How many samples of the last 5 s each class has, then how many have none.
        self.counts = np.array([0] * n_states + [n_kept], np.int64)
        window = np.full(n_kept, -1, np.int8), np.zeros((2, n_kept)), self.counts
        self._bundle = Bundle(
            LabellerParts(
                filter_.state, filter_.memory, maps, state, *pending, *window, np.arange(n_channels)
            )
        )

    @property
    def n_seen(self) -> int:
        return int(self._bundle.parts.state["seen"][0])

    def process(self, samples: np.ndarray, good: np.ndarray) -> str:
        """Label the next samples.

        Parameters
        ----------
        samples : array (channels, n)
            In any one unit.
        good : array (n,) of bool
            Which samples are usable.

        Returns
        -------
        str
            n letters, ``delay`` samples late; ``-`` for none.
        """
        samples, good = self._filter.checked(samples, good)
        letters = np.empty(len(good), np.uint8)
        _label(self._bundle.address, samples, good, letters)
        return letters.tobytes().decode()

    def statistics(self) -> Statistics:
        """Summarise the last 5 s of letters given out.

        Returns
        -------
        Statistics
            As in the result of ``segment``.
        """
        labels, powers = self._bundle.parts.labels, self._bundle.parts.powers
        return summarise(
            labels, powers[0], powers[1], len(self.letters), self.sfreq, self.n_seen % len(labels)
        )


def bundle_for(labeller: Labeller, picks: Sequence[int]) -> Bundle[LabellerParts]:
    """The labeller's state, for a kernel that feeds it these channels of a ring."""
    return Bundle(labeller._bundle.parts._replace(picks=np.array(picks, np.int64)))


@kernel
def _label(address: int, samples: np.ndarray, good: np.ndarray, letters: np.ndarray) -> None:
    label_chunk(labeller_at(address), samples, good, letters)
