"""Fitting one machine with scikit-learn: scaling, the grid search and Platt's sigmoid."""

import itertools
import math

import numpy as np
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.svm import SVC

from neurochorus.dsp.statistics import auc
from neurochorus.service.models.classifier import Machine, squared_distances
from neurochorus.service.models.linear import balanced

GRID_C = (0.1, 1.0, 10.0, 100.0)
GRID_GAMMA = (0.01, 0.1, 1.0, 10.0)  # over the number of features
_INNER_FOLDS = 5

Split = tuple[np.ndarray, np.ndarray]


def is_within_people(person: np.ndarray, label: np.ndarray) -> bool:
    """Whether at least half of the people were in both conditions."""
    return 2 * len(np.intersect1d(person[label], person[~label])) >= len(np.unique(person))


def each_auc(scores: np.ndarray, person: np.ndarray, label: np.ndarray) -> np.ndarray:
    """In order of the people's indices; NaN for one who was in a single condition."""
    return np.array([auc(scores[person == each], label[person == each]) for each in np.unique(person)])


def overall_auc(scores: np.ndarray, person: np.ndarray, label: np.ndarray) -> float:
    """The mean of the people's own; or, if most have none, that of all windows together."""
    if is_within_people(person, label):
        return float(np.nanmean(each_auc(scores, person, label)))
    return auc(scores, label, balanced(person, label))


def scaling(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spread = table.std(axis=0)
    return table.mean(axis=0), np.where(spread > 1e-9, spread, 1.0)


def inner_folds(person: np.ndarray, label: np.ndarray) -> list[Split]:
    """People are dealt out in order of their conditions, so that no fold takes all of one condition."""
    people = sorted(np.unique(person), key=lambda each: np.unique(label[person == each]).mean())
    n_folds = min(_INNER_FOLDS, len(people))
    held_out = [np.isin(person, people[fold::n_folds]) for fold in range(n_folds)]
    return [(np.flatnonzero(~mask), np.flatnonzero(mask)) for mask in held_out]


def decisions(
    kernel: np.ndarray, label: np.ndarray, weights: np.ndarray, c: float, test_kernel: np.ndarray
) -> np.ndarray:
    """Fit on ``kernel`` (n, n), and give the decision values for ``test_kernel`` (tests, n)."""
    with config_context(assume_finite=True, skip_parameter_validation=True):
        svm = SVC(C=c, kernel="precomputed").fit(kernel, label, weights)
    return test_kernel[:, svm.support_] @ svm.dual_coef_[0] + svm.intercept_[0]


def fit_machine(table: np.ndarray, person: np.ndarray, label: np.ndarray) -> Machine:
    """Each condition needs two people. The grid and the sigmoid are judged on people left out."""
    mean, scale = scaling(table)
    rows, weights, folds = (table - mean) / scale, balanced(person, label), inner_folds(person, label)
    c, gamma = _search(rows, person, label, folds)
    calibrated = CalibratedClassifierCV(SVC(C=c, gamma=gamma), method="sigmoid", cv=folds, ensemble=False)
    (fitted,) = calibrated.fit(rows, label, sample_weight=weights).calibrated_classifiers_
    svm, (sigmoid,) = fitted.estimator, fitted.calibrators
    # A sigmoid that runs backwards has found only that leaving people out unbalances the rest.
    slope, offset = (-float(sigmoid.a_), -float(sigmoid.b_)) if sigmoid.a_ < 0 else (0.0, 0.0)
    support = svm.support_vectors_, svm.dual_coef_[0], float(svm.intercept_[0])
    return Machine(mean, scale, c, gamma, *support, slope, offset)


def _search(
    rows: np.ndarray, person: np.ndarray, label: np.ndarray, folds: list[Split]
) -> tuple[float, float]:
    """C and gamma with the best AUC; of equals, the smoothest."""
    distances, weights = squared_distances(rows, rows), balanced(person, label)
    best, best_auc = (GRID_C[0], GRID_GAMMA[0]), -math.inf
    for gamma in np.array(GRID_GAMMA) / rows.shape[1]:
        kernel, scores = np.exp(-gamma * distances), np.empty((len(GRID_C), len(rows)))
        for (train, test), (at, c) in itertools.product(folds, enumerate(GRID_C)):
            own, across = kernel[np.ix_(train, train)], kernel[np.ix_(test, train)]
            scores[at, test] = decisions(own, label[train], weights[train], c, across)
        for c, held_out in zip(GRID_C, scores, strict=True):
            if (found := overall_auc(held_out, person, label)) > best_auc:
                best, best_auc = (c, float(gamma)), found
    return best
