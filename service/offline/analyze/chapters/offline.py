"""The papers' offline ISC, beside the causal one."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dashboard.report import Section, details, number, p_value, paragraph, table
from neurochorus.dsp.isc.offline import offline_isc
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.engine import Engine
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.chapters.isc import isc_chart, patterns
from neurochorus.service.offline.analyze.chapters.timeline import Timeline
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.offline.signals import GroupSignal, IscStore

_TITLE, _TABLE = "ISC of the whole recording", "isc_offline"
_SHORTEST_S = 20


class OfflineIscChapter(Chapter):
    tables = (_TABLE,)

    def attach(self, engine: Engine, scratch: Path) -> None:
        self._store = IscStore(scratch)
        engine.isc.on_block = self._store.add

    def method(self, run: Run) -> str:
        return (
            "For the whole recording, filters were fitted to all of it, and afresh to each time-shifted "
            "surrogate; cross-validation used five consecutive parts."
        ) * bool(run.summary["offline_isc"]["isc"])

    def finish(self, run: Run) -> Section:
        found = run.summary["offline_isc"] = _measure(self._store.group_signal(any_unit=True), run)
        if not found["isc"]:
            return Section(_TITLE, [paragraph(f"There is none: {found['reason']}.")])
        verdict = "more alike than" if found["p"] < 0.05 else "not clearly more alike than"
        components = [
            [f"Component {k}", number(isc, 3), number(held_out, 3)]
            for k, (isc, held_out) in enumerate(zip(found["isc"], found["cross_validated"], strict=True), 1)
        ]
        people = [[run.names[id_], number(isc, 3)] for id_, isc in found["devices"].items()]
        return Section(
            _TITLE,
            [
                paragraph(
                    f"Taken as a whole, people's signals were {verdict} chance explains: ISC "
                    f"{number(found['isc'][0], 3)}, against a chance level of {number(found['chance'], 3)} "
                    f"(p = {p_value(found['p'])}). Here the filters come from the whole recording, as in "
                    "the published studies. That flatters the value, and its chance level alike. The "
                    "cross-validated value scores each fifth with filters from the other four."
                ),
                table(("", "ISC", "Cross-validated"), components),
                isc_chart(Timeline(run), run.table(_TABLE), "ISC with the filters of the whole recording."),
                *patterns(found["patterns"], found["channels"], "over the whole recording"),
                details("Each person", table(("Person", "ISC with the rest"), people)),
            ],
        )


def _measure(signal: GroupSignal | None, run: Run) -> dict[str, Any]:
    """Write the windows' table, and return the figures for the summary."""
    settings = run.settings.isc
    together = np.flatnonzero(signal.good.sum(axis=0) >= 2) if signal else np.empty(0, int)
    if signal is None or len(together) < _SHORTEST_S * GRID_RATE:
        return {
            "isc": None,
            "reason": f"it needs {_SHORTEST_S} s of two people's good signal on shared channels",
        }
    first, stop = together[0] // GRID_RATE, together[-1] // GRID_RATE + 1
    span = slice(first * GRID_RATE, stop * GRID_RATE)
    data = [person[:, span] for person in signal.data]
    result = offline_isc(data, signal.good[:, span], GRID_RATE, settings.window_s, settings.shrinkage)
    windows = np.vstack([result.windows.round(5), np.full((2, result.windows.shape[1]), np.nan)])[:3]
    rows = (
        [float(signal.start + first + settings.window_s + at), *components, round(result.window_chance, 5)]
        for at, components in enumerate(windows.T.tolist())
    )
    write_csv(run.folder / f"{_TABLE}.csv", ("t", "isc1", "isc2", "isc3", "chance"), rows)
    unit_patterns = result.model.patterns / np.linalg.norm(result.model.patterns, axis=0)
    each = [None if math.isnan(isc) else isc for isc in result.each.round(5).tolist()]
    return {
        "isc": result.model.isc.round(5).tolist(),
        "chance": round(result.chance, 5),
        "p": round(result.p, 5),
        "cross_validated": result.cross_validated.round(5).tolist(),
        "devices": dict(zip(signal.ids, each, strict=True)),
        "channels": list(signal.channels),
        "patterns": unit_patterns.T.round(3).tolist(),
    }
