"""``neurochorus audience``."""

from pathlib import Path
from typing import Annotated

import typer

from neurochorus.service.cli.on_files import FileOptions, tell, with_shared_options
from neurochorus.service.cli.progress import progress_bar


@with_shared_options
def command(
    shared: FileOptions,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings of people who saw one stimulus.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The audience file to write, such as film.npz.")],
    marker: Annotated[
        str | None,
        typer.Option(metavar="LABEL", help="The marker that starts the stimulus. By default, the files do."),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Of the stimulus. By default, until the marker comes again."),
    ] = None,
) -> None:
    """Save a group's response to a stimulus, so that one person's ISC can be measured against it."""
    from neurochorus.service.measures.isc.audience import DEFAULT_MARKER
    from neurochorus.service.offline.audience import make_audience

    with progress_bar("Reading the audience") as progress:
        made = make_audience(
            files, out, marker=marker, duration=duration, progress=progress, **shared.keywords()
        )
    lines = (
        f"{made['people']} people, {made['duration_s']:.0f} s, {len(made['channels'])} channels. "
        f"ISC among them is {made['isc']:.3f} (p = {made['p']:.3f}).",
        f"Run `neurochorus serve --audience {out}`, and send the marker {marker or DEFAULT_MARKER!r} as the "
        "stimulus begins.",
    )
    tell(made["warnings"], lines)
