"""The papers' offline ISC, beside the causal one."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dsp.isc.offline import offline_isc
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.analysis.blocks import GroupSignal
from neurochorus.service.analysis.sheets import write_sheet
from neurochorus.service.measures.isc import IscSettings

TABLE = "isc_offline"
_SHORTEST_S = 20


def write_offline_isc(signal: GroupSignal | None, settings: IscSettings, folder: Path) -> dict[str, Any]:
    """Write the windows' table, and return the figures for the summary."""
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
    write_sheet(folder / f"{TABLE}.csv", ("t", "isc1", "isc2", "isc3", "chance"), rows)
    patterns = result.model.patterns / np.linalg.norm(result.model.patterns, axis=0)
    each = [None if math.isnan(isc) else isc for isc in result.each.round(5).tolist()]
    return {
        "isc": result.model.isc.round(5).tolist(),
        "chance": round(result.chance, 5),
        "p": round(result.p, 5),
        "cross_validated": result.cross_validated.round(5).tolist(),
        "devices": dict(zip(signal.ids, each, strict=True)),
        "channels": list(signal.channels),
        "patterns": patterns.T.round(3).tolist(),
    }
