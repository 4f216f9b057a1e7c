"""``neurochorus compare``."""

from typing import Annotated

import typer

from neurochorus.service.cli import study_options as option
from neurochorus.service.cli.options import Channels, ConfigFile, Out, Overwrite, Rate, names, printable
from neurochorus.service.cli.progress import progress_bar


def command(
    study: option.StudyTable,
    out: Out,
    config: ConfigFile = None,
    condition: option.Conditions = None,
    marker: option.Markers = None,
    span: option.MarkerSpan = None,
    same_stimulus: Annotated[
        bool,
        typer.Option(
            "--same-stimulus",
            help="Add ISC: within a condition, all rows begin at one moment of one stimulus.",
        ),
    ] = False,
    wpli: option.Wpli = False,
    permutations: option.Permutations = 10_000,
    seed: option.Seed = 0,
    rate: Rate = None,
    channels: Channels = None,
    overwrite: Overwrite = False,
) -> None:
    """Contrast every measure between the conditions of a study."""
    from neurochorus.service.config import load_config
    from neurochorus.service.study.compare import compare

    with progress_bar("Measuring") as progress:
        summary = compare(
            study,
            out,
            settings=load_config(config),
            conditions=condition or (),
            markers=marker or (),
            span=span,
            same_stimulus=same_stimulus,
            wpli=wpli,
            permutations=permutations,
            seed=seed,
            rate=rate,
            channels=names(channels),
            overwrite=overwrite,
            progress=progress,
        ).summary
    for warning in summary["warnings"]:
        typer.echo(f"Warning: {printable(warning)}", err=True)
    for contrast in summary["contrasts"]:
        typer.echo(printable(contrast["finding"]))
        if contrast["left_out"]:
            why = "with values in one condition only" if contrast["paired"] else "since they were in both"
            typer.echo(printable(f"  Left out, {why}: {', '.join(contrast['left_out'])}."))
    typer.echo(printable(f"Results are in {out}"))
