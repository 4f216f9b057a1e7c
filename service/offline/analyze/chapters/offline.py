"""ISC of the whole recording, beside the causal one."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dashboard.report import (
    Block,
    Section,
    details,
    heading,
    number,
    p_value,
    paragraph,
    row,
    scalp_map,
    table,
)
from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc.bayesian import bcorrca_in_place
from neurochorus.dsp.isc.held_out import Piece, Pieces, cut_pieces, learn_filters, weighted_spectra
from neurochorus.dsp.isc.offline import OfflineIsc, offline_isc, personal_offline_isc
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.engine import Engine
from neurochorus.service.measures.isc.settings import IscMethod
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.chapters.isc import isc_chart, patterns
from neurochorus.service.offline.analyze.chapters.timeline import Timeline
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.offline.signals import GroupSignal, IscStore, StoredPeople

_TITLE, _TABLE = "ISC of the whole recording", "isc_offline"
_SHORTEST_S = 20
_MOST_PIECES = 60  # for Bayesian CorrCA
_EXPLANATIONS = {
    "classic": "Here the filters come from the whole recording, as in the published studies. That flatters "
    "the value, and its chance level alike. The cross-validated value scores each fifth with filters from "
    "the other four.",
    "personal": "Each fifth of the time is scored with filters from the other four.",
}
_METHODS = {
    "classic": "For the whole recording, filters were fitted to all of it, and afresh to each time-shifted "
    "surrogate; cross-validation used five consecutive parts.",
    "personal": "For the whole recording, pieces of 5 s were dealt into five folds, each scored with filters "
    "from the others. Time-shifted surrogates were widened by a factor of 1.41, since the folds share data.",
}


class OfflineIscChapter(Chapter):
    tables = (_TABLE,)

    def attach(self, engine: Engine, scratch: Path) -> None:
        self._method = engine.isc.method
        self._store = IscStore(scratch, engine.isc.method)
        engine.isc.on_block = self._store.add

    def method(self, run: Run) -> str:
        return _METHODS[self._method] * bool(run.summary["offline_isc"]["isc"])

    def finish(self, run: Run) -> Section:
        found = run.summary["offline_isc"] = _measure(
            self._store.group_signal(any_unit=True), run, self._method
        )
        if not found["isc"]:
            return Section(_TITLE, [paragraph(f"There is none: {found['reason']}.")])
        verdict = "more alike than" if found["p"] < 0.05 else "not clearly more alike than"
        components = [
            [f"Component {k}", number(isc, 3), number(held_out, 3)]
            for k, (isc, held_out) in enumerate(zip(found["isc"], found["cross_validated"], strict=True), 1)
        ]
        header = ["", "ISC", *["Cross-validated"] * (self._method == "classic")]
        people = [[run.names[id_], number(isc, 3)] for id_, isc in found["devices"].items()]
        return Section(
            _TITLE,
            [
                paragraph(
                    f"Taken as a whole, people's signals were {verdict} chance explains: ISC "
                    f"{number(found['isc'][0], 3)}, against a chance level of {number(found['chance'], 3)} "
                    f"(p = {p_value(found['p'])}). {_EXPLANATIONS[self._method]}"
                ),
                table(header, (line[: len(header)] for line in components)),
                isc_chart(Timeline(run), run.table(_TABLE), "ISC with the filters of the whole recording."),
                *patterns(found["patterns"], found["channels"], "over the whole recording"),
                *_each_pattern(found, run),
                details("Each person", table(("Person", "ISC with the rest"), people)),
            ],
        )


def _measure(signal: GroupSignal | None, run: Run, method: IscMethod) -> dict[str, Any]:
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
    try:
        result, own_patterns = _fit(
            signal.data.part(span), signal.good[:, span], signal.channels, run, method
        )
    except InputError as error:
        return {"isc": None, "reason": str(error).rstrip(".")}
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
        "method": method,
        "personal_patterns": _described(own_patterns, signal.ids),
    }


def _fit(
    data: StoredPeople, good: np.ndarray, channels: Sequence[str], run: Run, method: IscMethod
) -> tuple[OfflineIsc, np.ndarray]:
    """The ISC, and each person's pattern (people, channels) of its first component, by Bayesian CorrCA."""
    pieces, settings = cut_pieces(range(len(data)), data, good), run.settings
    if method == "classic":
        own = _own_patterns(pieces, lambda piece: piece.data)
        found = offline_isc(data, good, GRID_RATE, settings.isc.window_s, settings.isc.shrinkage)
    else:
        sites = None if settings.eyes.remove == "off" else positions(channels)
        filters = learn_filters(pieces, sites)
        assert filters.source is not None
        own = _own_patterns(pieces, partial(weighted_spectra, filters=filters))
        found = personal_offline_isc(
            data, good, filters.source, sites, settings.isc.window_s, each=run.workers.map
        )
    likeness = found.model.patterns[:, 0] @ np.nansum(own, axis=0)  # their first may be the eyes'
    best = np.abs(likeness).argmax()
    return found, np.sign(likeness[best]) * own[..., best]


def _own_patterns(pieces: Pieces, signal_of: Callable[[Piece], np.ndarray]) -> np.ndarray:
    """(people, channels, components), of unit length; NaN for those without signal.

    Its sample is the largest array of an analysis, and so is never copied.
    """
    some = pieces[:: len(pieces) // _MOST_PIECES + 1]
    lengths, first = [read().good.shape[1] for read in some], signal_of(some[0]())
    ends = np.cumsum(lengths) * first.shape[2] // lengths[0]
    sample = np.empty((*first.shape[:2], ends[-1]))
    sample[..., : ends[0]] = first
    for read, (start, end) in zip(some[1:], pairwise(ends), strict=True):
        sample[..., start:end] = signal_of(read())
    present = np.flatnonzero(sample.any(axis=(1, 2)))
    if len(present) < 2:
        return np.full((*sample.shape[:2], 1), np.nan)
    for place, person in enumerate(present):
        sample[place] = sample[person]
    fitted = bcorrca_in_place(sample[: len(present)]).patterns
    patterns = np.full((len(sample), *fitted.shape[1:]), np.nan)
    patterns[present] = fitted / np.linalg.norm(fitted, axis=1, keepdims=True)
    return patterns


def _described(patterns: np.ndarray, ids: Sequence[str]) -> dict[str, Any]:
    """``likeness`` is the cosine between a person's pattern and the mean of the others'."""
    others = np.nansum(patterns, axis=0) - patterns
    likeness = (patterns * others).sum(axis=1) / np.linalg.norm(others, axis=1).clip(1e-9)
    return {
        id_: {"pattern": pattern.round(3).tolist(), "likeness": round(float(alike), 3)}
        for id_, pattern, alike in zip(ids, patterns, likeness, strict=True)
        if np.isfinite(alike)
    }


def _each_pattern(found: dict[str, Any], run: Run) -> Iterator[Block]:
    people, channels = found["personal_patterns"], found["channels"]
    if not people or found["p"] >= 0.05:
        return
    yield heading("Each person's pattern")
    yield paragraph(
        "Where the first component shows on each scalp, by Bayesian CorrCA. The number tells how like the "
        "others' a pattern is, from 1 for the same to 0 for unrelated; its median is "
        f"{number(np.median([each['likeness'] for each in people.values()]), 2)}. Where the signal says "
        "little of a person, their pattern is drawn towards the group's, so a weak response makes people "
        "look alike."
    )
    yield row(
        *(
            scalp_map(
                each["pattern"],
                channels,
                positions(channels),
                f"{run.names[id_]}: {number(each['likeness'], 2)}",
            )
            for id_, each in people.items()
        )
    )
