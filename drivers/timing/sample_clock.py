"""When each sample of one device was taken, on its sender's clock."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.drivers.timing.kernels import track
from neurochorus.drivers.timing.placing import NO_COUNTER
from neurochorus.drivers.timing.state import STATE
from neurochorus.dsp.errors import InputError

LARGEST_STAMP = 1e11  # beyond it a float64 no longer resolves a sample


class Placed(NamedTuple):
    """Where a chunk's samples belong."""

    times: np.ndarray  # (n,) float64, seconds
    missing: np.ndarray  # (n,) int64: samples lost just before each one; -1 = drop this sample


def as_vector(values: ArrayLike, name: str) -> np.ndarray:
    """``values`` as the one array type for which the kernels are compiled."""
    try:
        vector = np.ascontiguousarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, one for each sample: {error}") from None
    if vector.ndim != 1:
        raise InputError(f"{name} has shape {vector.shape}. Pass one value for each sample, as a 1-D array.")
    return vector if vector.flags.writeable else vector.copy()


class SampleClock:
    """Finds when each sample was taken from stamps that are late, bunched, repeated or out of order.

    It is causal, its output is the same to the bit however the stamps are cut into chunks, and its memory
    does not grow.

    Parameters
    ----------
    rate : float
        The declared sampling rate, in Hz. The true one may differ by up to 15 %.
    counter_modulus : int, optional
        The value at which the headset's sample counter returns to 0, if it has one.
    """

    def __init__(self, rate: float, counter_modulus: int | None = None) -> None:
        if not 1 <= rate <= 1e5:
            raise InputError(f"rate is {rate}. Give the headset's sampling rate, from 1 to 100000 Hz.")
        if counter_modulus is not None and not (2 <= counter_modulus <= 2**53 and counter_modulus % 1 == 0):
            raise InputError(
                f"counter_modulus is {counter_modulus}. Give the whole number at which the counter returns "
                "to 0 (128 for a counter of 0 to 127), or None."
            )
        self.rate = float(rate)
        self.counter_modulus = counter_modulus
        self.state = np.zeros(1, STATE)
        self.state["nominal"] = self.state["regular_step"] = 1 / self.rate
        self.state["modulus"] = counter_modulus or 0
        self.state["regular"] = 1
        self.state["counted"] = 3 if counter_modulus else 0

    def update(self, stamps: ArrayLike, counter: ArrayLike | None = None) -> np.ndarray:
        """Find when each sample of the next chunk was taken.

        Parameters
        ----------
        stamps : array (n,)
            In seconds.
        counter : array (n,), optional
            The headset's sample counter.

        Returns
        -------
        array (n,)
            Seconds on the stamps' clock, never decreasing.
        """
        return self.place(stamps, counter).times

    def place(
        self,
        stamps: ArrayLike,
        counter: ArrayLike | None = None,
        earliest: float = -LARGEST_STAMP,
        latest: float = LARGEST_STAMP,
    ) -> Placed:
        """Like ``update``, with the samples lost before each.

        Parameters
        ----------
        stamps : array (n,)
            In seconds.
        counter : array (n,), optional
            The headset's sample counter.
        earliest, latest : float
            Stamps outside these seconds count as garbage.

        Returns
        -------
        times : array (n,)
            As from ``update``.
        missing : array (n,) of int
            Samples lost just before each one. -1 means that this one should be dropped.
        """
        stamps = as_vector(stamps, "stamps")
        n = len(stamps)
        if counter is None:
            counter = NO_COUNTER
        elif len(counter := as_vector(counter, "counter")) != n:
            raise InputError(f"counter has {len(counter)} values for {n} stamps. Pass one for each, or None.")
        times, (missing, doubts) = np.empty(n), np.zeros((2, n), np.int64)
        track(self.state, stamps, counter, earliest, latest, times, missing, doubts)
        return Placed(times, missing)

    @property
    def drift_ppm(self) -> float | None:
        """How much faster than declared the headset samples, by the sender's clock. None at first."""
        s = self.state[0]
        return float(1e6 * (1 / (1 + s["slope"]) - 1)) if s["blocks"] >= 4 else None

    @property
    def jitter_ms(self) -> float | None:
        """Mean recent delay of the stamps beyond the least. None at first."""
        s = self.state[0]
        return 1e3 * max(float(s["jitter"]), 0.0) if s["blocks"] else None

    @property
    def spread_s(self) -> float:
        """About how far above the line stamps reach."""
        s = self.state[0]
        return 2 * float(max(s["jitter"], 0.0) + s["scatter"]) * (not s["regular"])

    @property
    def uncertainty_ms(self) -> float | None:
        """The error that 95 % of times stay within, apart from a fixed delay. None before any stamp."""
        s = self.state[0]
        if not s["started"]:
            return None
        ahead = abs(float(s["ahead"]))
        if s["regular"]:
            return 1e3 * ahead
        delay = (
            s["jitter"]
            if s["blocks"]
            else s["block_sum"] / max(s["block_samples"], 1) - min(s["block_low"], 0)
        )
        if s["bunched"] > 0.6:
            delay = min(delay, s["bunch_delay"])
        unsettled = 1.5 * max(s["scatter"], delay) / (1 + s["blocks"])
        # Rounding and even noise make some stamps early, which pulls the line below the truth.
        early = 0.006 if s["rounded"] > 8 else min(s["jitter"], 0.001)
        lasting = s["late"] and s["late_changes"] > 3 and s["x"] - s["late_level_x"] > 0.5
        doubt = max(s["doubt"], s["late_low"] if lasting else 0.0)
        return 1e3 * (math.hypot(3 * s["error"], unsettled, early) + ahead + float(doubt))
