"""The dipoles themselves, and where they are dense."""

from collections.abc import Iterator

import numpy as np

from neurochorus.dashboard.report import Block, Section, details, note, paragraph, percent, row, scalp_map
from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.sources import head, hotspots
from neurochorus.service.core.formatting import count
from neurochorus.service.offline.sources.findings import PLACE, Findings
from neurochorus.service.offline.sources.people import Person

_MOST_DRAWN = 12  # people, and maps of each
_FEWEST_FOR_HOTSPOTS = 20


def add_dipoles(found: Findings) -> None:
    fits, verdicts = [], []
    for person in found.people:
        dipoles = person.dipoles
        for at, (point, verdict) in enumerate(zip(dipoles.positions, person.verdicts, strict=True)):
            residual = round(float(dipoles.residual_variance[at]), 4)
            fits.append([person.id, at + 1, *point.round(1).tolist(), residual])
            verdicts.append([person.id, at + 1, *found.place(point, person.error_mm), residual, verdict])
    found.write("dipoles", ("device", "component", "x", "y", "z", "residual_variance"), fits)
    found.write("components", ("device", "component", *PLACE, "residual_variance", "verdict"), verdicts)
    kept = np.vstack([person.dipoles.positions[person.kept] for person in found.people])
    blocks = [
        found.say(
            f"Of {len(fits)} components in {count(len(found.people), 'person', 'people')}, {len(kept)} "
            f"can be kept as dipoles. Their places are uncertain by about {found.error_mm} mm or more."
        ),
        paragraph(
            "A component is kept if one dipole explains over 85 % of its map, inside a spherical brain, and "
            "it is not of the eyes. Places are in millimetres to the right, to the nose and up, from between "
            "the ears. Regions are geometric, and name no anatomy."
        ),
        *[note("So few channels fit a dipole easily, even to a mixture of sources.")]
        * any(len(person.channels) < head.DENSE for person in found.people),
        found.views(kept, "Everyone's kept dipoles."),
        *(details(person.id, *_person(found, person)) for person in found.people[:_MOST_DRAWN]),
    ]
    found.sections.append(Section("Components and dipoles", blocks))


def _person(found: Findings, person: Person) -> Iterator[Block]:
    dipoles, sites = person.dipoles, positions(person.channels)
    caption = f"From {person.seconds:.0f} s of {len(person.channels)} channels."
    yield found.views(dipoles.positions[person.kept], caption, error_mm=person.error_mm)
    maps = []
    for at, verdict in enumerate(person.verdicts[:_MOST_DRAWN]):
        region = head.REGIONS[head.region_of(dipoles.positions)[at]]
        what = f"{region} \N{PLUS-MINUS SIGN}{person.error_mm}\xa0mm" if verdict == "kept" else verdict
        caption = f"{at + 1}: {what}; {percent(dipoles.residual_variance[at])} unexplained"
        maps.append(scalp_map(person.components.maps[:, at], person.channels, sites, caption))
    yield row(*maps)


def add_hotspots(found: Findings) -> None:
    points, moments = (
        np.vstack([getattr(person.dipoles, name)[person.kept] for person in found.people])
        for name in ("positions", "moments")
    )
    rows, blocks = [], []
    if len(points) < _FEWEST_FOR_HOTSPOTS:
        blocks.append(
            found.say(f"Hotspots take {_FEWEST_FOR_HOTSPOTS} dipoles, and there are {len(points)}.")
        )
    else:
        peaks = hotspots(points, moments)
        for at, (point, axis) in enumerate(zip(peaks.points, peaks.orientations.round(2), strict=True)):
            rows.append([at + 1, *found.place(point), peaks.ratio[at], peaks.p[at], *axis.tolist()])
        blocks += [
            found.say(
                f"{count(len(rows), 'place has', 'places have')} more dipoles than an even spread gives."
            ),
            note("Electrodes see some places better than others. In a small study, that is most of this."),
            found.views(peaks.points, "The peaks of the density.", sizes=peaks.ratio),
        ]
    header = ("hotspot", *PLACE, "ratio", "p", "axis_x", "axis_y", "axis_z")
    found.sections.append(Section("Hotspots", blocks + found.tabulate("hotspots", header, rows)))
