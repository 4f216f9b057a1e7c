"""Keeps samples from being used at the wrong time while a dropout has not yet shown."""

import numpy as np

Samples = tuple[np.ndarray, np.ndarray, np.ndarray]  # values (channels, n), times, and losses before each

_LONGEST_WAIT_S = 0.5  # of samples; a sender of longer chunks would have its values a whole chunk late


class DropoutMask:
    """Without a counter, late stamps are a stall or a loss, and it takes about 0.2 s to tell which.

    Their samples wait that long. After a loss they belong on its far side, so they become NaN.
    """

    def __init__(self, rate: float) -> None:
        self._most_held = _LONGEST_WAIT_S * rate
        self.held: tuple[np.ndarray, ...] = ()

    def add(self, samples: Samples, doubts: np.ndarray | None) -> Samples | None:
        """Those samples so far that need not wait."""
        if doubts is None:
            if not self.held:
                return samples
            doubts = np.zeros(len(samples[1]), np.int64)
        parts = zip(self.held, (*samples, doubts), strict=True) if self.held else zip((*samples, doubts))
        values, times, missing, doubts = (np.concatenate(part, axis=-1) for part in parts)
        for i in np.flatnonzero((missing[1:] > 0) & (doubts[:-1] < self._most_held)):
            values[:, i + 1 - doubts[i] : i + 1] = np.nan
        n = len(times) - doubts[-1] if doubts[-1] < self._most_held else len(times)
        self.held = (values[:, n:], times[n:], missing[n:], doubts[n:]) if n < len(times) else ()
        return (values[:, :n].copy(), times[:n], missing[:n]) if n else None
