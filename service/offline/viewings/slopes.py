"""How steeply ISC follows a feature of the stimulus in each condition."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from neurochorus.drivers.files.stimulus import Feature, read_feature
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc.contrasts import in_windows, slope_permutation
from neurochorus.dsp.isc.courses import Course
from neurochorus.service.core.formatting import significant
from neurochorus.service.offline.results import Where
from neurochorus.service.offline.viewings.showings import Showing

Pairs = dict[str, np.ndarray]  # by condition: ISC and the feature, (2, windows)
COLUMNS = ("first", "second", "slope_first", "slope_second", "difference", "p", "smallest_p", "p_corrected")


def features_of(
    showings: Sequence[Showing], paths: Sequence[Where], column: str | None
) -> dict[str, Feature]:
    """By condition, from one file for all of them or one for each."""
    if not paths:
        if column:
            raise InputError("--stimulus-column is a column of a table. Give that table with --stimulus.")
        return {}
    conditions = [each.condition for each in showings if each.viewing == 1]
    if not 2 <= len(set(conditions)) == len(conditions):
        raise InputError(
            "--stimulus needs two conditions or more, each with one stimulus that two people saw. Choose "
            "such conditions with --condition, or leave it out."
        )
    if len(paths) not in (1, len(conditions)):
        raise InputError(
            f"--stimulus is given {len(paths)} times. Give it once, or for each of {', '.join(conditions)}."
        )
    features = [read_feature(path, column) for path in paths]
    return dict(zip(conditions, features * (len(conditions) // len(paths)), strict=True))


def paired(measured: Sequence[tuple[Showing, Course]], features: dict[str, Feature], window_s: int) -> Pairs:
    """For the first viewing of each condition."""
    pairs = {}
    for showing, course in measured:
        if features and showing.viewing == 1:
            ends = window_s + np.arange(len(course.windows))
            feature = in_windows(features[showing.condition].seconds, ends, window_s)
            pairs[showing.condition] = np.array([course.windows, feature])
    return pairs


def slope_contrasts(pairs: Pairs, window_s: int) -> list[dict[str, Any]]:
    """With ``COLUMNS``."""
    tests = {
        (first, second): slope_permutation(pairs[first], pairs[second], overlap=window_s - 1)
        for first, second in combinations(pairs, 2)
    }
    n_tests, rows = sum(np.isfinite(each.p) for each in tests.values()), []
    for names, each in tests.items():
        figures = (*each.slopes, each.difference, each.p, each.smallest_p, np.minimum(n_tests * each.p, 1))
        rows.append(dict(zip(COLUMNS, [*names, *(significant(x, 5) for x in figures)], strict=True)))
    return rows
