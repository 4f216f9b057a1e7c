"""Components' responses, projected into the head; and the search of stored ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, model_validator

from neurochorus.dashboard.report import Line, Section, heading, line_chart, paragraph
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.dsp.sources import head, project_measures, response_likeness
from neurochorus.dsp.sources.projection import FEWEST_PEOPLE, MOST_DIPOLES, aligned_signs
from neurochorus.service.core.formatting import count
from neurochorus.service.core.stored import StoredFormat, write_json
from neurochorus.service.offline.results import Where
from neurochorus.service.offline.sources.findings import PLACE, Findings

STORED = "source_responses.json"
_FORMAT = StoredFormat(
    "neurochorus-source-responses", 1, "file of responses", "Give a folder from `sources --event`.", 100
)
_Number = Annotated[FiniteFloat, Field(ge=-1e12, le=1e12)]
_Vector = tuple[_Number, _Number, _Number]


class _Dipole(BaseModel):
    device: str
    position: _Vector
    moment: _Vector
    response: list[_Number]


class Stored(BaseModel):
    times: list[_Number] = Field(min_length=2)
    error_mm: int = Field(ge=0, le=100)
    events: dict[str, Annotated[list[_Dipole], Field(min_length=1, max_length=MOST_DIPOLES)]]

    @model_validator(mode="after")
    def _one_value_a_time(self) -> Self:
        if any(len(each.response) != len(self.times) for own in self.events.values() for each in own):
            raise ValueError("each response needs one value for each of the times")
        return self

    def arrays(self, event: str) -> list[np.ndarray]:
        """Devices, positions, moments and responses."""
        return [
            np.array([getattr(each, name) for each in self.events[event]]) for name in _Dipole.model_fields
        ]

    def currents(self, event: str) -> tuple[np.ndarray, np.ndarray]:
        _, positions, moments, responses = self.arrays(event)
        return positions, moments[:, :, None] * responses[:, None]


def read_stored(folders: Sequence[Where], lags: range) -> dict[str, Stored]:
    found = {}
    for folder in map(Path, folders):
        found[str(folder)] = stored = _FORMAT.read(folder / STORED, lambda each: _FORMAT.check(each, Stored))
        if [round(t * GRID_RATE) for t in stored.times] != list(lags):
            raise InputError(
                f"{folder} has responses from {stored.times[0]:.3f} to {stored.times[-1]:.3f} s. "
                "Give the same --span."
            )
    return found


def _responses(found: Findings) -> Stored:
    """Of the kept components; past the limit, of those that fit best."""
    events = {}
    for event in found.events:
        own = [(p, at) for p in found.people if event in p.responses for at in np.flatnonzero(p.kept)]
        own.sort(key=lambda each: each[0].dipoles.residual_variance[each[1]])
        events[event] = [
            _Dipole(
                device=person.id,
                position=person.dipoles.positions[at].round(1).tolist(),
                moment=person.dipoles.moments[at].round(3).tolist(),
                response=person.responses[event][at].round(4).tolist(),
            )
            for person, at in own[:MOST_DIPOLES]
        ]
    events = {event: dipoles for event, dipoles in events.items() if dipoles}
    return Stored(times=found.times.tolist(), error_mm=found.error_mm, events=events)


def add_projection(found: Findings) -> None:
    write_json(found.folder / STORED, _FORMAT.document(**(stored := _responses(found)).model_dump()), None)
    sigma_mm = 12 if found.error_mm == head.error_mm(head.DENSE) else 20
    voxels, domains, courses = [], [], []
    blocks = [
        paragraph(
            f"Each kept dipole is spread by {sigma_mm} mm, and carries its component's average response. A "
            "domain is a set of places where different people's responses agree more than when each person's "
            "are shuffled, at a false discovery rate of 5 %, and are alike."
        )
    ]
    for event in found.events:
        blocks.append(heading(event))
        if len({each.device for each in stored.events.get(event, ())}) < FEWEST_PEOPLE:
            blocks.append(found.say(f"{event}: domains take {FEWEST_PEOPLE} people with dipoles and events."))
            continue
        people, positions, moments, responses = stored.arrays(event)
        responses = responses * aligned_signs(positions, moments, sigma_mm)[:, None]
        projected = project_measures(positions, responses, people, sigma_mm)
        points, lines, regions = projected.points, [], []
        for at in np.flatnonzero(projected.significant).tolist():
            figures = (
                float(projected.convergence[at]),
                projected.p[at],
                int(projected.domains[at] + 1) or None,
            )
            voxels.append([event, *found.place(points[at]), *figures])
        for at, course in enumerate(projected.measures[projected.exemplars]):
            members, peak = points[projected.domains == at], found.times[np.abs(course).argmax()]
            domains.append([event, at + 1, *(place := found.place(members.mean(axis=0))), len(members), peak])
            courses += [[event, at + 1, *each] for each in zip(found.times, course, strict=True)]
            lines.append(Line(f"{at + 1}: {place[3]}", found.times, course))
            regions.append(str(place[3]))
        where = f": {', '.join(regions)}" if regions else ""
        blocks.append(
            found.say(f"{event}: {len(people)} dipoles give {count(len(lines), 'domain', 'domains')}{where}.")
        )
        if lines:
            inside = projected.domains >= 0
            caption = f"{event}: the response of each domain's most typical place. Its sign is arbitrary."
            blocks += [
                found.views(
                    points[inside], "The domains, in their lines' colours.", projected.domains[inside]
                ),
                line_chart(
                    lines, x_title="Time from the event (s)", y_title="SD of a component", caption=caption
                ),
            ]
    found.write("projection", ("event", *PLACE, "convergence", "p", "domain"), voxels)
    found.write("domain_responses", ("event", "domain", "t", "response"), courses)
    blocks += found.tabulate("domains", ("event", "domain", *PLACE, "voxels", "peak_s"), domains)
    found.sections.append(Section("Measure projection", blocks))


def add_search(found: Findings, others: dict[str, Stored], region: str) -> None:
    query, rows, blocks = _responses(found), [], []
    for event in query.events:
        scores = [
            (response_likeness(query.currents(event), other.currents(theirs), region), name, theirs)
            for name, other in others.items()
            for theirs in other.events
        ]
        ranked = sorted((each for each in scores if np.isfinite(each[0])), reverse=True)
        for rank, (score, name, theirs) in enumerate(ranked, 1):
            error_mm = max(query.error_mm, others[name].error_mm)
            rows.append([event, rank, name, theirs, float(np.tanh(score)), region or "all", error_mm])
        for score, name, theirs in ranked[:1]:
            blocks.append(found.say(f"{event} is most like {theirs} in {name} (r = {np.tanh(score):.2f})."))
    if not rows:
        blocks.append(found.say("No stored response has dipoles where these have theirs."))
    blocks.append(
        paragraph("Responses are correlated place by place. A rank is no test: one is always first.")
    )
    header = ("event", "rank", "folder", "stored_event", "correlation", "region", "error_mm")
    found.sections.append(Section("Similar responses", blocks + found.tabulate("search", header, rows)))
