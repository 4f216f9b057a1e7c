"""What the last half minute says about the room."""

from dataclasses import asdict
from typing import Literal

import numpy as np

from neurochorus.dsp.isc.sustained import SUSTAINED_S, SustainedTest
from neurochorus.service.core.messages import Message

Verdict = Literal["learning", "unclear", "none", "shared"]

_LEARNING_S = 45  # of windows with a value; before that, a weak response has seldom been found
_FEWEST_TO_TELL = 5
_HIGHEST_CHANCE = 0.03  # about the ISC of real responses to pictures, which a higher chance level would hide


class Evidence:
    def __init__(self, window_s: int) -> None:
        self._test, self._scored_s = SustainedTest(window_s), 0

    def add_to(self, message: Message, surrogates: np.ndarray | None) -> None:
        """Give an ``isc`` message its ``sustained`` and ``verdict``."""
        n, recorded = message["n"], message.get("audience", 0)
        found = None
        if surrogates is not None:
            self._scored_s += 1
            found = self._test.add(
                round(message["t"]), message["isc"][0], surrogates, n * (recorded or n - 1)
            )
        message["sustained"] = found and {name: round(value, 5) for name, value in asdict(found).items()}
        learning = self._scored_s < (SUSTAINED_S if message["frozen"] else _LEARNING_S)
        too_few = n + recorded < _FEWEST_TO_TELL or 2 * n < len(message["devices"])
        verdict: Verdict = "unclear"
        if found and found.p < 0.05:
            verdict = "shared"
        elif learning and n + recorded > 1 and n:
            verdict = "learning"
        elif found and not too_few and found.chance <= _HIGHEST_CHANCE:
            verdict = "none"
        message["verdict"] = verdict
