"""Second-order sections as rows ``b0, b1, b2, a1, a2``, by the bilinear transform."""

import math

import numpy as np


def _section(numerator: tuple[float, float, float], hz: float, q: float, rate: float) -> np.ndarray:
    """Digitise ``(n2 s^2 + n1 s + n0) / (s^2 + s/q + 1)``, with s normalised to ``hz``."""
    k = math.tan(math.pi * hz / rate)

    def digital(s2: float, s1: float, s0: float) -> list[float]:
        return [s2 + s1 * k + s0 * k * k, 2 * (s0 * k * k - s2), s2 - s1 * k + s0 * k * k]

    a = digital(1.0, 1 / q, 1.0)
    return np.array(digital(*numerator) + a[1:]) / a[0]


def _q(hz: float, width: float, rate: float) -> float:
    """The Q that gives a section the same width in hertz at every rate."""
    return math.sin(2 * math.pi * hz / rate) / (2 * math.tan(math.pi * width / rate))


def high_pass(hz: float, rate: float) -> np.ndarray:
    return _section((1.0, 0.0, 0.0), hz, math.sqrt(0.5), rate)


def band_pass(hz: float, width: float, rate: float) -> np.ndarray:
    q = _q(hz, width, rate)
    return _section((0.0, 1 / q, 0.0), hz, q, rate)


def notch(hz: float, width: float, rate: float) -> np.ndarray:
    return _section((1.0, 0.0, 1.0), hz, _q(hz, width, rate), rate)
