"""Teaches a model of one person's own from easy and hard blocks, and checks it on blocks left out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from neurochorus.dsp.covariance import tangent_vectors
from neurochorus.dsp.errors import InputError
from neurochorus.service.models.classifier import Classifier
from neurochorus.service.models.features import WINDOW_S
from neurochorus.service.models.linear import Covariances, centre_of, fit_linear

Phase = Literal["baseline", "easy", "hard", "pause"]

BASELINE_S = 30.0
BLOCK_S = 24.0
N_BLOCKS = 11  # it begins and ends easy, so that a steady drift cannot pass for effort
LONGEST_S = 1800.0
MOST_BLOCKS = 60
FEWEST_OF_EACH = 4  # with three, no result could beat chance
_FEWEST_WINDOWS = 4  # in a block
_SETTLING_S = 1.0  # until the page has shown the next block
_LEAST_AUC, _ALPHA = 0.6, 0.05
_RIDGE = 40.0
_MOST_TRAINING = 600  # windows


@dataclass
class _Block:
    phase: Phase
    start: float
    stop: float = math.inf
    covariances: list[np.ndarray] = field(default_factory=list)


class Outcome(NamedTuple):
    model: Classifier
    centre: np.ndarray
    auc: float
    beats_chance: bool


class Calibration:
    """A baseline, then blocks: on a timetable if ``guided``, otherwise as they are marked."""

    def __init__(self, features: Covariances, start: float, guided: bool) -> None:
        self.features, self.guided = features, guided
        self._blocks = [_Block("baseline", start, start + BASELINE_S)]
        for n in range(N_BLOCKS if guided else 0):
            begins = self._blocks[-1].stop
            self._blocks.append(_Block("hard" if n % 2 else "easy", begins, begins + BLOCK_S))
        self.end = self._blocks[-1].stop if guided else start + LONGEST_S

    def mark(self, phase: Phase, t: float) -> None:
        if self.guided or t < self._blocks[0].stop:
            raise InputError(
                "phase: stretches are marked after the baseline, in a calibration that is not guided."
            )
        if phase != "pause" and len(self._blocks) > MOST_BLOCKS:
            raise InputError(f"phase: {MOST_BLOCKS} stretches are marked, which is the limit. Finish now.")
        if phase != self._at(t).phase:
            self._blocks[-1].stop = min(self._blocks[-1].stop, t)
            self._blocks += [_Block(phase, t)] * (phase != "pause")

    def finish(self, t: float) -> None:
        if min(self._count(phase, t) for phase in ("easy", "hard")) < FEWEST_OF_EACH:
            raise InputError(
                f"It takes {FEWEST_OF_EACH} easy and {FEWEST_OF_EACH} hard stretches, in turn. Mark more."
            )
        self.end = min(self.end, t)

    def add(self, t: float, window: np.ndarray) -> None:
        """Take the good window (channels, samples) that ends at ``t``."""
        block = self._at(t - 1e-3)
        if block.phase != "pause" and block.start + _SETTLING_S <= t - WINDOW_S and t <= self.end:
            block.covariances.append(self.features(window[None])[0].astype(np.float32))

    def describe(self, t: float) -> dict[str, Any]:
        block = self._at(t)
        found = {"phase": block.phase, "until": round(block.stop, 3) if block.stop < math.inf else None}
        found |= {phase: self._count(phase, t) for phase in ("easy", "hard")}
        return found | {"remaining_s": round(max(self.end - t, 0.0), 1) if self.guided else None}

    def fit(self, cleaned: bool) -> Outcome:
        """Raises InputError if too little of the signal was good. This is slow."""
        baseline, *blocks = self._blocks
        blocks = [block for block in blocks if len(block.covariances) >= _FEWEST_WINDOWS]
        hard = [block.phase == "hard" for block in blocks]
        if len(baseline.covariances) < _FEWEST_WINDOWS or min(sum(hard), hard.count(False)) < FEWEST_OF_EACH:
            raise InputError(
                "Too little of the signal was good. Check the headset, ask the trainee to sit still with a "
                "loose jaw, and calibrate again. A marked stretch should last 15 s or more."
            )
        centre, most = centre_of(np.array(baseline.covariances, float)), _MOST_TRAINING // len(blocks)
        thinned = [block.covariances[:: 1 + len(block.covariances) // most] for block in blocks]
        table = tangent_vectors(np.concatenate(thinned).astype(float), centre)
        block_of = np.repeat(np.arange(len(blocks)), list(map(len, thinned)))
        label = np.array(hard)[block_of]
        auc = float(np.mean(_left_out(table, label, block_of, hard)))
        model = Classifier(
            ("easy", "hard"), self.features, None, fit_linear(table, 0 * block_of, label), cleaned
        )
        return Outcome(model, centre, auc, auc >= _LEAST_AUC and _p_value(table, block_of, hard) <= _ALPHA)

    def _at(self, t: float) -> _Block:
        return next((block for block in self._blocks if block.start <= t < block.stop), None) or _Block(
            "pause", t
        )

    def _count(self, phase: str, t: float) -> int:
        return sum(block.phase == phase and block.start <= t for block in self._blocks)


def _left_out(
    table: np.ndarray, label: np.ndarray, block_of: np.ndarray, hard: Sequence[bool]
) -> list[float]:
    """The AUC of each two neighbouring blocks that differ, by a model that saw neither."""
    from neurochorus.dsp.statistics import auc  # it loads SciPy

    aucs = []
    for at, (first, second) in enumerate(pairwise(hard)):
        if first != second:
            test = (block_of == at) | (block_of == at + 1)
            machine = fit_linear(table[~test], 0 * block_of[~test], label[~test])
            aucs.append(auc(machine.probability(table[test]), label[test]))
    return aucs


def _p_value(table: np.ndarray, block_of: np.ndarray, hard: Sequence[bool]) -> float:
    """Of all ways to call so many blocks hard, the share that least squares predicts as well."""
    from neurochorus.dsp.statistics import regroupings

    labels = regroupings(np.array(hard), 1000, np.random.default_rng(0)).rows[:, block_of].T.astype(float)
    scores = np.empty(labels.shape)
    for test in block_of == np.arange(len(hard))[:, None]:
        rows, tests = (table[part] - table[~test].mean(axis=0) for part in (~test, test))
        duals = np.linalg.solve(
            rows @ rows.T + _RIDGE * np.eye(len(rows)), labels[~test] - labels[~test].mean(axis=0)
        )
        scores[test] = tests @ rows.T @ duals
    labels -= labels.mean(axis=0)
    fit = (scores * labels).mean(axis=0) / (scores.std(axis=0) * labels.std(axis=0) + 1e-12)
    return float(np.mean(fit >= fit[0] - 1e-9))
