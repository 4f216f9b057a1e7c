"""From a sender's chunks to microvolts, less the mistakes that show in the samples as they were sent."""

from dataclasses import replace

import numpy as np

from neurochorus.drivers.events import Chunk
from neurochorus.drivers.profiles import Layout
from neurochorus.drivers.profiles.recognition import NO_UNIT
from neurochorus.drivers.profiles.volts import TAKEN_AS_VOLTS, VoltsWatch
from neurochorus.dsp.signal.repeats import REPEATED, STUCK, RepeatWatch
from neurochorus.dsp.signal.scrambling import ScramblingWatch
from neurochorus.service.core.montage import Montage
from neurochorus.service.engine.settings import HIGHEST_RATE, LOWEST_RATE

_NOTABLE_REPEATS_S = 0.25
_REPEATS_DROPPED = "It sends samples twice, and the repeats are dropped. Have the sender push each one once."


class Intake:
    """``loss_cause`` is what to call NaN in the newest samples: "loss", "repeating" or "scrambled".

    With ``keeps_all``, worthless samples are kept too, and only exact repeats are dropped.
    """

    def __init__(self, layout: Layout, montage: Montage, rate: float, checks: bool, keeps_all: bool) -> None:
        order = [layout.labels.index(label) for label in montage.labels]
        self._layout = replace(layout, picks=layout.picks[order], scale=layout.scale[order])
        rate = rate if LOWEST_RATE <= rate <= HIGHEST_RATE else 256.0
        self._unit, self._scrambling = VoltsWatch(), None if keeps_all else ScramblingWatch(rate)
        self._repeats = RepeatWatch(len(order), rate, not keeps_all) if checks else None
        self._repeats_to_note = _NOTABLE_REPEATS_S * rate
        self.loss_cause = "loss"
        self.afresh = False  # whether the last chunk showed the earlier ones to be worthless

    @property
    def notes(self) -> list[str]:
        volts = self._unit.volts
        notes = [TAKEN_AS_VOLTS if volts and note == NO_UNIT else note for note in self._layout.notes]
        return notes + [_REPEATS_DROPPED] * (self._repeats_to_note < 0 and self.loss_cause == "loss")

    def take(self, chunk: Chunk) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The EEG in the montage's order, its stamps and its counter. There may be no samples left."""
        eeg, counter = self._layout.split(chunk.samples)
        stamps, self.afresh = chunk.stamps, self._layout.unit_assumed and self._unit.update(eeg)
        if self._unit.volts:
            with np.errstate(over="ignore"):
                eeg = eeg * 1e6
        if self._repeats is None:
            return eeg, stamps, counter
        self.loss_cause = "loss"
        if (verdicts := self._repeats.verdicts(eeg, stamps)) is not None:
            eeg[:, verdicts == STUCK], kept = np.nan, verdicts != REPEATED
            eeg, stamps = np.ascontiguousarray(eeg[:, kept]), stamps[kept]
            counter = None if counter is None else counter[kept]
            self._repeats_to_note -= len(kept) - len(stamps)
            self.loss_cause = "repeating" if STUCK in verdicts else "loss"
        if self._scrambling and self._scrambling.update(chunk.samples):
            eeg[:], self.loss_cause = np.nan, "scrambled"
        return eeg, stamps, counter
