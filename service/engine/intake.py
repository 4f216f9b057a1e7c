"""From a sender's chunks to microvolts, less the mistakes that show in the samples as they were sent."""

from dataclasses import replace

import numpy as np

from neurochorus.drivers.profiles import Layout
from neurochorus.drivers.profiles.recognition import NO_UNIT
from neurochorus.drivers.profiles.volts import TAKEN_AS_VOLTS, VoltsWatch
from neurochorus.dsp.signal.repeats import REPEATED, STUCK, RepeatWatch
from neurochorus.dsp.signal.scrambling import ScramblingWatch
from neurochorus.service.core.montage import Montage
from neurochorus.service.engine.settings import HIGHEST_RATE, LOWEST_RATE

# As sent (n, columns); the EEG (channels, n) in the montage's order; its stamps; and any counter.
Samples = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]

_NOTABLE_REPEATS_S = 0.25
_REPEATS_DROPPED = "It sends samples twice, and the repeats are dropped. Have the sender push each one once."


class Intake:
    """``loss_cause`` is what to call NaN in the newest samples: "loss", "repeating" or "scrambled".

    With ``keeps_all``, worthless samples are kept too, and only exact repeats are dropped.
    """

    def __init__(self, layout: Layout, montage: Montage, rate: float, checks: bool, keeps_all: bool) -> None:
        order = [layout.labels.index(label) for label in montage.labels]
        self.layout = replace(layout, picks=layout.picks[order], scale=layout.scale[order])
        rate = rate if LOWEST_RATE <= rate <= HIGHEST_RATE else 256.0
        self._unit, self._scrambling = (
            VoltsWatch(),
            ScramblingWatch(rate) if checks and not keeps_all else None,
        )
        self.repeats = RepeatWatch(len(order), rate, not keeps_all)
        self._repeats_to_note = _NOTABLE_REPEATS_S * rate
        self.loss_cause = "loss"

    @property
    def notes(self) -> list[str]:
        volts = self._unit.volts
        notes = [TAKEN_AS_VOLTS if volts and note == NO_UNIT else note for note in self.layout.notes]
        return notes + [_REPEATS_DROPPED] * (self._repeats_to_note < 0 and self.loss_cause == "loss")

    def mend_unit(self, eeg: np.ndarray) -> bool:
        """Scale in place. True if this shows that the earlier samples were taken in the wrong unit."""
        changed = self.layout.unit_assumed and self._unit.update(eeg)
        if self._unit.volts:
            with np.errstate(over="ignore"):
                eeg *= 1e6
        return changed

    def without_mistakes(self, samples: Samples, verdicts: np.ndarray | None) -> Samples:
        """``verdicts`` are those of ``repeats``. There may be no samples left."""
        sent, eeg, stamps, counter = samples
        self.loss_cause = "loss"
        if verdicts is not None:
            eeg[:, verdicts == STUCK], kept = np.nan, verdicts != REPEATED
            eeg, stamps = np.ascontiguousarray(eeg[:, kept]), stamps[kept]
            counter = None if counter is None else counter[kept]
            self._repeats_to_note -= len(kept) - len(stamps)
            self.loss_cause = "repeating" if STUCK in verdicts else "loss"
        if self._scrambling and self._scrambling.update(sent):
            eeg[:], self.loss_cause = np.nan, "scrambled"
        return sent, eeg, stamps, counter
