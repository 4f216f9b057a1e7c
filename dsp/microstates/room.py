"""Labels the new samples in the rings of many headsets at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neurochorus.dsp.bundles import Bundle
from neurochorus.dsp.kernel import kernel
from neurochorus.dsp.microstates.fitting import fit_microstates
from neurochorus.dsp.microstates.statistics import tally
from neurochorus.dsp.microstates.streaming import BandPass
from neurochorus.dsp.microstates.streaming_kernels import LabellerParts, label_chunk, labeller_at
from neurochorus.dsp.signal.ring import Ring, ring_at

_ROW = np.dtype(
    [(name, "i8") for name in ("ring", "ring_end", "labeller", "start")] + [("until", "f8"), ("summed", "i8")]
)


class Step(NamedTuple):
    ring: Ring
    labeller: Bundle[LabellerParts] | None  # without one, the letters are all "-"
    start: int  # the first sample; those that the step before it took from the same ring are left out
    until: float  # the time of the last sample to take
    summed_up: bool  # whether statistics are wanted


class Labelled(NamedTuple):
    """For each step, as it ended."""

    letters: list[str]
    stops: list[int]  # the next sample
    seen: list[int]  # by the labeller in all
    counts: np.ndarray  # (steps, states): samples in the window
    by_class: np.ndarray  # (steps that are summed up, 5, states), as from ``tally``
    by_pair: np.ndarray  # (steps that are summed up, 3, states, states)


def label_all(steps: Sequence[Step], n_states: int) -> Labelled:
    """All labellers have ``n_states``. The steps of one ring follow each other."""
    rows = [
        (ring.bundle.address, ring.end, labeller.address if labeller else 0, start, until, summed_up)
        for ring, labeller, start, until, summed_up in steps
    ]
    most = sum({ring: end - start for ring, end, _, start, _, _ in rows}.values())
    n_summed = sum([step.summed_up for step in steps])
    letters, progress = np.full(most, ord("-"), np.uint8), np.zeros((3, len(rows)), np.int64)
    counts = np.zeros((len(rows), n_states))
    statistics = np.zeros((n_summed, 5, n_states)), np.zeros((n_summed, 3, n_states, n_states))
    _label_all(np.array(rows, _ROW), letters, progress, counts, *statistics)
    text, (ends, stops, seen) = letters.tobytes().decode(), progress.tolist()
    pieces = [text[first:stop] for first, stop in zip([0, *ends], ends, strict=False)]
    return Labelled(pieces, stops, seen, counts, *statistics)


@kernel
def _label_all(
    rows: np.ndarray,
    letters: np.ndarray,
    progress: np.ndarray,
    counts: np.ndarray,
    by_class: np.ndarray,
    by_pair: np.ndarray,
) -> None:
    written = summed = stop = 0
    for k in range(len(rows)):
        row, ring = rows[k], ring_at(rows[k].ring)
        start = stop = stop if k and rows[k - 1].ring == row.ring else row.start
        at = start % (len(ring.faults) // 2)
        while stop < row.ring_end and ring.times[at + stop - start] <= row.until:
            stop += 1
        if row.labeller:
            parts, n = labeller_at(row.labeller), stop - start
            samples, good = np.empty((len(parts.picks), n)), np.empty(n, np.bool_)
            for i in range(n):
                good[i] = ring.faults[at + i] == 0
                for c in range(len(parts.picks)):
                    samples[c, i] = ring.samples[parts.picks[c], at + i]
            label_chunk(parts, samples, good, letters[written : written + n])
            state, labels, powers = parts.state[0], parts.labels, parts.powers
            progress[2, k] = state.seen
            for label in range(counts.shape[1]):
                counts[k, label] = parts.counts[label]
            if row.summed:
                oldest = state.seen % len(labels)
                tally(labels, powers[0], powers[1], oldest, state.sfreq, by_class[summed], by_pair[summed])
        written, summed = written + stop - start, summed + row.summed
        progress[0, k], progress[1, k] = written, stop


def warm_up() -> None:
    """Compile the kernels that the live path uses."""
    label_all([], 2)
    BandPass(3, 128.0).process(np.zeros((3, 4)), np.ones(4, bool))
    # Compiling in the thread of a background fit would starve the engine of the interpreter lock.
    fit_microstates(np.eye(3), n_states=2, restarts=1)
