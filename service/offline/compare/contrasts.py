"""From each person's values to tested contrasts: one for each pair of conditions."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from itertools import combinations, compress
from typing import Any

import numpy as np

from neurochorus.dsp import statistics
from neurochorus.service.offline.compare.features import Feature, Measured

ALPHA = 0.05
COLUMNS = (
    *("feature", "t", "p", "p_corrected", "condition", "reference", "design", "n", "n_reference", "unit"),
    *("mean", "mean_reference", "difference", "low", "high", "d", "d_low", "d_high", "note"),
)


@dataclass
class Contrast:
    """``condition`` less ``reference``."""

    condition: str
    reference: str
    paired: bool
    people: list[str]  # in the condition
    reference_people: list[str]
    left_out: list[str]
    rows: list[dict[str, Any]] = field(default_factory=list)  # by feature, with ``COLUMNS``
    permutations: int = 0
    exact: bool = False
    smallest_p: float = 1.0  # corrected
    caution: str | None = None

    @property
    def design(self) -> str:
        return "paired" if self.paired else "unpaired"

    @property
    def significant(self) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["p_corrected"] < ALPHA]


@dataclass(frozen=True)
class _Sample:
    """A contrast's values, (people, features), with NaN for whoever does not count on that side."""

    contrast: Contrast
    own: np.ndarray
    reference: np.ndarray
    sides: np.ndarray  # both, as they are tested


def find_contrasts(
    measured: Measured, people: Sequence[str], conditions: Sequence[str], permutations: int, seed: int
) -> list[Contrast]:
    """Paired contrasts share one maximum. Each unpaired one has its own; Bonferroni joins these families."""
    samples = [
        _sample(measured, people, conditions, *pair) for pair in combinations(range(len(conditions)), 2)
    ]
    paired: list[_Sample] = []
    families: list[list[_Sample]] = []
    for sample in samples:
        contrast = sample.contrast
        if min(len(contrast.people), len(contrast.reference_people)) < 2:
            contrast.caution = "Too few people for any result to be significant: a test needs two a side."
            _fill(sample, measured.features, np.full((3, len(measured.features)), np.nan))
        elif contrast.paired:
            paired.append(sample)
        else:
            families.append([sample])
    families += [paired] if paired else []
    for family in families:
        found = _test(family, permutations, seed)
        outcomes = np.array([found.t, found.p, np.minimum(found.p_corrected * len(families), 1)])
        for sample, outcome in zip(family, np.split(outcomes, len(family), axis=1), strict=True):
            _fill(sample, measured.features, outcome)
            _note_power(sample.contrast, found.arrangements, len(families))
    return [sample.contrast for sample in samples]


def _sample(measured: Measured, people: Sequence[str], conditions: Sequence[str], a: int, b: int) -> _Sample:
    """Nobody may be on both sides of an unpaired test, so a mixed design keeps its larger part."""
    values = np.array([measured.values[:, b], measured.values[:, a]])
    present = _has_any(values)
    both = present.all(axis=0)
    paired = bool(both.any() and both.sum() >= (present & ~both).sum(axis=1).min())
    values[:, np.isnan(values).any(axis=0) if paired else both] = np.nan
    counted = _has_any(values)
    own, reference, left_out = (
        list(compress(people, mask)) for mask in (*counted, (present & ~counted).any(axis=0))
    )
    contrast = Contrast(conditions[b], conditions[a], paired, own, reference, left_out)
    return _Sample(contrast, values[0], values[1], as_tested(values, measured))


def as_tested(values: np.ndarray, measured: Measured) -> np.ndarray:
    """(conditions, people, features), with each person's ISC made independent of the others'."""
    sides = values.copy()
    if measured.smallest_audience:
        for isc in sides[:, :, [feature.name for feature in measured.features].index("isc")]:
            if np.isfinite(isc).any():
                isc[:] = statistics.pseudo_values(isc, measured.smallest_audience)
    return sides


def _has_any(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values).any(axis=-1)


def _test(family: list[_Sample], permutations: int, seed: int) -> statistics.Tested:
    if family[0].contrast.paired:
        differences = np.hstack([sample.sides[0] - sample.sides[1] for sample in family])
        return statistics.paired_test(differences[_has_any(differences)], permutations, seed)
    own, reference = (side[_has_any(side)] for side in family[0].sides)
    chosen = np.arange(len(own) + len(reference)) < len(own)
    return statistics.unpaired_test(np.vstack([own, reference]), chosen, permutations, seed)


def _note_power(contrast: Contrast, arrangements: statistics.Arrangements, n_families: int) -> None:
    n, n_reference = len(contrast.people), len(contrast.reference_people)
    contrast.permutations, contrast.exact = len(arrangements.rows), arrangements.exact
    floor = 0.5 ** (n - 1) if contrast.paired else (1 + (n == n_reference)) / math.comb(n + n_reference, n)
    contrast.smallest_p = min(max(floor, arrangements.smallest_p) * n_families, 1)
    if floor * n_families >= ALPHA:
        needed = next(
            k
            for k in range(2, 100)
            if n_families * (0.5 ** (k - 1) if contrast.paired else 2 / math.comb(2 * k, k)) < ALPHA
        )
        have = f"{n} people in both conditions" if contrast.paired else f"{n} and {n_reference} people"
        contrast.caution = (
            f"Too few people for any result to be significant: with {have}, p cannot be under "
            f"{contrast.smallest_p:.3g}. It takes {needed}{'' if contrast.paired else ' in each condition'}."
        )
    elif contrast.smallest_p >= ALPHA:
        contrast.caution = "Too few permutations for any result to be significant. Raise --permutations."


def _fill(sample: _Sample, features: Sequence[Feature], outcomes: np.ndarray) -> None:
    """Give the contrast its rows. ``outcomes`` holds t, p and the corrected p of each feature."""
    contrast = sample.contrast
    for at, feature in enumerate(features):
        own, reference = (side[np.isfinite(side[:, at]), at] for side in (sample.own, sample.reference))
        tested, other = sample.sides[:, :, at]
        effect = (
            statistics.paired_effect(tested - other)
            if contrast.paired
            else statistics.unpaired_effect(tested, other)
        )
        note = ""
        if min(len(own), len(reference)) < 2:
            note = "too few people have this measure"
        elif np.isnan(outcomes[0, at]):
            note = "constant"
        elif len(own) < len(contrast.people) or len(reference) < len(contrast.reference_people):
            note = "some people lack this measure"
        cells = [
            feature.name,
            *outcomes[:, at].tolist(),
            contrast.condition,
            contrast.reference,
            contrast.design,
        ]
        cells += [len(own), len(reference), feature.unit]
        cells += [float(side.mean()) if len(side) else math.nan for side in (own, reference)]
        contrast.rows.append(dict(zip(COLUMNS, [*cells, *astuple(effect), note], strict=True)))
