"""One stream's columns, understood."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from neurochorus.drivers.events import Column


@dataclass(frozen=True, eq=False)
class Layout:
    """What ``recognise`` found out about a stream, and the means to take its chunks apart."""

    profile: str
    labels: tuple[str, ...]  # in stream order: electrode names, or "1", "2", ... if not ``named``
    named: bool
    left_out: dict[str, str]  # label -> why
    notes: tuple[str, ...]  # if not ``named``, the last one says so
    rails: tuple[float, float] | None  # microvolts at which the amplifier saturates
    delay_s: float
    source_id_is: Literal["unique", "constant", "changing"]
    id_hint: str
    columns: tuple[Column, ...]  # all of them, with the labels that the profile supplies
    picks: np.ndarray  # the column of each label
    scale: np.ndarray  # (channels, 1) microvolts for each unit of the stream
    counter_column: int | None = None
    counter_cycle: int | Literal["rate"] | None = None
    interpolated_column: int | None = None
    valid_column: int | None = None
    uncertainty_s: float = 0.0
    unit_assumed: bool = False  # no channel declares one

    def counter_modulus(self, rate: float) -> int | None:
        """After how many samples the counter wraps, or None if there is no counter to rely on."""
        if self.counter_cycle != "rate":
            return self.counter_cycle
        if not 2 <= rate < math.inf:
            return None
        # A measured rate is a little off the nominal one, which is what the counter follows.
        power_of_two = 2 ** round(math.log2(rate))
        return power_of_two if abs(rate / power_of_two - 1) < 0.015 else round(rate)

    def split(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """From (columns, n): the EEG, (channels, n) in microvolts, and the counter, (n,), or None.

        Both are new float64 arrays. The EEG is NaN where the sender marks a sample interpolated or invalid.
        """
        with np.errstate(invalid="ignore", over="ignore"):  # garbage samples are the quality gate's business
            eeg = np.multiply(samples.take(self.picks, axis=0), self.scale, order="C")
            if self.interpolated_column is not None and np.count_nonzero(samples[self.interpolated_column]):
                eeg[:, samples[self.interpolated_column] > 0] = np.nan
            if self.valid_column is not None:
                eeg[:, samples[self.valid_column] == 0] = np.nan
            if self.counter_column is None:
                return eeg, None
            return eeg, samples[self.counter_column].astype(np.float64)
