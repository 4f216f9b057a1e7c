"""``neurochorus sources``."""

from pathlib import Path
from typing import Annotated

import typer

from neurochorus.dsp.errors import InputError
from neurochorus.service.cli.on_files import EventSpan, FileOptions, Files, Out, tell, with_shared_options
from neurochorus.service.cli.progress import progress_bar


@with_shared_options
def command(
    shared: FileOptions,
    files: Files,
    out: Out,
    event: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN", help="Project the responses to these markers into the head; repeat it."
        ),
    ] = None,
    span: EventSpan = None,
    hotspots: Annotated[
        bool, typer.Option("--hotspots", help="Add where dipoles are dense. It takes 32 channels.")
    ] = False,
    network: Annotated[
        bool, typer.Option("--network", help="Add which regions lead which. It takes 32 channels.")
    ] = False,
    classify: Annotated[
        bool, typer.Option("--classify", help="Tell two kinds of event apart by each person's components.")
    ] = False,
    sparse: Annotated[
        bool, typer.Option("--sparse", help="Add a sparse estimate of the averages. It takes 32 channels.")
    ] = False,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=X,Y,Z",
            help="A mirrored pair of dipoles, in mm, to compare with others; repeat a name for more pairs. "
            "One pair takes 32 channels, and more take 64.",
        ),
    ] = None,
    search: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Earlier results to search for a similar response; repeat it."),
    ] = None,
    region: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Where to search: front, middle, back, left, right, or a pair."),
    ] = None,
) -> None:
    """Find independent components and their dipoles in a spherical head. It takes 14 channels."""
    from neurochorus.service.offline.sources.run import find_sources

    with progress_bar("Fitting") as progress:
        summary = find_sources(
            files,
            out,
            events=event or (),
            span=span,
            hotspots=hotspots,
            network=network,
            classify=classify,
            sparse=sparse,
            models=_models(model or []),
            search=search or (),
            region=region or "",
            progress=progress,
            **shared.keywords(),
        )
    tell(summary["warnings"], [*summary["findings"], f"Results are in {out}. Start with report.html."])


def _models(texts: list[str]) -> dict[str, list[list[float]]]:
    models: dict[str, list[list[float]]] = {}
    for text in texts:
        try:
            name, place = text.split("=")
            x, y, z = map(float, place.split(","))
        except ValueError:
            raise InputError(
                f"--model is {text!r}. Give a name and a place, such as back=25,-45,45."
            ) from None
        models.setdefault(name.strip(), []).append([x, y, z])
    return models
