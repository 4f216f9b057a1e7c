"""The report's section on responses to events."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    Line,
    Points,
    Section,
    bullets,
    details,
    heading,
    line_chart,
    note,
    number,
    p_value,
    paragraph,
    percent,
    row,
    scalp_map,
    scatter_chart,
    table,
)
from neurochorus.drivers.electrodes import electrode, positions
from neurochorus.dsp.responses import Average, SubjectSpace, average
from neurochorus.dsp.responses.averaging import is_clear, known_mean
from neurochorus.dsp.responses.clusters import FEWEST_PEOPLE
from neurochorus.service.core.formatting import by_text, listing
from neurochorus.service.measures.base import Quantity
from neurochorus.service.offline.analyze.chapter import Run
from neurochorus.service.offline.analyze.responses.estimates import (
    FEWEST_EVENTS,
    Response,
    in_common,
    main_components,
    space_of,
)

_MOST_DRAWN = 12
X_TITLE, MICROVOLTS = "Time from the event (s)", "\N{MICRO SIGN}V"


@dataclass
class EventKind:
    """The events that one pattern selects. Dictionaries are by device."""

    pattern: str
    channels: tuple[str, ...]
    lags: np.ndarray  # seconds
    measure_lags: np.ndarray
    overlapping: bool
    marked: dict[str, np.ndarray] = field(default_factory=dict)  # the times
    responses: dict[str, Response] = field(default_factory=dict)
    measures: dict[str, dict[str, Average]] = field(default_factory=dict)  # by the measure's name first

    @cached_property
    def mean(self) -> Average:
        return _over_people([person.average for person in self.responses.values()])

    @cached_property
    def measure_means(self) -> dict[str, Average]:
        return {name: _over_people(list(people.values())) for name, people in self.measures.items()}

    @cached_property
    def space(self) -> SubjectSpace | None:
        return space_of(in_common(list(self.responses.values()))[1]) if self.responses else None

    @property
    def is_clear(self) -> bool:
        return bool(self.responses) and is_clear([person.average for person in self.responses.values()])

    @property
    def outliers(self) -> list[str]:
        return (
            [id_ for id_, out in zip(self.responses, self.space.outliers, strict=True) if out]
            if self.space
            else []
        )


def _over_people(people: Sequence[Average]) -> Average:
    return people[0] if len(people) == 1 else average([person.mean for person in people], 2000)


def section(kinds: Sequence[EventKind], quantities: Mapping[str, Quantity], run: Run) -> Section:
    blocks = [
        paragraph(
            "EEG and each measure around the events, less their mean just before each one. Bad and repaired "
            "samples are left out, and the filter's delay is taken off. Blinks are "
            f"{'removed where they could be learnt' if run.settings.eyes.remove == 'all' else 'left in'}. "
            "Each p comes from flipping signs, and allows for all channels and times, but not for the number "
            "of people, kinds of event or measures. Shading is one standard error."
        )
    ]
    for kind in kinds:
        unmeasured = (
            (
                run.names[id_],
                f"fewer than {FEWEST_EVENTS} events with good signal, of {len(own)} in their file",
            )
            for id_, own in kind.marked.items()
            if id_ not in kind.responses
        )
        blocks += [heading(kind.pattern), bullets(by_text(unmeasured))]
        blocks += _eeg(kind, run) if kind.responses else []
        if kind.measures:
            charts = (_measure(kind, name, quantities[name]) for name in kind.measures)
            late = paragraph(
                "Each value is of the window that ends then, so a change shows late and spread out."
            )
            blocks.append(details("Each measure around the events", late, *charts))
    return Section("Responses to events", blocks)


def _eeg(kind: EventKind, run: Run) -> Iterator[Block]:
    mean, people = kind.mean, list(kind.responses.values())
    sizes = np.where(2 * mean.count >= mean.count.max(), np.nan_to_num(np.abs(mean.mean)), 0)
    channel, peak = np.unravel_index(sizes.argmax(), sizes.shape)
    label, (course, error) = kind.channels[channel], (each[channel] for each in (mean.mean, mean.error))
    regression = known_mean(np.array([person.regression for person in people]), 0)
    yield paragraph(_verdict(mean.p, people))
    if kind.overlapping:
        apart = (
            "Regression takes that out."
            if np.isfinite(regression).any()
            else "Regression cannot tell them apart."
        )
        yield note(
            f"Events follow each other within the span, so the average holds its neighbours too. {apart}"
        )
    lines = [
        Line(name, kind.lags, each, faint=True) for name, each in zip(kind.channels, mean.mean, strict=True)
    ]
    lines.append(Line(f"Average at {label}", kind.lags, course, course - error, course + error))
    lines += [Line(f"Regression at {label}", kind.lags, regression[channel])] * kind.overlapping
    yield around_events(lines, MICROVOLTS, f"The average at every channel. It is largest at {label}.")
    if electrode(label):
        caption = f"At {1000 * kind.lags[peak]:.0f} ms; full colour is {number(sizes.max())} {MICROVOLTS}"
        yield row(scalp_map(mean.mean[:, peak], kind.channels, positions(kind.channels), caption))
    drawn = list(kind.responses.items())[:_MOST_DRAWN]
    charts = (_person(kind, run.names[id_], person, int(channel)) for id_, person in drawn)
    yield details("Each person: low-pass and collaborative average", *_people(kind, run), *charts)
    yield from _between_people(kind, run)


def _verdict(p: float, people: Sequence[Response]) -> str:
    n, found = len(people), f"{'a' if p < 0.05 else 'no clear'} response (p = {p_value(p)})"
    if n == 1:
        return f"Over {people[0].events} events, there is {found}."
    alone = f"Taken alone, {sum(person.average.p < 0.05 for person in people)} of {n} people show a response."
    if n < FEWEST_PEOPLE:
        return f"{alone} A test of the group takes {FEWEST_PEOPLE} people."
    return f"{alone} Together, they have {found} in common."


def _people(kind: EventKind, run: Run) -> Iterator[Block]:
    yield paragraph(
        "For a person with a clear response: the low-pass, and the share of their own average in a blend "
        "with the others', that best predict their left-out events. The blend is made to resemble the "
        "others, so never use it in a test of the group."
    )
    rows = (
        [
            run.names[id_],
            person.events,
            p_value(person.average.p),
            number(person.low_pass.cutoff if person.low_pass else None, 1),
            percent(person.blend.own_weight if person.blend else None),
        ]
        for id_, person in kind.responses.items()
    )
    yield table(("Person", "Events", "p", "Cut-off (Hz)", "Own share"), rows)


def _person(kind: EventKind, name: str, person: Response, channel: int) -> Block:
    lines = [Line("Average", kind.lags, person.average.mean[channel])]
    for title, estimate in (("Low-pass", person.low_pass), ("Collaborative", person.blend)):
        lines += [Line(title, kind.lags, estimate.response[channel])] if estimate else []
    return around_events(lines, MICROVOLTS, f"{name}, at {kind.channels[channel]}.", 200)


def _between_people(kind: EventKind, run: Run) -> Iterator[Block]:
    names, (shared, means) = (
        [run.names[id_] for id_ in kind.responses],
        in_common(list(kind.responses.values())),
    )
    if len(names) < 2 or shared.sum() < 2:
        return
    (maps, courses), labels = main_components(means), np.array(kind.channels)[shared].tolist()
    lines = [Line(name, kind.lags, course, faint=True) for name, course in zip(names, courses, strict=True)]
    blocks = [
        around_events(
            [*lines, Line("Mean", kind.lags, courses.mean(axis=0))],
            MICROVOLTS,
            "The time course of each map.",
        )
    ]
    if electrode(labels[0]):
        blocks.append(
            row(
                *(
                    scalp_map(each, labels, positions(labels), name)
                    for name, each in zip(names, maps, strict=True)
                )
            )
        )
    signs = paragraph(
        "A component's sign is arbitrary. These are chosen to make the maps agree, whatever their time "
        "courses."
    )
    yield details("Each person's main component, with polarities normalised", signs, *blocks)
    if space := kind.space:
        groups = [
            Points(title, space.points[chosen, 0], space.points[chosen, 1], np.array(names)[chosen].tolist())
            for title, chosen in (("People", ~space.outliers), ("Outliers", space.outliers))
            if chosen.any()
        ]
        outliers = listing([run.names[id_] for id_ in kind.outliers])
        caption = (
            "Subject space: people lie close if their averages are alike. The axes hold "
            f"{percent(space.shown)} of the differences. The median correlation between people is "
            f"{number(np.median(space.typical), 2)}; "
            "near zero, the layout is noise." + f" Unlike the rest: {outliers}." * bool(outliers)
        )
        yield scatter_chart(groups, x_title="First axis", y_title="Second axis", caption=caption)


def _measure(kind: EventKind, name: str, quantity: Quantity) -> Block:
    found, n = kind.measure_means[name], len(kind.measures[name])
    line = Line(
        quantity.title, kind.measure_lags, found.mean, found.mean - found.error, found.mean + found.error
    )
    tested = np.isfinite(found.p) and not 1 < n < FEWEST_PEOPLE
    caption = quantity.title + f" (p = {p_value(found.p)})" * bool(tested)
    return around_events([line], "Change (dB)" if quantity.logarithmic else "Change", f"{caption}.", 180)


def around_events(lines: Sequence[Line], y_title: str, caption: str, height: int = 300) -> Block:
    return line_chart(lines, x_title=X_TITLE, y_title=y_title, caption=caption, reference=0, height=height)
