"""One stream's columns, understood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from neurochorus.drivers.events import Column
from neurochorus.dsp.bundles import Bundle, Integers, Vector, joined, opener
from neurochorus.dsp.kernel import kernel


class _Columns(NamedTuple):
    width: int
    picks: Integers
    scale: Vector
    counter: int  # -1 for none, as with the next two
    interpolated: int
    valid: int


_columns_at = opener(_Columns)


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

    @cached_property
    def bundle(self) -> Bundle[_Columns]:
        special = self.counter_column, self.interpolated_column, self.valid_column
        picks, scale = np.array(self.picks, np.int64), np.array(self.scale, float).ravel()
        return Bundle(
            _Columns(len(self.columns), picks, scale, *(-1 if at is None else at for at in special))
        )

    def split(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """``split_all`` for the (columns, n) of one stream."""
        return split_all([self], [[samples]])[0][1:]


def split_all(
    layouts: Sequence[Layout], chunks: Sequence[Sequence[np.ndarray]]
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
    """For each layout's consecutive (columns, n): the samples as sent, (n, columns); the EEG, (channels, n)
    in microvolts; and the counter, (n,), or None.

    All are new float64. The EEG is NaN where the sender marks a sample interpolated or invalid.
    """
    sizes = [
        sum([piece.size for piece in own]) // len(each.columns)
        for each, own in zip(layouts, chunks, strict=True)
    ]
    with np.errstate(invalid="ignore"):  # garbage samples are the quality gate's business
        values = joined([piece.T for own in chunks for piece in own])
    out = np.empty(sum([(len(each.picks) + 1) * n for each, n in zip(layouts, sizes, strict=True)]))
    _split_all(np.array([each.bundle.address for each in layouts]), np.array(sizes), values, out)
    found, at, to = [], 0, 0
    for layout, n in zip(layouts, sizes, strict=True):
        width, n_channels = len(layout.columns), len(layout.picks)
        sent, eeg = values[at : (at := at + width * n)], out[to : (to := to + n_channels * n)]
        counter, to = None if layout.counter_column is None else out[to : to + n], to + n
        found.append((sent.reshape(n, width), eeg.reshape(n_channels, n), counter))
    return found


@kernel
def _split_all(addresses: np.ndarray, sizes: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    at = to = 0
    for k in range(len(addresses)):
        (width, picks, scale, counter, interpolated, valid), n = _columns_at(addresses[k]), sizes[k]
        for i in range(n):
            made_up = (interpolated >= 0 and values[at + interpolated] > 0) or (
                valid >= 0 and values[at + valid] == 0
            )
            for c in range(len(picks)):
                out[to + c * n + i] = math.nan if made_up else values[at + picks[c]] * scale[c]
            out[to + len(picks) * n + i] = values[at + max(counter, 0)]
            at += width
        to += (len(picks) + 1) * n


def warm_up() -> None:
    """Compile the kernel, or load it from the cache."""
    _split_all(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
