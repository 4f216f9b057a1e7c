"""Who watched what, and the time courses of their agreement."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc.courses import Course, Viewers, held_out_courses, personal_courses
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.offline.study.design import Study
from neurochorus.service.offline.study.episodes import Episode
from neurochorus.service.offline.study.signals import StudySignals

Viewing = list[Episode]  # the parts of one row or marker, for one person


@dataclass(frozen=True)
class Showing:
    """``isc`` has one group of people; ``ivc`` has one group, of two viewings, for each person."""

    measure: str
    condition: str
    stimulus: str
    viewing: int | None  # from 1, for ``isc``
    groups: list[list[Viewing]]

    @property
    def people(self) -> list[str]:
        return list(dict.fromkeys(viewing[0].person for group in self.groups for viewing in group))

    @property
    def title(self) -> str:
        again = f"viewing {self.viewing}" if (self.viewing or 1) > 1 else ""
        return ", ".join(filter(None, (self.condition, self.stimulus, again)))


def showings_of(study: Study) -> list[Showing]:
    """A second viewing is a person's second row or marker with one stimulus, or else in one condition."""
    if study.montage.positions is None:
        raise InputError("ISC needs electrode names. Give them with --channels, or in a [[device]] table.")
    viewings: dict[tuple[str, str, int, str], Viewing] = defaultdict(list)
    for episode in study.episodes:
        viewings[episode.condition, episode.row.stimulus, episode.repeat, episode.person].append(episode)
    together: dict[tuple[str, str, int], list[Viewing]] = defaultdict(list)
    own: dict[tuple[str, str, str], list[Viewing]] = defaultdict(list)
    for key in sorted(viewings, key=lambda key: (study.conditions.index(key[0]), *key[1:3])):
        condition, stimulus, repeat, person = key
        together[condition, stimulus, repeat].append(viewings[key])
        own[person, stimulus, "" if stimulus else condition].append(viewings[key])
    twice: dict[tuple[str, str], list[list[Viewing]]] = defaultdict(list)
    for (_, stimulus, _), seen in own.items():
        if len(seen) > 1:
            twice[" and ".join(dict.fromkeys(each[0].condition for each in seen[:2])), stimulus].append(
                seen[:2]
            )
    showings = [
        Showing("isc", c, s, repeat + 1, [group])
        for (c, s, repeat), group in together.items()
        if len(group) > 1
    ]
    showings += [
        Showing("ivc", condition, stimulus, None, pairs) for (condition, stimulus), pairs in twice.items()
    ]
    if not showings:
        raise InputError(
            "No two rows can be compared. ISC needs two people in one condition. Inter-viewing correlation "
            "needs one person twice, in one condition or with one name in the column stimulus."
        )
    return showings


def courses_of(showings: Sequence[Showing], study: Study, signals: StudySignals) -> list[Course]:
    """ISC and IVC each have filters of their own, which all conditions share."""
    settings, courses = study.settings.isc, []
    for measure in ("isc", "ivc"):
        loaded = [
            [_viewers(group, study, signals) for group in showing.groups]
            for showing in showings
            if showing.measure == measure
        ]
        if loaded and settings.method == "classic":
            courses += held_out_courses(loaded, GRID_RATE, settings.window_s, settings.shrinkage)
        elif loaded:
            courses += personal_courses(loaded, signals.eye_positions, settings.window_s)
    return courses


def _viewers(group: Sequence[Viewing], study: Study, signals: StudySignals) -> Viewers:
    n = max(GRID_RATE, *(part.stop - part.onset for viewing in group for part in viewing))
    data = np.zeros((len(group), len(study.montage.labels), n), np.float16)
    good = np.zeros((len(group), n), bool)
    for row, viewing in enumerate(group):
        matrix = signals.scaling(viewing)
        for part in viewing:
            span = slice(part.first - part.onset, part.stop - part.onset)
            data[row, :, span], good[row, span] = signals.for_isc(signals.read(part), matrix)
        if not good[row].any():
            study.warnings.append(
                f"{viewing[0].row.where}: {viewing[0].person} has no good, well-timed signal."
            )
    # One person's two viewings are two viewers.
    people = [viewing[0].person for viewing in group]
    return Viewers(
        list(data), good, [(person, people[:at].count(person)) for at, person in enumerate(people)]
    )
