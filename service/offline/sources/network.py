"""Which regions lead which."""

import numpy as np

from neurochorus.dashboard.report import Section, paragraph
from neurochorus.dsp.responses.clusters import FEWEST_PEOPLE
from neurochorus.dsp.sources import head, project_network
from neurochorus.service.offline.sources.findings import Findings


def add_network(found: Findings, flows: dict[str, np.ndarray]) -> None:
    """``flows`` are between each person's kept components."""
    people = [
        (each.dipoles.positions[each.kept], flows[each.id]) for each in found.people if each.id in flows
    ]
    network = project_network(people)
    pairs = sorted(zip(*np.nonzero(network.flow > 0), strict=True), key=lambda pair: network.p[pair])
    names = {pair: [network.regions[at] for at in pair] for pair in pairs}
    rows = [
        [*names[pair], network.flow[pair], int(network.people[pair]), network.p[pair], found.error_mm]
        for pair in pairs
    ]
    links = [pair for pair in pairs if network.p[pair] < 0.05]
    verdict = "; ".join(" leads ".join(names[pair]) for pair in links) or "no region clearly leads another"
    if len(people) < FEWEST_PEOPLE:
        verdict = f"a test takes {FEWEST_PEOPLE} people with two dipoles, and there are {len(people)}"
    blocks = [
        found.say(f"Network: {verdict}."),
        paragraph(
            "The net flow between components at 3 to 7 Hz over the whole recording, shared among the regions "
            "that their dipoles may lie in. p allows for all pairs of regions. Leading is not causing."
        ),
    ]
    points = head.grid(8)
    middles = np.array([points[head.region_of(points) == at].mean(axis=0) for at in range(len(head.REGIONS))])
    steps = np.linspace(0, 1, 9)
    for a, b in links:
        trail = middles[a] + np.outer(steps, middles[b] - middles[a])
        caption = f"From {names[a, b][0]}, in small dots, to {names[a, b][1]}, in large ones."
        blocks.append(found.views(trail, caption, sizes=steps**2))
    blocks += found.tabulate("network", ("from", "to", "flow", "people", "p_corrected", "error_mm"), rows)
    found.sections.append(Section("Network", blocks))
