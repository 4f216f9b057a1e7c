"""What a model rests on, and whether something other than the brain could explain it."""

import numpy as np

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.statistics import auc
from neurochorus.service.core.formatting import listing
from neurochorus.service.offline.train.examples import Examples
from neurochorus.service.offline.train.fitting import is_within_people

_NOTABLE_DB = 1.5
_NEAR_EYES = 0.75  # along the nose axis
_DELTA, _THETA, _ALPHA, _BETA, _GAMMA = range(len(BANDS))


def scalp_patterns(examples: Examples, probability: np.ndarray) -> np.ndarray:
    """(channels, bands): the change of power in dB that goes with the model's change between the conditions.

    Weights cannot be read so, since they also cancel noise (Haufe et al. 2014).
    """
    power, score = examples.power.copy(), probability.copy()
    within = is_within_people(examples.person, examples.label)
    for own in [examples.person == each for each in np.unique(examples.person)] if within else [slice(None)]:
        power[own] -= power[own].mean(axis=0)
        score[own] -= score[own].mean()
    change = score[examples.label].mean() - score[~examples.label].mean()
    return np.tensordot(score, power, 1) * max(change, 0.0) / (score @ score + 1e-12)


def confounds(examples: Examples, patterns: np.ndarray) -> list[str]:
    channels, size, cautions = np.array(examples.features.channels), np.abs(patterns), []
    front = positions(channels.tolist())[:, 0] > _NEAR_EYES
    if front.any() and not front.all():
        slow = size[:, [_DELTA, _THETA]]
        if (slow[front].mean(axis=0) - np.median(slow[~front], axis=0)).max() > _NOTABLE_DB:
            cautions.append(
                f"Slow activity differs most at {listing(channels[front].tolist())}, next to the eyes. "
                "The model may rest on blinks or eye movements."
            )
    if (tense := (size[:, _GAMMA] > _NOTABLE_DB) & (size[:, _GAMMA] > size[:, _ALPHA])).any():
        cautions.append(
            f"Activity above 30 Hz differs at {listing(channels[tense].tolist())}, more than alpha does. "
            "The model may rest on muscle."
        )
    later = [
        auc(examples.row[own], examples.label[own])
        for own in examples.person == np.unique(examples.person)[:, None]
    ]
    if (known := np.isfinite(later)).any() and abs(np.mean(later, where=known) - 0.5) >= 0.4:
        cautions.append(
            "By the order of the table's rows, one condition nearly always comes after the other. Time alone "
            "could explain the result: alternate the conditions, and vary which comes first."
        )
    return cautions
