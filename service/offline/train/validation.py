"""Scores on people whom the classifier has not seen, and what chance gives."""

from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.statistics import Arrangements, regroupings, sign_flips
from neurochorus.service.models.classifier import Machine, squared_distances
from neurochorus.service.models.linear import ACROSS_PEOPLE, Covariances, LinearMachine, balanced, fit_linear
from neurochorus.service.offline.pipeline import Progress
from neurochorus.service.offline.train.examples import FEWEST_A_CELL, Examples, evenly
from neurochorus.service.offline.train.fitting import decisions, fit_machine, overall_auc, scaling
from neurochorus.service.offline.workers import ALONE, Workers

MOST_TRAINING = 1000  # windows; the time of a fit grows with their square


@dataclass(frozen=True)
class Validation:
    """Each window as judged by a machine that did not learn from it."""

    probability: np.ndarray
    baseline: np.ndarray  # the same from the band ratio alone
    machines: list[Machine | LinearMachine]  # by person
    swaps: Arrangements
    untuned_aucs: np.ndarray  # one for each of ``swaps``, so the first is with the true conditions


def training_rows(examples: Examples, training: np.ndarray) -> np.ndarray:
    """The indices of the ``training`` windows, thinned evenly for each person and condition if too many."""
    cell = 2 * examples.person + examples.label
    cells = [np.flatnonzero(training & (cell == each)) for each in np.unique(cell[training])]
    most = max(MOST_TRAINING // len(cells), FEWEST_A_CELL) if training.sum() > MOST_TRAINING else len(cell)
    return np.concatenate([rows[evenly(len(rows), most)] for rows in cells])


def fit(examples: Examples, table: np.ndarray, rows: np.ndarray) -> Machine | LinearMachine:
    method = fit_linear if isinstance(examples.features, Covariances) else fit_machine
    return method(table[rows], examples.person[rows], examples.label[rows])


def validate(
    examples: Examples,
    permutations: int,
    seed: int,
    progress: Progress | None = None,
    workers: Workers = ALONE,
) -> Validation:
    """Leave out one person at a time."""
    person, label = examples.person, examples.label
    swaps = _swaps(examples, permutations, np.random.default_rng(seed))
    labels = label ^ swaps.rows[:, person]
    probability, baseline, untuned = np.empty(len(label)), np.empty(len(label)), np.empty(labels.shape)
    machines, ratio = [], examples.band_ratio[:, None]
    quick_fit = _least_squares if isinstance(examples.features, Covariances) else _untuned

    def fold(test: np.ndarray) -> tuple[Machine | LinearMachine, np.ndarray, np.ndarray, np.ndarray]:
        table, train = examples.table(~test, seed)[0], training_rows(examples, ~test)
        return (
            machine := fit(examples, table, train),
            machine.probability(table[test]),
            fit(examples, ratio, train).probability(ratio[test]),
            quick_fit(table[train], person[train], labels[:, train], table[test]),
        )

    tests = [person == left_out for left_out in range(len(examples.people))]
    for test, found in zip(tests, workers.map(fold, tests, progress), strict=True):
        machine, probability[test], baseline[test], untuned[:, test] = found
        machines.append(machine)
    aucs = [overall_auc(scores, person, dealt) for scores, dealt in zip(untuned, labels, strict=True)]
    return Validation(probability, baseline, machines, swaps, np.array(aucs))


def last_rows(examples: Examples) -> np.ndarray:
    """Which windows lie in their person's last row of their condition."""
    cell = 2 * examples.person + examples.label
    last = np.zeros(cell.max() + 1, int)
    np.maximum.at(last, cell, examples.row)
    return examples.row == last[cell]


def validate_each(
    examples: Examples,
    permutations: int,
    seed: int,
    progress: Progress | None = None,
    workers: Workers = ALONE,
) -> Validation:
    """Teach each person's machine with their earlier rows. The result is of the windows of ``last_rows``."""
    probability, baseline, machines = np.empty(len(examples.label)), np.empty(len(examples.label)), []
    scored = last_rows(examples)

    def teach(own: Examples) -> tuple[Machine | LinearMachine, np.ndarray, np.ndarray]:
        test = last_rows(own)
        table, ratio, train = own.table(~test, seed)[0], own.band_ratio[:, None], training_rows(own, ~test)
        machine = fit(own, table, train)
        return machine, machine.probability(table[test]), fit(own, ratio, train).probability(ratio[test])

    people = [examples.person == person for person in range(len(examples.people))]
    for mine, found in zip(people, workers.map(teach, map(examples.only, people), progress), strict=True):
        machine, probability[mine & scored], baseline[mine & scored] = found
        machines.append(machine)
    tested = examples.only(scored)
    swaps = _swaps(tested, permutations, np.random.default_rng(seed))
    # The test is one-sided, so the arrangement that swaps everybody counts too.
    rows = np.vstack([swaps.rows, ~swaps.rows]) if swaps.exact else swaps.rows
    swaps = Arrangements(rows, swaps.exact, 1 / len(rows))
    aucs = [
        overall_auc(probability[scored], tested.person, dealt)
        for dealt in tested.label ^ rows[:, tested.person]
    ]
    return Validation(probability[scored], baseline[scored], machines, swaps, np.array(aucs))


def _least_squares(
    table: np.ndarray, person: np.ndarray, labels: np.ndarray, tests: np.ndarray
) -> np.ndarray:
    """Scores for each row of ``labels``, by the first Newton step of the logistic regression.

    One solution serves all permutations.
    """
    _, cell, sizes = np.unique(2 * person + labels[0], return_inverse=True, return_counts=True)
    weights = len(cell) / len(sizes) / sizes[cell]  # which no swap of a person's conditions changes
    mean = weights @ table / weights.sum()
    rows = (table - mean) * np.sqrt(weights)[:, None]
    targets = (labels - (labels @ weights / weights.sum())[:, None]) * np.sqrt(weights)
    duals = np.linalg.solve(rows @ rows.T + 4 / ACROSS_PEOPLE * np.eye(len(rows)), targets.T)
    return ((tests - mean) @ rows.T @ duals).T


def _untuned(table: np.ndarray, person: np.ndarray, labels: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """Decision values for each row of ``labels``, with C = 1 and gamma = 1 over the number of features.

    Maps, scaling and so the kernel owe nothing to the labels. With no search, a permutation is one refit.
    """
    mean, scale = scaling(table)
    rows, gamma = (table - mean) / scale, 1 / table.shape[1]
    kernel, across = (np.exp(-gamma * squared_distances(x, rows)) for x in (rows, (tests - mean) / scale))
    # Swapping everybody only turns the decision values over.
    distinct, which = np.unique(labels ^ labels[:, :1], axis=0, return_inverse=True)
    scores = np.array([decisions(kernel, dealt, balanced(person, dealt), 1.0, across) for dealt in distinct])
    return np.where(labels[:, :1], -1, 1) * scores[which.ravel()]


def _swaps(examples: Examples, most: int, rng: np.random.Generator) -> Arrangements:
    """Whose conditions are swapped, whole: a person's windows are too alike to be shuffled one by one.

    People in both conditions swap freely. Those in one trade places, so that the groups keep their sizes.
    """
    people = np.arange(len(examples.people))
    first, second = (np.isin(people, examples.person[side]) for side in (~examples.label, examples.label))
    both = first & second
    if both.all():
        flips = sign_flips(len(people), most, rng)
        return Arrangements(flips.rows < 0, flips.exact, flips.smallest_p)
    groups = regroupings(second[~both], most, rng)
    if not both.any():
        return Arrangements(groups.rows != second, groups.exact, groups.smallest_p)
    rows = rng.random((most + 1, len(people))) < 0.5
    rows[:, ~both] = rng.permuted(np.tile(second[~both], (most + 1, 1)), axis=1) != second[~both]
    rows[0] = False
    return Arrangements(rows, False, max(groups.smallest_p * groups.exact / 2 ** both.sum(), 1 / (most + 1)))
