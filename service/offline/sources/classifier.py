"""Which components tell two kinds of event apart."""

from collections.abc import Sequence

import numpy as np

from neurochorus.dashboard.report import Section, paragraph
from neurochorus.dsp.responses import epochs
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.dsp.sources import classify_components
from neurochorus.dsp.sources.classifier import MARGIN_S, ComponentClassifier
from neurochorus.service.offline.sources.findings import PLACE, Findings
from neurochorus.service.offline.sources.people import Person

_TITLE = "Classifier on components"


def classified(
    person: Person, signal: np.ndarray, onsets: Sequence[np.ndarray], lags: range
) -> ComponentClassifier:
    """An event of both kinds is of neither."""
    margin, either = round(MARGIN_S * GRID_RATE), np.setxor1d(onsets[0], onsets[1])
    trials = epochs(signal, either, range(lags.start - margin, lags.stop + margin))
    clean = np.isfinite(trials).all(axis=(1, 2))
    second = np.isin(either[clean], onsets[1])
    return classify_components(trials[clean], second, GRID_RATE, person.components.filters)


def add_classifier(found: Findings, fits: dict[str, ComponentClassifier]) -> None:
    rows, points = [], []
    for person in (person for person in found.people if person.id in fits):
        fit, leading = fits[person.id], list[object]([None] * 8)
        if fit.auc > fit.chance:
            at = int(fit.shares.argmax())
            leading[:3] = at + 1, fit.shares[at], person.verdicts[at]
            if person.kept[at]:
                points.append(person.dipoles.positions[at])
                leading[3:] = found.place(points[-1], person.error_mm)
        rows.append([person.id, fit.auc, fit.chance, *leading])
    n_above = sum(fit.auc > fit.chance for fit in fits.values())
    if not fits:
        found.sections.append(Section(_TITLE, [found.say("Nobody has enough events for a classifier.")]))
        return
    blocks = [
        found.say(
            f"{' and '.join(found.events)} are told apart above chance in {n_above} of {len(fits)} people."
        ),
        paragraph(
            "Each person's own model, scored on events left out; an AUC of 0.5 is guessing. Where it beats "
            "chance, the table has the component with the largest share of the weights. A weight is no "
            "activation. Eyes, muscle and a drift between blocks also tell events apart."
        ),
        *[found.views(np.array(points), "Those components that have a dipole.")] * bool(points),
        *found.tabulate(
            "classifier", ("device", "auc", "chance", "component", "share", "verdict", *PLACE), rows
        ),
    ]
    found.sections.append(Section(_TITLE, blocks))
