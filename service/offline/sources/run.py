"""One call from recordings to dipoles, and to the methods that are asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dashboard.report import Section, bullets, note, write_page
from neurochorus.drivers.files import Recording
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.dsp.sources import directed_flow, head
from neurochorus.dsp.sources.averages import channels_for, checked_pairs
from neurochorus.dsp.sources.classifier import ComponentClassifier
from neurochorus.service.core.formatting import by_text
from neurochorus.service.core.stored import RELEASE, StoredFormat, write_json
from neurochorus.service.engine import EngineSettings
from neurochorus.service.engine.settings import GivenSettings, checked_settings
from neurochorus.service.offline.events import lags_of, measured_signal, sample_of, select_events
from neurochorus.service.offline.pipeline import (
    Progress,
    headsets_in,
    open_recordings,
    refuse,
)
from neurochorus.service.offline.results import Where, results_folder
from neurochorus.service.offline.signals import SignalStore
from neurochorus.service.offline.sources.averages import add_models, add_sparse
from neurochorus.service.offline.sources.classifier import add_classifier, classified
from neurochorus.service.offline.sources.dipoles import add_dipoles, add_hotspots
from neurochorus.service.offline.sources.findings import Findings
from neurochorus.service.offline.sources.network import add_network
from neurochorus.service.offline.sources.people import Person, decomposed, usable
from neurochorus.service.offline.sources.projection import STORED, add_projection, add_search, read_stored
from neurochorus.service.offline.storing import store_everyone
from neurochorus.service.offline.workers import Workers

_FORMAT = StoredFormat("neurochorus-sources", 1)
_TABLES = (
    *("dipoles", "components", "hotspots", "projection", "domains", "domain_responses", "search"),
    *("network", "classifier", "models", "sparse"),
)
_FILES = ("sources.json", "report.html", STORED, *(f"{name}.csv" for name in _TABLES))
_MOST_MODELS, _MOST_PAIRS = 8, 4


@dataclass
class _Studied:
    """As much of one person as could be found."""

    person: Person | None = None
    flow: np.ndarray | None = None
    fit: ComponentClassifier | None = None
    remarks: list[str] = field(default_factory=list)


def find_sources(
    inputs: Any,
    out: Where,
    *,
    settings: GivenSettings = None,
    events: Sequence[str] = (),
    span: tuple[float, float] | None = None,
    hotspots: bool = False,
    network: bool = False,
    classify: bool = False,
    sparse: bool = False,
    models: Mapping[str, ArrayLike] | None = None,
    search: Sequence[Where] = (),
    region: str = "",
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """The work of the ``sources`` command. Returns the content of ``sources.json``."""
    settings, lags = checked_settings(settings), lags_of(events, span)
    pairs = _checked_models(models or {})
    of_events = {
        "--span": span,
        "--classify": classify,
        "--sparse": sparse,
        "--model": pairs,
        "--search": search,
    }
    refuse(f"{name} needs events. Add --event." for name, given in of_events.items() if given and not events)
    if classify and len(events) != 2:
        raise InputError(f"--classify tells two kinds of event apart. Give --event twice, not {len(events)}.")
    if region and not search:
        raise InputError("--region says where to search. Add --search, or leave it out.")
    head.regions_in(region)
    others = read_stored(search, lags)
    dense = {"--hotspots": hotspots, "--network": network, "--sparse": sparse}
    needs = {"A dipole": head.ROUGH} | {name: head.DENSE for name, given in dense.items() if given}
    needs |= {f"--model {name}": channels_for(len(own)) for name, own in pairs.items()}
    workers = Workers(jobs, dask)
    recordings = open_recordings(inputs, settings, rate, channels)
    _require_channels(recordings, settings, *max(needs.items(), key=lambda need: need[1]))
    times = {pattern: select_events(pattern, recordings, [0.0] * len(recordings)) for pattern in events}
    with results_folder(out, _FILES, overwrite) as draft:
        workers.require(draft)
        found, show = Findings(draft, [], events, np.array(lags) / GRID_RATE), progress or (lambda *_: None)
        store, statuses = store_everyone(
            recordings,
            settings,
            partial(SignalStore, draft),
            workers,
            lambda done, total: show(done / total, 2),
        )
        files = {each.info.source_id: at for at, file in enumerate(recordings) for each in file.headsets}
        needed = max(needs.values())

        def study(id_: str) -> _Studied:
            status, own, what = statuses[id_], _Studied(), "left out"
            onsets = {event: sample_of(each[files[status["source_id"]]]) for event, each in times.items()}
            labels = _placed(status["channels"])
            try:
                head.require_channels("it", len(labels), needed)
                signal, labels = usable(
                    measured_signal(store, id_, labels, settings, bool(events)), labels, needed
                )
                own.person = person = decomposed(id_, signal, labels, onsets, lags)
                own.remarks += [f"too few clean events of {e}" for e in events if e not in person.averages]
                what = "no flow"
                if network and person.kept.sum() > 1:
                    own.flow = directed_flow(person.components.filters[person.kept] @ signal, GRID_RATE)
                what = "no classifier"
                if classify:
                    own.fit = classified(person, signal, list(onsets.values()), lags)
            except InputError as error:
                own.remarks.append(f"{what}: {error}")
            return own

        results = workers.map(study, statuses, lambda done, total: show(1 + done / max(total, 1), 2))
        studied = dict(zip(statuses, results, strict=True))
        found.people += [each.person for each in studied.values() if each.person]
        remarks = [(id_, remark) for id_, each in studied.items() for remark in each.remarks]
        warnings = [warning for each in recordings for warning in each.warnings] + by_text(remarks)
        if not found.people:
            refuse(["Nobody has enough good signal. `neurochorus analyze` tells why.", *by_text(remarks)])
        add_dipoles(found)
        if hotspots:
            add_hotspots(found)
        if events:
            add_projection(found)
        if others:
            add_search(found, others, region)
        if network:
            add_network(found, {id_: each.flow for id_, each in studied.items() if each.flow is not None})
        if classify:
            add_classifier(found, {id_: each.fit for id_, each in studied.items() if each.fit})
        if pairs:
            add_models(found, pairs)
        if sparse:
            add_sparse(found)
        return _summarised(found, warnings, settings)


def _summarised(found: Findings, warnings: list[str], settings: EngineSettings) -> dict[str, Any]:
    summary = _FORMAT.document(
        neurochorus=RELEASE,
        devices={
            each.id: {"channels": list(each.channels), "seconds": each.seconds, "error_mm": each.error_mm}
            for each in found.people
        },
        sphere={"centre": head.centre().round(1).tolist(), "radius": round(head.scalp_mm(), 1)},
        findings=(lines := list(dict.fromkeys(found.lines))),
        warnings=warnings,
        settings=settings.for_results(),
    )
    write_json(found.folder / "sources.json", summary)
    overview = Section("Findings", [bullets(lines), *map(note, warnings)])
    write_page(found.folder / "report.html", "Sources", [overview, *found.sections])
    return summary


def _checked_models(models: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    pairs = {name: np.split(checked_pairs(own), 2)[0] for name, own in models.items()}
    if pairs and (not 2 <= len(pairs) <= _MOST_MODELS or max(map(len, pairs.values())) > _MOST_PAIRS):
        raise InputError(f"Give --model 2 to {_MOST_MODELS} names, each with up to {_MOST_PAIRS} pairs.")
    return pairs


def _placed(labels: Sequence[str]) -> tuple[str, ...]:
    return tuple(label for label in labels if label in head.montage().ch_names)


def _require_channels(
    recordings: Sequence[Recording], settings: EngineSettings, method: str, needed: int
) -> None:
    problems = []
    for headset in (each for recording in recordings for each in headsets_in(recording, settings)):
        try:
            if not headset.problem:
                head.require_channels(method, len(_placed(headset.montage.labels)), needed)
        except InputError as error:
            remedy = "Leave out this file" + " or that option" * (needed > head.ROUGH)
            unnamed = headset.montage.positions is None
            problems.append(f"{headset.path}: {error} {'Name them with --channels' if unnamed else remedy}.")
    refuse(problems)
