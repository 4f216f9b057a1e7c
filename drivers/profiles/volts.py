"""Whether a stream that declares no unit is in volts, as a script that sends MNE's arrays is."""

import numpy as np

TAKEN_AS_VOLTS = "No unit is declared, and the values are so small that they are taken as volts."
_LARGEST_V = 1.0  # amplifiers' offsets reach 0.75 V
_WIDEST_V = 0.005  # EEG in microvolts or millivolts spans more than this within a second
_SAMPLES = 128


class VoltsWatch:
    """Judges each block of samples until one is plainly not in volts, which is final."""

    def __init__(self) -> None:
        self.volts = False
        self._settled = False
        self._held: list[np.ndarray] = []
        self._n_held = 0

    def update(self, eeg: np.ndarray) -> bool:
        """Take (channels, n) as sent. True if ``volts`` has changed."""
        if self._settled:
            return False
        self._held.append(eeg.copy())
        self._n_held += eeg.shape[1]
        if self._n_held < _SAMPLES:
            return False
        block, self._held, self._n_held = np.hstack(self._held), [], 0
        before, block = self.volts, block[np.isfinite(block).all(axis=1)]
        if not len(block):
            return False
        level = np.median(np.abs(block))
        span = np.median(block.max(axis=1) / 2 - block.min(axis=1) / 2) * 2
        if level >= _LARGEST_V or (span >= _WIDEST_V and not self.volts):
            self.volts, self._settled = False, True
        elif span > 0:
            self.volts = True
        return self.volts != before
