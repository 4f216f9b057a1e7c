"""People's ISC with a recorded audience, of which only sums over its members are kept."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.isc.components import CorrCA
from neurochorus.dsp.isc.scoring import N_SURROGATES

_REACH = 8  # samples to either side, in reading between two


@dataclass(frozen=True)
class Agreement:
    isc: np.ndarray  # (components,)
    chance: float  # 95 % level of the first component
    p: float
    surrogates: np.ndarray  # (N_SURROGATES,)


@dataclass(frozen=True)
class Audience:
    """Its members' component signals, through filters that were fitted on them alone."""

    model: CorrCA
    total: np.ndarray  # (components, n): their sum
    squares: np.ndarray  # (components, n): the sum of their squares
    present: np.ndarray  # (n,): how many have good signal

    @classmethod
    def of(cls, model: CorrCA, members: Iterable[np.ndarray], good: np.ndarray) -> "Audience":
        """``members`` gives each one's signals (components, n), zero unless ``good`` (people, n)."""
        total, squares = np.zeros((2, len(model.isc), good.shape[1]), np.float32)
        for signals in members:
            total += signals
            squares += signals**2
        return cls(model, total, squares, good.sum(axis=0).astype(np.uint16))

    def excerpt(self, start: float, n: int) -> "Audience":
        """``n`` samples from ``start``, which may lie between two. Nobody is present beyond either end."""
        nearest = round(start)
        offsets = np.arange(-_REACH, _REACH + 1) - (start - nearest)
        taps = np.sinc(offsets) * np.sinc(offsets / (_REACH + 1))
        at = np.arange(nearest - _REACH, nearest + n + _REACH)
        inside = (at >= 0) & (at < len(self.present))
        total, squares, present = (
            each.take(at, axis=-1, mode="clip") * inside for each in (self.total, self.squares, self.present)
        )
        total = np.array([np.correlate(row, taps / taps.sum()) for row in total])
        return Audience(self.model, total, squares[:, _REACH:-_REACH], present[_REACH:-_REACH])

    def score(self, signals: np.ndarray, good: np.ndarray) -> tuple[Agreement, list[Agreement]] | None:
        """Of ``signals`` (people, components, n) where ``good`` (people, n): together, and each person.

        None if one of them has no varying sample in common with the audience. The chance level comes from
        turning the signals in a circle, by every number of samples, and everyone by the same.
        """
        good = good & (self.present > 0)
        n, weights = good.shape[1], good[:, None].astype(float)
        signals = signals * weights
        signals -= (
            weights * signals.sum(axis=2, keepdims=True) / np.maximum(weights.sum(axis=2, keepdims=True), 1)
        )
        if not len(signals) or not signals.any(axis=2).all():
            return None
        total = self.total * weights
        shared = 2 * (signals * total).sum(axis=2)
        power = (self.present * signals**2 + self.squares * weights).sum(axis=2)
        turned = 2 * np.fft.irfft(np.fft.rfft(signals[:, 0]) * np.fft.rfft(total[:, 0]).conj(), n)
        # Gaps that coincide leave more overlap than turned ones do, and so more room for chance.
        overlap = np.fft.irfft(np.abs(np.fft.rfft(weights[:, 0])) ** 2, n)
        turned *= np.sqrt(overlap[:, :1] / np.maximum(overlap, 0.1 * overlap[:, :1]))
        together = _agreement(shared.sum(axis=0), power.sum(axis=0), turned.sum(axis=0))
        return together, [_agreement(*each) for each in zip(shared, power, turned, strict=True)]


def _agreement(shared: np.ndarray, power: np.ndarray, turned: np.ndarray) -> Agreement:
    chance = np.sort(turned)[-math.ceil(0.05 * len(turned))] / power[0]
    picks = np.random.default_rng(0).integers(0, len(turned), N_SURROGATES)
    return Agreement(
        shared / power, float(chance), float(np.mean(turned >= turned[0])), turned[picks] / power[0]
    )
