"""``neurochorus microstates``."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from neurochorus.dsp.errors import InputError
from neurochorus.service.cli.on_files import FileOptions, Files, Out, tell, with_shared_options
from neurochorus.service.cli.options import names, settings_from
from neurochorus.service.cli.progress import progress_bar


class Method(StrEnum):
    modkmeans = "modkmeans"
    kmeans = "kmeans"
    aahc = "aahc"
    taahc = "taahc"
    variational = "variational"


class Criterion(StrEnum):
    cv = "cv"
    kl = "kl"
    kl_norm = "kl_norm"


@with_shared_options
def command(
    shared: FileOptions,
    files: Files,
    out: Out,
    classes: Annotated[
        str | None,
        typer.Option(
            metavar="N|N-M", help="The number of classes, or a range to choose from.", show_default="4"
        ),
    ] = None,
    method: Annotated[Method | None, typer.Option(help="How to cluster.", show_default="modkmeans")] = None,
    choose_by: Annotated[
        Criterion | None,
        typer.Option(help="The measure of fit that chooses from a range.", show_default="cv"),
    ] = None,
    restarts: Annotated[
        int | None, typer.Option(min=1, max=1000, help="Random starts; the best is kept.", show_default="50")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="For the random choices.", show_default="0")] = None,
    maps: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Label with saved maps; fit none.")
    ] = None,
) -> None:
    """Fit microstate maps to recordings, and label the recordings with them."""
    from neurochorus.service.models.maps import read_maps
    from neurochorus.service.offline.microstates.choosing import FitRequest, parse_classes
    from neurochorus.service.offline.microstates.run import label_recordings
    from neurochorus.service.offline.pipeline import open_recordings
    from neurochorus.service.offline.workers import Workers

    fitting = {"method": method, "criterion": choose_by, "restarts": restarts, "seed": seed}
    given: dict[str, Any] = {name: value for name, value in fitting.items() if value is not None}
    if maps and (given or classes is not None):
        raise InputError(
            "--maps fits nothing. Leave out either it or the options of a fit, such as --classes."
        )
    request = FitRequest(parse_classes("4" if classes is None else classes), **given)
    if choose_by and len(request.classes) == 1:
        raise InputError("--choose-by needs a range to choose from. Add, for example, --classes 2-8.")
    if restarts and method in (Method.aahc, Method.taahc):
        raise InputError(f"{method} has no random start. Leave out --restarts.")
    wanted = read_maps(maps) if maps else request
    settings = settings_from(shared.config, shared.plugin)
    workers = Workers(shared.jobs, shared.dask)
    recordings = open_recordings(files, settings, shared.rate, names(shared.channels))
    with progress_bar("Reading") as progress:
        summary = label_recordings(recordings, out, settings, wanted, shared.overwrite, progress, workers)
    tell(dict.fromkeys(_warnings(summary)), [*_findings(summary), f"Results are in {out}"])


def _warnings(summary: dict[str, Any]) -> Iterator[str]:
    yield from summary["warnings"]
    yield from summary["notes"]
    for name, device in summary["devices"].items():
        if device["reason"]:
            yield f"{name} is not labelled: {device['reason']}"
        elif note := device["separability"]["note"]:
            yield note


def _findings(summary: dict[str, Any]) -> Iterator[str]:
    line = f"{len(summary['letters'])} maps, {', '.join(summary['letters'])}"
    if origin := summary["origin"]:
        line += f", explain {origin['gev']:.1%} of the variance of the peaks they were fitted on"
    yield f"{line}."
    for name, device in summary["devices"].items():
        if not device["reason"]:
            yield f"{name}: {device['labelled_s']:.0f} s labelled, {device['gev']:.1%} explained."
