"""Statistics of a sequence of labels (Poulsen et al. 2018, section 2.6)."""

from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.kernel import kernel


@dataclass(frozen=True, slots=True)
class Statistics:
    """One value for each class, over the labelled samples. NaN where a class gives no value.

    Duration and occurrence count only the steps from one labelled sample to the next, and each change of
    class as half a run on either side. So gaps make microstates look neither shorter nor longer.
    """

    duration_ms: np.ndarray
    occurrence: np.ndarray  # runs a second
    coverage: np.ndarray
    gfp: np.ndarray  # mean global field power, in the unit of the data
    gev: np.ndarray  # share of all variance that the class explains
    counts: np.ndarray  # (from, to): the number of transitions; none is counted across a gap
    observed: np.ndarray  # (from, to): their share of all transitions
    expected: np.ndarray  # (from, to): that share, if only how often the classes occur mattered


def summarise(
    labels: np.ndarray, power: np.ndarray, explained: np.ndarray, n_states: int, sfreq: float, first: int = 0
) -> Statistics:
    """From int8 labels (-1 for none), squared GFP and the part of it that the label's map explains.

    The three arrays are read as a ring that begins at ``first``.
    """
    by_class, by_pair = np.zeros((5, n_states)), np.zeros((3, n_states, n_states))
    tally(labels, power, explained, first, float(sfreq), by_class, by_pair)
    return Statistics(*by_class, *by_pair)


@kernel
def tally(
    labels: np.ndarray,
    power: np.ndarray,
    explained: np.ndarray,
    first: int,
    sfreq: float,
    by_class: np.ndarray,
    by_pair: np.ndarray,
) -> None:
    """Fill the zeroed ``by_class`` and ``by_pair`` with the fields of ``Statistics``, in their order."""
    n_states = by_class.shape[1]
    samples, steps, runs = np.zeros(n_states), np.zeros(n_states), np.zeros(n_states)
    labelled, all_steps, transitions, total_power = 0.0, 0.0, 0.0, 0.0
    before, at = -1, first
    for _ in range(len(labels)):
        label = labels[at]
        if label >= 0:
            labelled += 1
            samples[label] += 1
            total_power += power[at]
            by_class[3, label] += np.sqrt(power[at])
            by_class[4, label] += explained[at]
        if label >= 0 and before >= 0:
            all_steps += 1
            steps[before] += 0.5
            steps[label] += 0.5
            if before != label:
                transitions += 1
                by_pair[0, before, label] += 1
                runs[before] += 0.5
                runs[label] += 0.5
        before = label
        at = at + 1 if at + 1 < len(labels) else 0
    for state in range(n_states):
        by_class[0, state] = 1000 * steps[state] / sfreq / runs[state] if runs[state] else np.nan
        by_class[1, state] = runs[state] * sfreq / all_steps
        by_class[2, state] = samples[state] / labelled
        by_class[3, state] /= samples[state]
        by_class[4, state] /= total_power
        for to in range(n_states):
            by_pair[1, state, to] = by_pair[0, state, to] / transitions
            # Lehmann et al. (2005): the next run is drawn from the runs of the other classes.
            follows = runs[to] / (transitions - runs[state]) if to != state else 0.0
            by_pair[2, state, to] = runs[state] / transitions * follows
