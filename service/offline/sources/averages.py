"""The sources of the averaged responses: models of dipoles, and a sparse estimate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from neurochorus.dashboard.report import Block, Section, note, number, paragraph
from neurochorus.dsp.responses.averaging import is_clear
from neurochorus.dsp.sources import dipole_evidence, head, sparse_sources
from neurochorus.dsp.sources.averages import PRIOR_MM, checked_pairs
from neurochorus.service.core.formatting import count
from neurochorus.service.offline.sources.findings import PLACE, Findings
from neurochorus.service.offline.sources.people import Person

_WINDOWS_S = ((0.1, 0.15), (0.25, 0.35), (0.4, 0.6))  # Witon's
_STRONG = 3


@dataclass(frozen=True)
class _Response:
    """The group's, on the channels that everyone has."""

    people: list[Person]
    mean: np.ndarray  # (channels, lags)
    noise: np.ndarray  # the covariance that is left in it


def _clear_responses(found: Findings, blocks: list[Block]) -> tuple[list[str], dict[str, _Response]]:
    """Noise has a best source too, so the other kinds get only a sentence in ``blocks``."""
    channels = [label for label in found.people[0].channels if all(label in p.channels for p in found.people)]
    responses = {}
    for event in found.events:
        people = [person for person in found.people if event in person.averages]
        means, noises, own = [], [], []
        for person in people:
            picks, average = [person.channels.index(label) for label in channels], person.averages[event]
            means.append(average.mean[picks])
            noises.append(person.noise[event][np.ix_(picks, picks)] / average.count.max())
            own.append(replace(average, mean=means[-1]))
        if channels and is_clear(own):
            responses[event] = _Response(
                people, np.mean(means, axis=0), np.mean(noises, axis=0) / len(people)
            )
        else:
            blocks.append(found.say(f"{event} has no clear response, so its sources are not sought."))
    return channels, responses


def add_models(found: Findings, models: Mapping[str, np.ndarray]) -> None:
    blocks = [
        paragraph(
            f"Each model has mirrored pairs of dipoles, within about {PRIOR_MM:g} mm of the places given. "
            "Its log evidence, against noise alone, is for each person's map at the peak of the group's "
            f"field power, and is summed over people. A lead of {_STRONG} is strong."
        ),
        note("The best of these models may still be wrong."),
    ]
    rows = []
    for event, response in _clear_responses(found, blocks)[1].items():
        peak = np.where(found.times >= 0, response.mean.std(axis=0), 0).argmax()
        evidence = {
            name: sum(
                dipole_evidence(each.averages[event].mean[:, peak], each.noise[event], each.channels, pairs)
                for each in response.people
            )
            for name, pairs in models.items()
        }
        ranked = sorted(evidence, key=lambda name: -evidence[name])
        for name in ranked:
            behind = evidence[ranked[0]] - evidence[name]
            rows.append([event, name, found.times[peak], evidence[name], behind, found.error_mm])
        lead = evidence[ranked[0]] - max(evidence[ranked[1]], 0)
        verdict = f"{ranked[0]} leads by {lead:.1f}" if lead >= _STRONG else "no model clearly leads"
        blocks.append(found.say(f"{event}, at {1000 * found.times[peak]:.0f} ms: {verdict}."))
    blocks += found.tabulate(
        "models", ("event", "model", "peak_s", "log_evidence", "behind", "error_mm"), rows
    )
    blocks += [found.views(checked_pairs(pairs), f"The model {name}.") for name, pairs in models.items()]
    found.sections.append(Section("Dipole models", blocks))


def add_sparse(found: Findings) -> None:
    blocks = [
        note("A sparse picture looks precise whatever its error, and a wide source becomes a few points.")
    ]
    (channels, responses), after, rows = _clear_responses(found, blocks), found.times >= 0, []
    if len(channels) < head.DENSE:
        blocks.append(found.say(f"A sparse estimate takes {head.DENSE} channels that are good in everyone."))
    elif responses:
        noise = np.mean([each.noise for each in responses.values()], axis=0)
        fit = sparse_sources(np.hstack([each.mean[:, after] for each in responses.values()]), noise, channels)
        n, times = len(fit.positions), found.times[after]
        blocks.append(
            found.say(
                f"{count(n, 'source explains', 'sources explain')} {fit.explained:.0%} of the averages."
            )
        )
        windows = [each for each in _WINDOWS_S if each[1] <= times[-1] + 0.01] or [(0, times[-1])]
        for event, moments in zip(responses, np.split(fit.moments, len(responses), axis=1), strict=True):
            for start, stop in windows if n else ():
                sizes = np.sqrt(np.mean(moments[:, (times >= start) & (times <= stop)] ** 2, axis=1))
                for at in np.argsort(-sizes).tolist():
                    rows.append([event, start, stop, at + 1, *found.place(fit.positions[at]), sizes[at]])
                caption = f"{event}, {1000 * start:.0f} to {1000 * stop:.0f} ms: a dot's area shows its size."
                caption += f" The largest is {number(sizes.max())} nAm."
                blocks.append(found.views(fit.positions, caption, sizes=sizes))
    blocks += found.tabulate("sparse", ("event", "start", "stop", "source", *PLACE, "rms_nam"), rows)
    found.sections.append(Section("Sparse sources", blocks))
